"""LEAD: NIDS with compressed messages, which still reaches the optimum with a constant step."""

from typing import Any, Self

import jax.numpy as jnp

from jaxcd._arrays import Number
from jaxcd.errors import require_number
from jaxcd.graphs import Graph
from jaxcd.problems import Problem
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.protocol.knobs import Knob, Knobs, rounded
from jaxcd.protocol.net import Net
from jaxcd.protocol.rounds import Rounds
from jaxcd.protocol.rule import Rule, named
from jaxcd.rules.compressed import compressors
from jaxcd.rules.compressed.base import Compressed, consensus_step
from jaxcd.rules.compressed.compressors import CompressorLike
from jaxcd.rules.primal.schedules import ScheduleLike
from jaxcd.rules.stochastic.sampled import checked_sampling


class Lead(Compressed, Rounds):
    gamma: Number | None
    rho: Number | None

    def prepare(self, problem: Consensus, graph: Graph) -> Self:
        gamma, rho = self._shares(problem)
        return Rounds.prepare(self.replace(gamma=gamma, rho=rho), problem, graph)

    def knobs(self, problem: Problem) -> Knobs:
        gamma, rho = map(float, self._shares(problem))
        own = {
            "gamma": consensus_step(gamma, min(1e-4, gamma / 16)),
            "rho": Knob(rho, min(1e-4, rho), 1),
        }
        return super().knobs(problem) | own | self.strength_knob(problem)

    def start(self, net: Net) -> Any:
        zeros = jnp.zeros_like(net.first_theta)
        return net.first_theta, zeros, zeros, zeros

    def round(self, net: Net, state: Any) -> Any:
        theta, dual, public, excess = state  # excess = public - W public
        step, (gamma, rho) = self.step_at(net, net.number), self._shares(net)
        half = theta - step * net.gradients(theta, batch=self.batch)
        sent, sent_excess = net.compressed(half - step * dual - public, self.compressor)
        push = gamma / 2 * (excess + sent_excess)
        theta = half - step * dual - push
        dual += jnp.where(step > 0, push / step, 0)  # a schedule may begin or end at 0
        return theta, dual, public + rho * sent, excess + rho * sent_excess

    def _shares(self, problem: Problem | Net) -> tuple[Number, Number]:
        nu = self.compressor.variance(problem.dim)
        gamma = rounded(1 / (1 + 2 * nu * (1 + nu) ** 2)) if self.gamma is None else self.gamma
        return gamma, rounded(1 / (2 + nu)) if self.rho is None else self.rho


@named
def lead(
    scale: Number = 1.0,
    *,
    step: Number | None = None,
    schedule: ScheduleLike | None = 0.0,
    batch: int | None = None,
    compressor: CompressorLike = "qsgd_max",
    keep: float | None = None,
    levels: int | None = None,
    gamma: Number | None = None,
    rho: Number | None = None,
) -> Rule:
    """LEAD (Liu, Li, Wang, Tang and Yan). With an unbiased Q, and u and p from 0,

        v = θ - αg(θ),    q = Q(v - αu - p),    u ← u + γ/(2α) (I - W)(p + q),
        p ← p + ρq,    θ ← v - αu.

    The paper takes one plain gradient step before the first round, and this does not.

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: α. By default 1/M_b.
        schedule: As for `dsgd`. With exact gradients a constant step reaches the optimum.
        batch: As for `dsgd`. By default the gradients are exact.
        compressor: The kind that `rules.compressor` takes, other than top_k and sign.
        keep: As for `rules.compressor`.
        levels: Likewise.
        gamma: γ. By default 1/(1 + 2ν(1 + ν)²), a heuristic under which the mean square of each
            mode of a quadratic stays bounded.
        rho: ρ. By default 1/(2 + ν), likewise.
    """
    for key, value in {"gamma": gamma, "rho": rho}.items():
        if value is not None:
            require_number(key, value, above=0)
    return Lead(
        *checked_sampling(scale, step, schedule, batch),
        compressors.compressor(compressor, keep=keep, levels=levels, unbiased=True),
        None if gamma is None else gamma * 1.0,
        None if rho is None else rho * 1.0,
    )
