"""EXTRA, which reaches the optimum with a constant step."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxcd._arrays import Number, PerNodeVectors, Scalar
from jaxcd.protocol import Estimator, Net, Pair, Rule, StepSize, named
from jaxcd.rules.gradient_method import GradientRounds


class ExtraState(NamedTuple):
    theta: PerNodeVectors
    correction: PerNodeVectors
    step: Scalar


class Extra(GradientRounds):
    def default_step(self, net: Net | Pair) -> Scalar:
        return 0.9 * (1 + net.spectrum.mixing_lowest) / self.estimator.smoothness(net)

    def start(self, net: Net) -> ExtraState:
        step = self.initial_step(net)
        theta = self.estimator.start_at(net, net.prox(net.first_theta, step))
        return ExtraState(theta, jnp.zeros_like(theta), step)

    def round(self, net: Net, state: ExtraState) -> ExtraState:
        theta, correction, step = state
        disagreement = net.disagreement(theta)
        centre = theta - disagreement - correction - step * self.estimator.gradients(net, theta)
        return ExtraState(net.prox(centre, step), correction + disagreement / 2, step)


@named
def extra(scale: Number = 1.0, *, step: Number | None = None, estimator: str | None = None) -> Rule:
    """EXTRA (Shi, Ling, Wu and Yin), or with a penalty g their PG-EXTRA. With mixing weights W,

        θ ← prox_{αg}(Wθ - α∇f(θ) - c),    c ← c + (θ - Wθ)/2,   both from the old θ.

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: α. By default 0.9 of the bound (1 + λ_min(W))/M.
        estimator: How a node estimates its gradient: "full", which is the default, "minibatch(b)"
            or "saga(b)", for a batch of b samples. The default step suits the estimator.
    """
    return Extra(StepSize.of(scale, step), Estimator.of(estimator))
