"""Gradient tracking: every node steps along its estimate of the mean gradient."""

from typing import Any

import jax.numpy as jnp

from jaxcd._arrays import Number
from jaxcd.protocol.net import Net
from jaxcd.protocol.rounds import Rounds
from jaxcd.protocol.rule import Rule, named
from jaxcd.rules.primal.sizing import Sized, checked_step


class GradientTracking(Sized, Rounds):
    tolerates = ("changes",)

    def start(self, net: Net) -> Any:
        step = self.step_size(lambda: (1 + net.spectrum.mixing_lowest) ** 2 / (4 * net.smoothness))
        zeros = jnp.zeros_like(net.first_theta)
        return net.first_theta, zeros, zeros, step

    def round(self, net: Net, state: Any) -> Any:
        theta, tracker, slope_before, step = state
        slope = net.gradients(theta)
        theta, tracker = net.mix((theta, tracker))
        tracker += slope - slope_before
        return theta - step * tracker, tracker, slope, step


@named
def gradient_tracking(scale: Number = 1.0, *, step: Number | None = None) -> Rule:
    """Gradient tracking (DIGing), in rounds that send θ and y. With mixing weights W,

        y ← Wy + ∇f(θ) - ∇f(the θ before),    θ ← Wθ - αy.

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: α. By default (1 + λ_min(W))²/(4M): half the step up to which it is stable on every
            quadratic. For other functions that is a heuristic.
    """
    return GradientTracking(*checked_step(scale, step))
