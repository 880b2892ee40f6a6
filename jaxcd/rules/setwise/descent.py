"""Setwise coordinate descent on the dual: a selection times a step.

Costantini, Liakopoulos, Mertikopoulos and Spyropoulos, "Set-wise Coordinate Descent for Dual
Asynchronous Decentralized Optimization". A node i wakes, picks an edge (i, j), and with
g = θ_i - θ_j and a step η sets

    y_i ← y_i - ηg,    y_j ← y_j + ηg,    θ_k ← ∇f_k*(y_k) for k = i, j.

On a parameter server the same rules move one coordinate of the primal.
"""

import math
from typing import Any, Self, cast

import jax.numpy as jnp
from jaxtyping import Array

from jaxcd import kernels
from jaxcd.graphs import Graph, Network
from jaxcd.graphs.network import Lists
from jaxcd.kernels.dual import DualPoint
from jaxcd.kernels.point import Coordinates, Point, ServerPoint
from jaxcd.problems import Problem
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.server import Server
from jaxcd.protocol import incompatibilities
from jaxcd.protocol.costs import Costs
from jaxcd.protocol.knobs import Knobs
from jaxcd.protocol.link_failures import idle_unless, over
from jaxcd.protocol.rule import Info, Reach, Rule, Turn
from jaxcd.rules.setwise.selections import Selection
from jaxcd.rules.setwise.steps import (
    SetwiseState,
    Step,
)

# Beyond this the local Hessians are never formed.
_WIDEST_CURVED = 256


class Setwise(Rule[Coordinates, Lists]):
    dual = heeds_loss = True
    selection: Selection
    stepper: Step

    def objection(self, problem: Problem, graph: Network) -> str | None:
        selection, stepper = self.selection, self.stepper
        curved = selection.curved or stepper.curved
        if curved and problem.dim > _WIDEST_CURVED:
            return f"sends d × d matrices, and takes at most {_WIDEST_CURVED} features"
        kind = point_kind(problem)
        needed = stepper.needs_constants or (selection.weighs and not stepper.estimates)
        constants = [kind.bound] if needed else []
        if kind.of_nodes or curved or selection.caches:
            return incompatibilities.no_dual(problem, *constants)
        return stepper.objection_on_a_server or incompatibilities.unknown(problem, *constants)

    def network_use(self, problem: Problem) -> tuple[list[str], list[str]]:
        """On a parameter server the edges are coordinates, and no links."""
        changes = ["changes"] * point_kind(problem).of_nodes
        return changes, changes

    def prepare(self, problem: Coordinates, graph: Lists) -> Self:
        return self.replace(stepper=self.stepper.prepare(problem, graph))

    def knobs(self, problem: Problem) -> Knobs:
        return self.stepper.knobs() | self.selection.knobs()

    def with_knobs(self, **values: Any) -> Self:
        def turned(part: Any) -> Any:
            return part.replace(**{key: values[key] for key in part.knobs() if key in values})

        return self.replace(selection=turned(self.selection), stepper=turned(self.stepper))

    def init(self, problem: Coordinates, graph: Lists) -> SetwiseState:
        kind = point_kind(problem)
        point, bounds = kind.first(problem, graph), getattr(problem, kind.bound)
        state = self.stepper.init(problem, graph, point)
        if state.constants is None and self.selection.weighs is not False and bounds is not None:
            state = state._replace(constants=kernels.edge_smoothness(problem, graph))
        if state.curvature is None and self.selection.curved:
            state = state._replace(curvature=kernels.edge_curvature(problem, graph, point))
        return state._replace(memory=self.selection.init(graph, point))

    def setup_costs(self, problem: Coordinates, graph: Lists, state: SetwiseState) -> Costs:
        """Along each edge both ways: θ for a cache, and a quadratic's H⁻¹ as d vectors."""
        matrices = state.curvature is not None and not state.curvature.varies_with_theta
        each = self.selection.caches + problem.dim * matrices
        return Costs.implied_by(vectors=each and 2 * each * cast(Graph, graph).real_edges)

    def step(
        self, problem: Coordinates, graph: Lists, state: SetwiseState, turn: Turn
    ) -> tuple[SetwiseState, Info]:
        turn = turn if state.point.of_nodes else turn.replace(links=None)
        link, note = self.selection.pick(graph, state, turn)
        turn, is_up = over(link, turn)
        state, trials = self.stepper.take(problem, state, link, turn.delivered)
        state = state._replace(
            memory=self.selection.remember(state, link, note, turn),
            curvature=state.curvature
            and state.curvature.refreshed(cast(Consensus, problem), state.point, link),
        )

        asked = kernels.Candidates(graph, link.node, state.point, links=turn.links)
        exchanged = 1 + (asked.count if self.selection.polls else 1)
        if state.curvature is not None and state.curvature.varies_with_theta:
            exchanged += problem.dim * (exchanged if self.selection.curved else 2)
        info = Info(
            link,
            vectors=exchanged + 2 * trials,
            gradients=state.point.evaluations * jnp.maximum(trials, 1),
            reach=Reach.NEIGHBOURHOOD if self.selection.polls else Reach.PAIR,
            rounds=1 + trials,
        )
        if not state.point.of_nodes:  # a worker talks to the server alone
            info = info._replace(link=link._replace(partner=link.node), reach=Reach.PAIR)
        return state, idle_unless(is_up, info)

    def theta(self, problem: Coordinates, state: SetwiseState) -> Array:
        return state.point.theta

    def guaranteed_rate(self, problem: Coordinates, graph: Lists) -> float:
        if incompatibilities.unknown(problem, "strong_convexity", "smoothness"):
            return math.nan
        stepper = self.prepare(problem, graph).stepper
        return (
            self.selection.share * stepper.guaranteed_rate(problem, graph, self.selection.floor)
            or math.nan
        )

    def rate_range(self, problem: Coordinates, graph: Lists) -> tuple[float, float] | None:
        if not self.selection.polls or incompatibilities.unknown(
            problem, "strong_convexity", "smoothness"
        ):
            return None
        return self.prepare(problem, graph).stepper.greedy_range(
            problem, graph, self.selection.floor
        )

    def details(self, graph: Lists, state: SetwiseState) -> dict[str, Array]:
        return self.stepper.details(graph, state) if self.selection.weighs else {}


def point_kind(problem: Problem) -> type[Point]:
    return ServerPoint if isinstance(problem, Server) else DualPoint
