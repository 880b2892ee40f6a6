"""Asynchronous decentralized SGD, whose gradients are stale."""

from typing import NamedTuple

from jaxtyping import Array, Float

from jaxcd._arrays import Number, Scalar
from jaxcd.errors import ArgumentError
from jaxcd.protocol import Actor, Estimator, Net, Pair, Rule, ScheduleLike, StepSize, named
from jaxcd.protocol.estimators import Saga
from jaxcd.protocol.exchanges import Exchanges
from jaxcd.rules.gradient_method import GradientMethod


class AdpsgdState(NamedTuple):
    """`stale` is the θ at which the node began the gradient that it is computing."""

    theta: Float[Array, "*n d"]
    stale: Float[Array, "*n d"]


class Adpsgd(GradientMethod, Exchanges):
    actor = Actor.NODE
    tolerates = ()  # a node with few links would be idle more often, and its function weigh less

    def default_step(self, net: Net | Pair) -> Scalar:
        return super().default_step(net) / 2

    def start(self, net: Net) -> AdpsgdState:
        return AdpsgdState(net.first_theta, net.first_theta)

    def exchange(
        self, pair: Pair, first: AdpsgdState, second: AdpsgdState
    ) -> tuple[AdpsgdState, AdpsgdState]:
        mean, step = (first.theta + second.theta) / 2, self.step_at(pair, pair.number // pair.n)
        theta = mean - step * pair.first.gradient(first.stale, batch=self.batch)
        return AdpsgdState(theta, theta), second._replace(theta=mean)


@named
def adpsgd(
    scale: Number = 1.0,
    *,
    step: Number | None = None,
    schedule: ScheduleLike | None = None,
    batch: int | None = 16,
    estimator: str | None = None,
) -> Rule:
    """AD-PSGD (Lian, Zhang, Zhang and Liu). Node i ends a gradient at r_i, and draws a neighbour:

        θ_i, θ_j ← (θ_i + θ_j)/2,    θ_i ← θ_i - α_k g_i(r_i),    r_i ← θ_i.

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: The first step. By default 1/(2 M_b), which is a heuristic.
        schedule: As for `dsgd`, where k grows by 1 in every n exchanges.
        batch: As for `dsgd`.
        estimator: "full" or "minibatch(b)", in place of `batch`.
    """
    if isinstance(chosen := Estimator.of_batch(batch, estimator), Saga):
        hint = "needs a rule that works in rounds, which adpsgd does not; give full or minibatch(b)"
        raise ArgumentError("estimator", estimator, hint)
    return Adpsgd(StepSize.decaying(scale, step, schedule), chosen)
