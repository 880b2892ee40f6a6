"""Gradient tracking with minibatch gradients."""

from typing import Any

import jax.numpy as jnp

from jaxcd._arrays import Number, Scalar
from jaxcd.protocol.net import Net, Pair
from jaxcd.protocol.rounds import Rounds
from jaxcd.protocol.rule import Rule, named
from jaxcd.rules.primal.schedules import ScheduleLike
from jaxcd.rules.stochastic.sampled import Sampled, checked_sampling


class Tracking(Sampled):
    """Its default step is that of `gradient_tracking`, for the smoothness of a batch."""

    def safe_step(self, net: Net | Pair) -> Scalar:
        return (1 + net.spectrum.mixing_lowest) ** 2 / 4 * super().safe_step(net)


class Dsgt(Tracking, Rounds):
    tolerates = ("changes",)

    def start(self, net: Net) -> Any:
        zeros = jnp.zeros_like(net.first_theta)
        return net.first_theta, zeros, zeros

    def round(self, net: Net, state: Any) -> Any:
        theta, tracker, slope_before = state
        step = self.step_at(net, jnp.maximum(net.number - 1, 0))
        theta, tracker = net.mix((theta - step * tracker, tracker))
        slope = net.gradients(theta, batch=self.batch)
        return theta, tracker + slope - slope_before, slope


@named
def dsgt(
    scale: Number = 1.0,
    *,
    step: Number | None = None,
    schedule: ScheduleLike | None = None,
    batch: int | None = 16,
) -> Rule:
    """Distributed stochastic gradient tracking (Pu and Nedić). With g a minibatch gradient,

        θ ← W(θ - α_k y),    y ← Wy + g(θ) - the g before.

    Both y and g start at 0, so the first round draws the paper's first y.

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: The first step. By default (1 + λ_min(W))²/(4 M_b), which is a heuristic.
        schedule: As for `dsgd`.
        batch: As for `dsgd`.
    """
    return Dsgt(*checked_sampling(scale, step, schedule, batch))
