"""ESDACD: accelerated coordinate descent on the dual, one edge at a time.

Hendrikx, Bach and Massoulié, "Accelerated Decentralized Optimization with Local Updates for Smooth
and Strongly Convex Objectives". With ρ for the paper's θ, its x = (1 + ρ)y - ρv is the position of
a `Momentum` that drifts towards (x + v)/2, and its y is that position one step ahead.
"""

from typing import ClassVar, Literal, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, UInt32

from jaxcd._arrays import Index, Number, PerNodeVectors, Scalar, is_concrete, namespace
from jaxcd._xla.indexing import row
from jaxcd._xla.loops import settled
from jaxcd.errors import InputError, require_choice
from jaxcd.graphs import Graph, Network, spectrum
from jaxcd.kernels.argmin_cache import ArgminCache
from jaxcd.kernels.dual import first_dual_point
from jaxcd.problems import Consensus, Problem
from jaxcd.protocol import Actor, Info, Rule, Turn, incompatibilities, named
from jaxcd.protocol.arguments import checked_float
from jaxcd.protocol.knobs import convexity_knob, knob, part
from jaxcd.rules.accelerated.alias import AliasTable, alias_table
from jaxcd.rules.accelerated.edge_values import BY_DELAY, EdgeValues, PerEdge, evaluate
from jaxcd.rules.accelerated.momentum import Momentum, Motion, warn_of_uneven_smoothness

# An eigenvalue below this share of a matrix's entries is lost in rounding.
_ROUNDING = 100 * np.finfo(float).eps


class EsdacdParameters(NamedTuple):
    """The rate ρ, the factor from w_ij / p_ij to v's step, and a table for non-uniform draws."""

    rate: Scalar
    gain: Scalar
    table: AliasTable | None


class EsdacdState(NamedTuple):
    """`guesses` and `cache` warm-start each argmin. `steps` has each edge's steps in x and v."""

    momentum: Momentum
    guesses: PerNodeVectors
    steps: Float[Array, "E 2"]
    cache: ArgminCache


class Esdacd(Rule[Consensus, Graph]):
    actor, dual, heeds_loss = Actor.EDGE, True, True
    name: ClassVar[str] = "esdacd"
    probabilities: EdgeValues = part()
    weights: EdgeValues = EdgeValues("weights", "balanced")
    # `prepare` sets it to None, so that the two bounds share a compiled program.
    sigma: str | None = knob("global", options=("global", "local"), order=-1)
    convexity: Number = convexity_knob()
    parameters: EsdacdParameters | None = None

    def objection(self, problem: Problem, graph: Network) -> str | None:
        objection = incompatibilities.no_dual(problem, "strong_convexity", "smoothness")
        return objection or self.probabilities.objection(graph) or self.weights.objection(graph)

    def prepare(self, problem: Consensus, graph: Graph) -> Self:
        if self.parameters is not None:
            return self
        if self.sigma == "global":
            warn_of_uneven_smoothness(problem, self.name, ", or set rule.sigma=local")
        steps, frequencies, weights = evaluate(self.probabilities, self.weights, problem, graph)
        xp = namespace(self, problem, graph)
        real = xp.not_equal(*xp.asarray(graph.edges).T)
        total = xp.where(real, frequencies, 0).sum()
        sigma = self.convexity * self._strong_convexity(problem, graph, weights)
        leverages = weights * spectrum.resistances(graph, weights)
        ratios = leverages * weights / steps * (total / frequencies) ** 2  # S² is the largest
        rate = xp.sqrt(sigma / xp.where(real, ratios, 0).max()).clip(max=1)
        table = None
        if self.probabilities.name != "uniform":
            table = alias_table(xp.where(real, frequencies * real.sum() / total, 1))
        parameters = EsdacdParameters(rate, rate * total / sigma, table)
        return self.replace(parameters=parameters, sigma=None)

    def for_delays(self, delays: Array) -> Self:
        if self.probabilities.name != BY_DELAY:
            return self
        xp = namespace(delays)
        shortest = xp.where(delays > 0, delays, np.inf).min()  # no link counts as instant
        rates = EdgeValues.of("probabilities", 1 / xp.maximum(delays, shortest))
        return self.replace(probabilities=rates)

    def init(self, problem: Consensus, graph: Graph) -> EsdacdState:
        assert self.parameters is not None
        rate, gain, _ = self.parameters
        x_steps, frequencies, weights = evaluate(self.probabilities, self.weights, problem, graph)
        v_steps = gain * weights / frequencies
        steps = jnp.stack([x_steps, v_steps], axis=1).astype(problem.dtype)
        point = first_dual_point(problem, graph)
        # The decay is (1 - ρ)/(1 + ρ). With two nodes ρ can be 1.
        log_decay = -2 * jnp.arctanh(jnp.minimum(rate, 1 - jnp.finfo(problem.dtype).eps))
        return EsdacdState(Momentum.at_rest(point.y, log_decay), point.theta, steps, point.memory)

    def draw_actor(self, graph: Graph, state: EsdacdState, word: UInt32[Array, ""]) -> Index:
        if self.parameters is None or self.parameters.table is None:
            return super().draw_actor(graph, state, word)
        return self.parameters.table.draw(word, graph.real_edges)

    def step(
        self, problem: Consensus, graph: Graph, state: EsdacdState, turn: Turn
    ) -> tuple[EsdacdState, Info]:
        momentum, guesses, steps, cache = state
        momentum = momentum.advanced(turn.delivered)
        link = graph.edge_link(turn.actor)

        guesses, cache = cache.solve_ends(
            problem.objectives, link, lambda end: momentum.at(end).position, guesses
        )
        gradient = settled(row(guesses, link.node) - row(guesses, link.partner)) * turn.delivered
        x_move, v_move = (-step * gradient for step in row(steps, link.edge))
        momentum = momentum.pushed(link, Motion(x_move, (v_move - x_move) / 2))
        return EsdacdState(momentum, guesses, steps, cache), Info(link, vectors=2, gradients=2)

    def theta(self, problem: Consensus, state: EsdacdState) -> PerNodeVectors:
        y = state.momentum.positions()
        return state.cache.solve_all(problem.objectives, y, state.guesses).theta

    def guaranteed_rate(self, problem: Consensus, graph: Graph) -> float:
        parameters = self.prepare(problem, graph).parameters
        assert parameters is not None
        return float(parameters.rate) if self.convexity <= 1 else np.nan

    def _strong_convexity(self, problem: Consensus, graph: Graph, weights: PerEdge) -> Scalar:
        """Returns σ_A, a lower bound on the strong convexity of the dual."""
        xp = namespace(problem, graph, weights)
        smoothness = xp.asarray(problem.smoothness, float)
        connectivity = spectrum.second_eigenvalue(graph, weights)
        if is_concrete(connectivity) and not connectivity > _ROUNDING * weights.max():
            reason = "esdacd cannot be tuned, as its edge weights differ too widely"
            raise InputError(f"{reason}: set rule.weights=equal")
        sigma = connectivity / smoothness.max()
        if self.sigma == "global":
            return sigma
        local = spectrum.second_eigenvalue(graph, weights, smoothness)
        return xp.where(local > _ROUNDING * weights.max() / smoothness.min(), local, sigma)


@named
def esdacd(
    probabilities: Literal["uniform", "node", "smoothness", "delay"] | ArrayLike = "uniform",
    weights: Literal["balanced", "equal"] | ArrayLike = "balanced",
    sigma: Literal["global", "local"] = "global",
    *,
    convexity: Number = 1.0,
) -> Rule:
    """Edge Synchronous Dual Accelerated Coordinate Descent (Hendrikx, Bach and Massoulié).

    At every node y = (x + ρv)/(1 + ρ), and then x ← y and v ← (1 - ρ)v + ρy. An edge (i, j) is
    drawn with probability p_ij. With g = ∇f_i*(y_i) - ∇f_j*(y_j), and opposite signs at j:

        x_i ← x_i - g / (1/μ_i + 1/μ_j),    v_i ← v_i - ρ w_ij g / (p_ij σ_A)

    The estimate is ∇f_i*(x_i), and ρ is `guaranteed_rate`. Sends 2 vectors, and touches 2 nodes.

    Args:
        probabilities: p_ij, up to a factor. "node" arises when a uniform node picks a
            uniform neighbour, "smoothness" is √(1/μ_i + 1/μ_j), and "delay" is 1/τ_ij under a clock
            whose links differ. Or a number for each edge, in the order of `graph.edges`.
        weights: w_ij, the paper's μ_ij². "balanced" is its choice, p_ij² / (1/μ_i + 1/μ_j). Or a
            number for each edge.
        sigma: How σ_A is bounded: by the largest M_i as in the paper, or by each node's own.
        convexity: A factor on that bound. Above 1 no rate is guaranteed.

    >>> from jaxcd import graphs, problems
    >>> f"{esdacd().guaranteed_rate(problems.averaging([0.0] * 100), graphs.ring(100)):.6e}"
    '4.464531e-04'
    """
    require_choice("sigma", sigma, ("global", "local"))
    p, w = EdgeValues.of("probabilities", probabilities), EdgeValues.of("weights", weights)
    return Esdacd(p, w, sigma, checked_float("convexity", convexity, above=0))
