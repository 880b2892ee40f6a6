"""CHOCO-Gossip and CHOCO-SGD: nodes send compressed corrections to public copies of their θ."""

from typing import Any, Self

import jax.numpy as jnp

from jaxcd._arrays import Number
from jaxcd.errors import require_number
from jaxcd.graphs import Graph, Network
from jaxcd.problems import Problem
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.protocol import incompatibilities
from jaxcd.protocol.knobs import Knobs, rounded
from jaxcd.protocol.net import Net
from jaxcd.protocol.rounds import Rounds
from jaxcd.protocol.rule import Rule, named
from jaxcd.rules.compressed import compressors
from jaxcd.rules.compressed.base import Compressed, consensus_step
from jaxcd.rules.compressed.compressors import CompressorLike
from jaxcd.rules.primal.schedules import ScheduleLike
from jaxcd.rules.primal.sizing import idle_in_averaging
from jaxcd.rules.stochastic.sampled import checked_sampling


class Choco(Compressed, Rounds):
    gamma: Number | None
    gossips: bool = False

    def prepare(self, problem: Consensus, graph: Graph) -> Self:
        ready = self.replace(gamma=self._gamma(problem), gossips=self._only_averages(problem))
        return Rounds.prepare(ready, problem, graph)

    def objection(self, problem: Problem, graph: Network) -> str | None:
        idle = idle_in_averaging(scale=(self.scale, 1), batch=(self.batch, None))
        return (self._only_averages(problem) and idle) or Rounds.objection(self, problem, graph)

    def knobs(self, problem: Problem) -> Knobs:
        steps = {} if self._only_averages(problem) else super().knobs(problem)
        gamma = consensus_step(float(self._gamma(problem)), 1e-4)
        return steps | {"gamma": gamma} | self.strength_knob(problem)

    def start(self, net: Net) -> Any:
        theta = net.first_argmins if self.gossips else net.first_theta
        return theta, jnp.zeros_like(theta), jnp.zeros_like(theta)

    def round(self, net: Net, state: Any) -> Any:
        theta, public, excess = state  # excess = public - W public
        if not self.gossips:
            theta -= self.step_at(net, net.number) * net.gradients(theta, batch=self.batch)
        sent, sent_excess = net.compressed(theta - public, self.compressor)
        excess += sent_excess
        return theta - self._gamma(net) * excess, public + sent, excess

    def _gamma(self, problem: Problem | Net) -> Number:
        omega = self.compressor.contraction(problem.dim)
        return rounded(omega / (2 - omega)) if self.gamma is None else self.gamma

    def _only_averages(self, problem: Problem) -> bool:
        return (
            self.size is None
            and self.schedule is None
            and not incompatibilities.not_averaging(problem)
        )


@named
def choco(
    scale: Number = 1.0,
    *,
    step: Number | None = None,
    schedule: ScheduleLike | None = None,
    batch: int | None = None,
    compressor: CompressorLike = "top_k",
    keep: float | None = None,
    levels: int | None = None,
    gamma: Number | None = None,
) -> Rule:
    """CHOCO-SGD (Koloskova, Stich and Jaggi). With a contractive Q, and public copies p from 0,

        θ ← θ - α_k g(θ),    p ← p + Q(θ - p),    θ ← θ + γ(Wp - p).

    A constant step leaves a bias, even with exact gradients. In averaging, unless a step or a
    schedule is given, it is CHOCO-Gossip: θ starts at the nodes' values, and α is 0.

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: As for `dsgd`.
        schedule: As for `dsgd`.
        batch: As for `dsgd`. By default the gradients are exact.
        compressor: The kind that `rules.compressor` takes.
        keep: As for `rules.compressor`.
        levels: Likewise.
        gamma: γ. By default ω/(2 - ω), which is a heuristic.
    """
    if gamma is not None:
        require_number("gamma", gamma, above=0)
    return Choco(
        *checked_sampling(scale, step, schedule, batch),
        compressors.compressor(compressor, keep=keep, levels=levels),
        None if gamma is None else gamma * 1.0,
    )
