"""NIDS, whose step does not depend on the network."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxcd._arrays import Number, PerNodeVectors, Scalar
from jaxcd.protocol import Estimator, Net, Rule, StepSize, named
from jaxcd.rules.gradient_method import GradientRounds


class NidsState(NamedTuple):
    theta: PerNodeVectors
    centre: PerNodeVectors
    correction: PerNodeVectors
    step: Scalar


class Nids(GradientRounds):
    def start(self, net: Net) -> NidsState:
        step = self.initial_step(net)
        theta = self.estimator.start_at(net, net.prox(net.first_theta, step))
        return NidsState(theta, net.first_theta, jnp.zeros_like(theta), step)

    def round(self, net: Net, state: NidsState) -> NidsState:
        theta, centre, correction, step = state
        half = theta - step * self.estimator.gradients(net, theta)
        correction += net.disagreement(half - correction + theta - centre) / 2
        centre = half - correction
        return NidsState(net.prox(centre, step), centre, correction, step)


@named
def nids(scale: Number = 1.0, *, step: Number | None = None, estimator: str | None = None) -> Rule:
    """NIDS (Li, Shi and Yan), in its primal-dual form. With a penalty g, and c from 0,

        v = θ - α∇f(θ),    c ← c + (I - W)(v - c + θ - z)/2,    z ← v - c,    θ ← prox_{αg}(z).

    The paper takes one plain gradient step before the first round, and this rule does not. Without
    a penalty it is thus exact diffusion (Yuan, Ying, Zhao and Sayed).

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: α. By default 1/M, which is half the bound on every graph.
        estimator: How a node estimates its gradient: "full", which is the default, "minibatch(b)"
            or "saga(b)", for a batch of b samples. The default step suits the estimator.
    """
    return Nids(StepSize.of(scale, step), Estimator.of(estimator))
