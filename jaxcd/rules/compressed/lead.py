"""LEAD: NIDS with compressed messages, which still reaches the optimum with a constant step."""

from typing import NamedTuple, Self

import jax.numpy as jnp

from jaxcd._arrays import Number, PerNodeVectors
from jaxcd.graphs import Graph
from jaxcd.problems import Consensus, Problem
from jaxcd.protocol import Estimator, Net, Rule, ScheduleLike, StepSize, named
from jaxcd.protocol.arguments import optional_float
from jaxcd.protocol.knobs import Knob, knob, rounded
from jaxcd.rules.compressed import compressors
from jaxcd.rules.compressed.compressors import CompressedMethod, gamma_range


class LeadState(NamedTuple):
    """`public` holds the copies p that the neighbours know, and `disagreement` holds p - Wp."""

    theta: PerNodeVectors
    dual: PerNodeVectors
    public: PerNodeVectors
    disagreement: PerNodeVectors


def _gamma_range(rule: "Lead", problem: Problem) -> Knob:
    gamma = float(rule._gamma_and_rho(problem)[0])
    return gamma_range(gamma, min(1e-4, gamma / 16))


def _rho_range(rule: "Lead", problem: Problem) -> Knob:
    rho = float(rule._gamma_and_rho(problem)[1])
    return Knob(rho, min(1e-4, rho), 1)


class Lead(CompressedMethod):
    gamma: Number | None = knob(None, search=_gamma_range)
    rho: Number | None = knob(None, search=_rho_range)

    def prepare(self, problem: Consensus, graph: Graph) -> Self:
        gamma, rho = self._gamma_and_rho(problem)
        return CompressedMethod.prepare(self.replace(gamma=gamma, rho=rho), problem, graph)

    def start(self, net: Net) -> LeadState:
        zeros = jnp.zeros_like(net.first_theta)
        return LeadState(self.estimator.start_at(net, net.first_theta), zeros, zeros, zeros)

    def round(self, net: Net, state: LeadState) -> LeadState:
        theta, dual, public, disagreement = state
        step, (gamma, rho) = self.step_at(net, net.number), self._gamma_and_rho(net)
        half = theta - step * self.estimator.gradients(net, theta)
        sent, sent_disagreement = net.compressed(half - step * dual - public, self.compressor)
        push = gamma / 2 * (disagreement + sent_disagreement)
        theta = half - step * dual - push
        dual += jnp.where(step > 0, push / step, 0)  # a schedule may begin or end at 0
        return LeadState(theta, dual, public + rho * sent, disagreement + rho * sent_disagreement)

    def _gamma_and_rho(self, problem: Problem | Net) -> tuple[Number, Number]:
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
    estimator: str | None = None,
    compressor: compressors.CompressorLike = "qsgd_max",
    keep: float | None = None,
    levels: int | None = None,
    gamma: Number | None = None,
    rho: Number | None = None,
) -> Rule:
    """LEAD (Liu, Li, Wang, Tang and Yan). With an unbiased Q, and u and p from 0,

        v = θ - αg(θ),    q = Q(v - αu - p),    u ← u + γ/(2α) (I - W)(p + q),
        p ← p + ρq,    θ ← v - αu.

    The paper takes one plain gradient step before the first round, and this rule does not.

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: α. By default 1/M_b.
        schedule: As for `dsgd`. With exact gradients a constant step reaches the optimum.
        batch: As for `dsgd`. By default the gradients are exact.
        estimator: As for `dsgd`.
        compressor: The kind that `rules.compressor` takes, other than top_k and sign.
        keep: As for `rules.compressor`.
        levels: As for `rules.compressor`.
        gamma: γ. By default 1/(1 + 2ν(1 + ν)²), a heuristic under which the mean square of each
            mode of a quadratic stays bounded.
        rho: ρ. By default 1/(2 + ν), from the same heuristic.
    """
    return Lead(
        StepSize.decaying(scale, step, schedule),
        Estimator.of_batch(batch, estimator),
        compressors.compressor(compressor, keep=keep, levels=levels, unbiased=True),
        optional_float("gamma", gamma, above=0),
        optional_float("rho", rho, above=0),
    )
