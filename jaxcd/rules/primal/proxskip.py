"""ProxSkip on a graph: local gradient steps, and an exchange only when a shared coin says so."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxcd._arrays import Number, PerNodeVectors, Scalar
from jaxcd._random import uniform
from jaxcd.errors import ArgumentError
from jaxcd.protocol import Estimator, Net, Rule, StepSize, named
from jaxcd.protocol.arguments import checked_float, optional_float
from jaxcd.protocol.knobs import convexity_knob
from jaxcd.rules.gradient_method import GradientRounds


class ProxSkipState(NamedTuple):
    theta: PerNodeVectors
    control: PerNodeVectors
    step: Scalar
    probability: Number


class ProxSkip(GradientRounds):
    probability: Number | None = None
    convexity: Number = convexity_knob(when=lambda rule, _: rule.probability is None)

    def start(self, net: Net) -> ProxSkipState:
        step, probability = self.initial_step(net), self.probability
        if probability is None:
            gap, mu = (1 - net.spectrum.mixing_second) / 2, self.convexity * net.strong_convexity
            probability = jnp.where(mu > 0, jnp.minimum(1, jnp.sqrt(step * mu / gap)), 1)
        theta = self.estimator.start_at(net, net.first_theta)
        return ProxSkipState(theta, jnp.zeros_like(net.first_theta), step, probability)

    def round(self, net: Net, state: ProxSkipState) -> ProxSkipState:
        theta, control, step, probability = state
        half = theta - step * (self.estimator.gradients(net, theta) - control)
        communicates = uniform(net.key(), (), net.dtype) < probability
        pull = lax.cond(communicates, net.disagreement, jnp.zeros_like, half) / 2
        return state._replace(theta=half - pull, control=control - probability / step * pull)


@named
def proxskip(
    scale: Number = 1.0,
    *,
    step: Number | None = None,
    estimator: str | None = None,
    probability: Number | None = None,
    convexity: Number = 1.0,
) -> Rule:
    """Decentralized ProxSkip, or Scaffnew (Mishchenko, Malinovsky, Stich and Richtárik):

        v = θ - α(∇f(θ) - h),    θ ← (v + Wv)/2 with probability p, or else v,
        h ← h + p/α (θ - v).

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: α. By default 1/M.
        estimator: How a node estimates its gradient: "full", which is the default, "minibatch(b)"
            or "saga(b)", for a batch of b samples. The default step suits the estimator.
        probability: p. By default min(1, √(2αμ/(1 - λ_2(W)))), or 1 without strong convexity.
        convexity: A factor on the μ of that default, whose bound is often loose.
    """
    factor = checked_float("convexity", convexity, above=0)
    probability = optional_float("probability", probability, above=0, most=1)
    if probability is not None and convexity != 1:
        raise ArgumentError("convexity", convexity, "has no effect on a given probability")
    return ProxSkip(StepSize.of(scale, step), Estimator.of(estimator), probability, factor)
