"""ProxSkip on a graph: local gradient steps, and an exchange only when a shared coin says so."""

from typing import Any

import jax.numpy as jnp
from jax import lax

from jaxcd._arrays import Number
from jaxcd._random import uniform
from jaxcd.errors import ArgumentError, require_number
from jaxcd.problems import Problem
from jaxcd.protocol.knobs import Knobs, convexity
from jaxcd.protocol.net import Net
from jaxcd.protocol.rounds import Rounds
from jaxcd.protocol.rule import Rule, named
from jaxcd.rules.primal.sizing import Sized, checked_step


class ProxSkip(Sized, Rounds):
    probability: Number | None
    convexity: Number

    def knobs(self, problem: Problem) -> Knobs:
        free = {"convexity": convexity(self.convexity)} if self.probability is None else {}
        return super().knobs(problem) | free

    def start(self, net: Net) -> Any:
        step, chance = self.step_size(lambda: 1 / net.smoothness), self.probability
        if chance is None:
            gap, mu = (1 - net.spectrum.mixing_second) / 2, self.convexity * net.strong_convexity
            chance = jnp.where(mu > 0, jnp.minimum(1, jnp.sqrt(step * mu / gap)), 1)
        return net.first_theta, jnp.zeros_like(net.first_theta), step, chance

    def round(self, net: Net, state: Any) -> Any:
        theta, shift, step, chance = state
        half = theta - step * (net.gradients(theta) - shift)
        heads = uniform(net.key(), (), net.dtype) < chance
        pull = lax.cond(heads, net.disagreement, jnp.zeros_like, half) / 2
        return half - pull, shift - chance / step * pull, step, chance


@named
def proxskip(
    scale: Number = 1.0,
    *,
    step: Number | None = None,
    probability: Number | None = None,
    convexity: Number = 1.0,
) -> Rule:
    """Decentralized ProxSkip, or Scaffnew (Mishchenko, Malinovsky, Stich and Richtárik):

        v = θ - α(∇f(θ) - h),    θ ← (v + Wv)/2 with probability p, or else v,
        h ← h + p/α (θ - v).

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: α. By default 1/M.
        probability: p. By default min(1, √(2αμ/(1 - λ_2(W)))), or 1 without strong convexity.
        convexity: A factor on the μ of that default, whose bound is often loose.
    """
    require_number("convexity", convexity, above=0)
    if probability is not None:
        require_number("probability", probability, above=0, most=1)
        if convexity != 1:
            raise ArgumentError("convexity", convexity, "has no effect on a given probability")
    chance = None if probability is None else probability * 1.0
    return ProxSkip(*checked_step(scale, step), chance, convexity * 1.0)
