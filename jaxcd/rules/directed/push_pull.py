"""Push-Pull: nodes pull θ, and push their estimates of the gradient."""

from typing import Any

from jaxcd._arrays import Number
from jaxcd.protocol.net import Net
from jaxcd.protocol.rounds import Rounds
from jaxcd.protocol.rule import Rule, named
from jaxcd.rules.directed.base import Tracking
from jaxcd.rules.primal.sizing import checked_step


class PushPull(Tracking, Rounds):
    tolerates = ("changes",)

    def start(self, net: Net) -> Any:
        slope = net.gradients(net.first_theta)
        return net.first_theta, slope, slope

    def round(self, net: Net, state: Any) -> Any:
        theta, tracker, slope_before = state
        theta, tracker = net.pull_push(theta - self.tracking_step(net) * tracker, tracker)
        slope = net.gradients(theta)
        return theta, tracker + slope - slope_before, slope


@named
def push_pull(scale: Number = 1.0, *, step: Number | None = None) -> Rule:
    """Push-Pull (Pu, Shi, Xu and Nedić). With R and C the weights of `net.pull` and `net.push`,

        θ ← R(θ - αy),    y ← Cy + ∇f(θ) - ∇f(the θ before).

    Sends two vectors along each arc. The arguments are those of `push_diging`.
    """
    return PushPull(*checked_step(scale, step))
