"""Asynchronous decentralized SGD, whose gradients are stale."""

from typing import Any

from jaxcd._arrays import Number
from jaxcd.protocol.exchanges import Exchanges
from jaxcd.protocol.net import Net, Pair
from jaxcd.protocol.rule import Actor, Rule, named
from jaxcd.rules.primal.schedules import ScheduleLike
from jaxcd.rules.stochastic.sampled import Sampled, checked_sampling


class Adpsgd(Sampled, Exchanges):
    actor = Actor.NODE
    tolerates = ()  # a node with few links would be idle more often, and its function weigh less

    def safe_step(self, net: Net | Pair) -> Any:
        return super().safe_step(net) / 2

    def start(self, net: Net) -> Any:
        return net.first_theta, net.first_theta

    def exchange(self, pair: Pair, first: Any, second: Any) -> tuple[Any, Any]:
        (own, read), (other, other_read) = first, second
        mean, step = (own + other) / 2, self.step_at(pair, pair.number // pair.n)
        own = mean - step * pair.first.gradient(read, batch=self.batch)
        return (own, own), (mean, other_read)


@named
def adpsgd(
    scale: Number = 1.0,
    *,
    step: Number | None = None,
    schedule: ScheduleLike | None = None,
    batch: int | None = 16,
) -> Rule:
    """AD-PSGD (Lian, Zhang, Zhang and Liu). Node i ends a gradient at r_i, and draws a neighbour:

        θ_i, θ_j ← (θ_i + θ_j)/2,    θ_i ← θ_i - α_k g_i(r_i),    r_i ← θ_i.

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: The first step. By default 1/(2 M_b), which is a heuristic.
        schedule: As for `dsgd`, where k grows by 1 in every n exchanges.
        batch: As for `dsgd`.
    """
    return Adpsgd(*checked_sampling(scale, step, schedule, batch))
