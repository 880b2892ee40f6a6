"""CHOCO-Gossip and CHOCO-SGD: nodes send compressed corrections to public copies of their θ."""

from typing import NamedTuple, Self

import jax.numpy as jnp

from jaxcd._arrays import Number, PerNodeVectors
from jaxcd.graphs import Graph, Network
from jaxcd.problems import Consensus, Problem
from jaxcd.protocol import Estimator, Net, Rule, ScheduleLike, StepSize, incompatibilities, named
from jaxcd.protocol.arguments import optional_float
from jaxcd.protocol.knobs import knob, part, rounded
from jaxcd.rules.compressed import compressors
from jaxcd.rules.compressed.compressors import CompressedMethod, gamma_range


class ChocoState(NamedTuple):
    """`public` holds the copies p that the neighbours know, and `disagreement` holds p - Wp."""

    theta: PerNodeVectors
    public: PerNodeVectors
    disagreement: PerNodeVectors


class Choco(CompressedMethod):
    step_size: StepSize = part(when=lambda rule, problem: not rule._only_averages(problem))
    gamma: Number | None = knob(None, search=lambda rule, p: gamma_range(rule._gamma(p), 1e-4))
    averages: bool = False

    def prepare(self, problem: Consensus, graph: Graph) -> Self:
        ready = self.replace(gamma=self._gamma(problem), averages=self._only_averages(problem))
        return CompressedMethod.prepare(ready, problem, graph)

    def objection(self, problem: Problem, graph: Network) -> str | None:
        unused = self.unused_in_averaging(batch=(self.batch, None))
        return (self._only_averages(problem) and unused) or super().objection(problem, graph)

    def start(self, net: Net) -> ChocoState:
        theta = net.first_argmins if self.averages else net.first_theta
        theta = self.estimator.start_at(net, theta)
        return ChocoState(theta, jnp.zeros_like(theta), jnp.zeros_like(theta))

    def round(self, net: Net, state: ChocoState) -> ChocoState:
        theta, public, disagreement = state
        if not self.averages:
            theta -= self.step_at(net, net.number) * self.estimator.gradients(net, theta)
        sent, sent_disagreement = net.compressed(theta - public, self.compressor)
        disagreement += sent_disagreement
        return ChocoState(theta - self._gamma(net) * disagreement, public + sent, disagreement)

    def _gamma(self, problem: Problem | Net) -> Number:
        omega = self.compressor.contraction(problem.dim)
        return rounded(omega / (2 - omega)) if self.gamma is None else self.gamma

    def _only_averages(self, problem: Problem) -> bool:
        size, schedule = self.step_size.size, self.step_size.schedule
        has_default_step = size is None and schedule is not None and schedule.is_default
        return has_default_step and not incompatibilities.not_averaging(problem)


@named
def choco(
    scale: Number = 1.0,
    *,
    step: Number | None = None,
    schedule: ScheduleLike | None = None,
    batch: int | None = None,
    estimator: str | None = None,
    compressor: compressors.CompressorLike = "top_k",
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
        estimator: As for `dsgd`.
        compressor: The kind that `rules.compressor` takes.
        keep: As for `rules.compressor`.
        levels: As for `rules.compressor`.
        gamma: γ. By default ω/(2 - ω), which is a heuristic.
    """
    return Choco(
        StepSize.decaying(scale, step, schedule),
        Estimator.of_batch(batch, estimator),
        compressors.compressor(compressor, keep=keep, levels=levels),
        optional_float("gamma", gamma, above=0),
    )
