"""Setwise coordinate descent on the dual: a selection times a step.

Costantini, Liakopoulos, Mertikopoulos and Spyropoulos, "Set-wise Coordinate Descent for Dual
Asynchronous Decentralized Optimization". A node i wakes, picks an edge (i, j), and with
g = θ_i - θ_j and a step η sets

    y_i ← y_i - ηg,    y_j ← y_j + ηg,    θ_k ← ∇f_k*(y_k) for k = i, j.

On a parameter server the same rules move one coordinate of the primal.
"""

import math
from typing import Self, cast

import jax.numpy as jnp
from jaxtyping import Array

from jaxcd import kernels
from jaxcd.graphs import Graph, Network
from jaxcd.graphs.network import Lists
from jaxcd.kernels.point import Coordinates, Point, ServerPoint
from jaxcd.problems import Consensus, Problem
from jaxcd.problems.server import Server
from jaxcd.protocol import Info, Reach, Rule, Turn, incompatibilities
from jaxcd.protocol.costs import Costs
from jaxcd.protocol.knobs import part
from jaxcd.protocol.links import drop_if_down, idle_unless
from jaxcd.rules.setwise.selections import Selection, updated_cache
from jaxcd.rules.setwise.steps import SetwiseState, Step

# Beyond this dimension the local Hessians are never formed.
_MAX_HESSIAN_DIM = 256


class Setwise(Rule[Coordinates, Lists]):
    dual = heeds_loss = True
    selection: Selection = part(order=1)
    step_rule: Step = part()

    def objection(self, problem: Problem, graph: Network) -> str | None:
        selection, step_rule = self.selection, self.step_rule
        uses_hessians = selection.uses_hessians or step_rule.uses_hessians
        if uses_hessians and problem.dim > _MAX_HESSIAN_DIM:
            return f"sends d × d matrices, and takes at most {_MAX_HESSIAN_DIM} features"
        kind = point_kind(problem)
        needed = step_rule.needs_constants or (selection.uses_constants and not step_rule.estimates)
        constants = [kind.bound] if needed else []
        if kind.of_nodes or uses_hessians or selection.caches:
            return incompatibilities.no_dual(problem, *constants)
        return step_rule.objection_on_a_server or incompatibilities.unknown(problem, *constants)

    def network_use(self, problem: Problem) -> tuple[list[str], list[str]]:
        """Tolerates changing links, except on a parameter server, whose edges are coordinates."""
        changes = ["changes"] if point_kind(problem).of_nodes else []
        return changes, changes

    def prepare(self, problem: Coordinates, graph: Lists) -> Self:
        return self.replace(step_rule=self.step_rule.prepare(problem, graph))

    def init(self, problem: Coordinates, graph: Lists) -> SetwiseState:
        kind = point_kind(problem)
        point, bounds = kind.first(problem, graph), getattr(problem, kind.bound)
        state = self.step_rule.init(problem, graph, point)
        wants_constants = self.selection.uses_constants is not False and bounds is not None
        if state.constants is None and wants_constants:
            state = state._replace(constants=kernels.edge_smoothness(problem, graph))
        if self.selection.uses_hessians or self.step_rule.uses_hessians:
            state = state._replace(curvature=kernels.edge_curvature(problem, graph, point))
        return state._replace(cache=self.selection.first_cache(graph, point))

    def setup_costs(self, problem: Coordinates, graph: Lists, state: SetwiseState) -> Costs:
        """Counts, both ways on each edge, a θ for the cache and a quadratic's H⁻¹ as d vectors."""
        matrices = state.curvature is not None and not state.curvature.varies_with_theta
        each = (1 if self.selection.caches else 0) + (problem.dim if matrices else 0)
        return Costs.implied_by(vectors=2 * each * cast(Graph, graph).real_edges if each else 0)

    def step(
        self, problem: Coordinates, graph: Lists, state: SetwiseState, turn: Turn
    ) -> tuple[SetwiseState, Info]:
        turn = turn if state.point.of_nodes else turn.replace(links=None)
        link, theta_sum = self.selection.pick(graph, state, turn)
        turn, is_up = drop_if_down(link, turn)
        state, trials = self.step_rule.take(problem, state, link, turn)
        if theta_sum is not None:
            state = state._replace(cache=updated_cache(state, link, theta_sum, turn))
        if state.curvature is not None:
            point = cast(kernels.DualPoint, state.point)
            curvature = state.curvature.refreshed(cast(Consensus, problem), point, link)
            state = state._replace(curvature=curvature)

        asked = kernels.Candidates(graph, link.node, state.point, links=turn.links)
        exchanged = 1 + (asked.count if self.selection.polls else 1)
        if state.curvature is not None and state.curvature.varies_with_theta:
            exchanged += problem.dim * (exchanged if self.selection.uses_hessians else 2)
        vectors = exchanged + 2 * trials
        gradients = state.point.evaluations * jnp.maximum(trials, 1)
        reach = Reach.NEIGHBOURHOOD if self.selection.polls else Reach.PAIR
        if not state.point.of_nodes:  # a worker talks to the server alone
            link, reach = link._replace(partner=link.node), Reach.PAIR
        return state, idle_unless(is_up, Info(link, vectors, gradients, reach, rounds=1 + trials))

    def theta(self, problem: Coordinates, state: SetwiseState) -> Array:
        return state.point.theta

    def guaranteed_rate(self, problem: Coordinates, graph: Lists) -> float:
        if incompatibilities.unknown(problem, "strong_convexity", "smoothness"):
            return math.nan
        step_rule = self.step_rule.prepare(problem, graph)
        rate = step_rule.guaranteed_rate(problem, graph, self.selection.baseline)
        return self.selection.share * rate or math.nan

    def rate_range(self, problem: Coordinates, graph: Lists) -> tuple[float, float] | None:
        unknown = incompatibilities.unknown(problem, "strong_convexity", "smoothness")
        if unknown or not self.selection.polls:
            return None
        step_rule = self.step_rule.prepare(problem, graph)
        return step_rule.greedy_range(problem, graph, self.selection.baseline)

    def details(self, graph: Lists, state: SetwiseState) -> dict[str, Array]:
        return self.step_rule.details(graph, state) if self.selection.uses_constants else {}


def point_kind(problem: Problem) -> type[Point]:
    return ServerPoint if isinstance(problem, Server) else kernels.DualPoint
