"""Push-DIGing: gradient tracking with Push-Sum in place of symmetric weights."""

from typing import Any

import jax.numpy as jnp

from jaxcd._arrays import Number
from jaxcd.protocol.net import Net
from jaxcd.protocol.rounds import Rounds
from jaxcd.protocol.rule import Rule, named
from jaxcd.rules.directed.base import Tracking, Weighted
from jaxcd.rules.primal.sizing import checked_step


class PushDiging(Weighted, Tracking, Rounds):
    tolerates = ("changes",)

    def start(self, net: Net) -> Any:
        theta, ones = net.first_theta, jnp.ones((net.n, 1), net.dtype)
        slope = net.gradients(theta)
        return theta, ones, slope, slope, ones

    def round(self, net: Net, state: Any) -> Any:
        theta, weight, tracker, slope_before, least = state
        mass = weight * theta - self.tracking_step(net) * tracker
        mass, weight, tracker = net.push((mass, weight, tracker))
        theta = mass / weight
        slope = net.gradients(theta)
        return theta, weight, tracker + slope - slope_before, slope, jnp.minimum(least, weight)


@named
def push_diging(scale: Number = 1.0, *, step: Number | None = None) -> Rule:
    """Push-DIGing (Nedić, Olshevsky and Shi). With C the weights of `net.push`, from w = 1,

        u ← C(u - αy),    w ← Cw,    θ ← u/w,    y ← Cy + ∇f(θ) - ∇f(the θ before).

    Sends two vectors and a number along each arc. A node's true step is α/w_i, so it can diverge
    where failing arcs starve a node of weight. `details` has the least w_i of the run.

    Args:
        scale: A factor on the step.
        step: α. By default (1 - λ_2(W))^1.5/(4M), with W of the graph without its directions.
            That is a heuristic, so tune it.
    """
    return PushDiging(*checked_step(scale, step))
