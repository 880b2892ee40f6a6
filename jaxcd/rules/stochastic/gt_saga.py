"""Gradient tracking with SAGA's estimate, whose noise vanishes at the optimum."""

from typing import Any

from jaxcd._arrays import Number
from jaxcd.protocol.net import Net
from jaxcd.protocol.rounds import Rounds
from jaxcd.protocol.rule import Rule, named
from jaxcd.rules.primal.schedules import ScheduleLike
from jaxcd.rules.stochastic.dsgt import Tracking
from jaxcd.rules.stochastic.sampled import checked_sampling


class GtSaga(Tracking, Rounds):
    tolerates = ("changes",)

    def start(self, net: Net) -> Any:
        slope = net.saga_gradients(net.first_theta, batch=None)
        return net.first_theta, slope, slope

    def round(self, net: Net, state: Any) -> Any:
        theta, tracker, slope_before = state
        mixed_theta, mixed_tracker = net.mix((theta, tracker))
        theta = mixed_theta - self.step_at(net, net.number) * tracker
        slope = net.saga_gradients(theta, batch=self.batch)
        return theta, mixed_tracker + slope - slope_before, slope


@named
def gt_saga(
    scale: Number = 1.0,
    *,
    step: Number | None = None,
    schedule: ScheduleLike | None = 0.0,
    batch: int | None = 16,
) -> Rule:
    """GT-SAGA (Xin, Khan and Kar). With g SAGA's estimate, from a table that one pass fills,

        θ ← Wθ - αy,    y ← Wy + g(θ) - the g before.

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: α. By default as for `dsgt`.
        schedule: As for `dsgd`. A constant step reaches the optimum.
        batch: As for `dsgd`.
    """
    return GtSaga(*checked_sampling(scale, step, schedule, batch))
