"""How far a setwise rule moves along the edge that it picked."""

import abc
from typing import ClassVar, Literal, NamedTuple, Self, cast

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcd import theory
from jaxcd._arrays import Number, Scalar
from jaxcd._pytree import Pytree
from jaxcd._xla.indexing import elementwise_at, row, set_row
from jaxcd._xla.loops import settled
from jaxcd.graphs import Graph, Link
from jaxcd.graphs.network import Lists
from jaxcd.kernels import DualPoint, edge_smoothness, search_step
from jaxcd.kernels.curvature import Curvature, backtrack
from jaxcd.kernels.point import Coordinates, Point
from jaxcd.problems import Consensus
from jaxcd.protocol import Turn
from jaxcd.protocol.knobs import knob, relaxation_knob

# A selection whose descent another is sure to match. With "explored" only some steps match the
# uniform one, and the others rely on the step never to raise F.
Baseline = Literal["uniform", "explored", "lipschitz", "newton"] | None
Range = tuple[float, float]


class SetwiseState(NamedTuple):
    """The iterate, and those of the other fields that the selection or the step needs.

    Attributes:
        constants: Each edge's L_ℓ, or its estimate.
        size: The step, if all edges share one.
        curvature: The Newton step's matrices.
        cache: What each end of an edge remembers of the other's θ.
    """

    point: Point
    constants: Float[Array, " E"] | None = None
    size: Scalar | None = None
    curvature: Curvature | None = None
    cache: Float[Array, "2*E d"] | None = None


# The state after a step, and how many lengths were tried before it was taken.
Move = tuple[SetwiseState, ArrayLike]


class Step(Pytree, abc.ABC):
    """A way to choose the length of a move along an edge."""

    # Whether it keeps its own estimates of the L_ℓ, and whether it needs the Hessians.
    estimates: ClassVar[bool] = False
    uses_hessians: ClassVar[bool] = False
    objection_on_a_server: ClassVar[str | None] = None

    def guaranteed_rate(self, problem: Coordinates, graph: Lists, baseline: Baseline) -> float:
        """Returns the rate under a selection with this baseline, or 0 if none is known."""
        return 0.0

    def greedy_range(self, problem: Coordinates, graph: Lists, baseline: Baseline) -> Range | None:
        """Returns the rates of Theorem 2 or 6, if one covers greedy selection over the baseline."""
        return None

    def details(self, graph: Lists, state: SetwiseState) -> dict[str, Array]:
        return {}

    @property
    def needs_constants(self) -> bool:
        """Whether the problem must bound its own curvature."""
        return not (self.estimates or self.uses_hessians)

    def prepare(self, problem: Coordinates, graph: Lists) -> "Step":
        return self

    def init(self, problem: Coordinates, graph: Lists, point: Point) -> SetwiseState:
        return SetwiseState(point)

    @abc.abstractmethod
    def take(self, problem: Coordinates, state: SetwiseState, link: Link, turn: Turn) -> Move:
        """Moves along the link, unless the turn's message is lost."""


class FixedStep(Step):
    """One step η for all edges: `size`, or by default 1 / max L_ℓ, times the relaxation."""

    # A search leaves the factor alone if a step was given, since it would undo that step.
    relaxation: Number = relaxation_knob(when=lambda step, _: step.size is None)
    size: Number | None = None

    @property
    def needs_constants(self) -> bool:
        return self.size is None

    def guaranteed_rate(self, problem: Coordinates, graph: Lists, baseline: Baseline) -> float:
        if baseline != "uniform":
            return 0.0
        if self.size is None:
            return _exact_rate(problem, graph, baseline, self.relaxation)
        return theory.uniform_rate(problem, graph, float(self.relaxation * self.size))

    def greedy_range(self, problem: Coordinates, graph: Lists, baseline: Baseline) -> Range | None:
        if baseline != "uniform":
            return None
        size = self.size or 1 / problem.edge_smoothness(cast(Graph, graph)).max()
        return theory.greedy_rate_range(problem, graph, float(self.relaxation * size))

    def init(self, problem: Coordinates, graph: Lists, point: Point) -> SetwiseState:
        size = 1 / edge_smoothness(problem, graph).max() if self.size is None else self.size
        return SetwiseState(point, size=jnp.asarray(self.relaxation * size, problem.dtype))

    def take(self, problem: Coordinates, state: SetwiseState, link: Link, turn: Turn) -> Move:
        assert state.size is not None
        return _descend(problem, state, link, state.size * turn.delivered), 0


class GlobalStep(FixedStep):
    """The theorems' step 1/L, where L is the smoothness of the whole dual."""

    objection_on_a_server = "has no global step on a parameter server: use step=max_edge"

    def prepare(self, problem: Coordinates, graph: Lists) -> Self:
        if self.size is not None:
            return self
        smoothness = theory.smoothness(cast(Consensus, problem), cast(Graph, graph))
        return self.replace(size=1 / smoothness)


class EdgeStep(Step):
    """The step 1/L_ℓ on edge ℓ, times the relaxation."""

    relaxation: Number = relaxation_knob()

    def guaranteed_rate(self, problem: Coordinates, graph: Lists, baseline: Baseline) -> float:
        known = None if baseline == "newton" else baseline
        return _exact_rate(problem, graph, known, self.relaxation)

    def greedy_range(self, problem: Coordinates, graph: Lists, baseline: Baseline) -> Range | None:
        if baseline != "lipschitz":
            return None
        low, high = theory.greedy_lipschitz_rate_range(problem, graph)
        share = theory.descent_share(float(self.relaxation))
        return share * low, share * high

    def init(self, problem: Coordinates, graph: Lists, point: Point) -> SetwiseState:
        return SetwiseState(point, edge_smoothness(problem, graph))

    def take(self, problem: Coordinates, state: SetwiseState, link: Link, turn: Turn) -> Move:
        assert state.constants is not None
        size = elementwise_at(lambda bound: self.relaxation / bound, state.constants, link.edge)
        return _descend(problem, state, link, size * turn.delivered), 0


class SearchedStep(Step):
    """The step of `search_step`, from `start` or by default from half the edge's estimate."""

    estimates = True
    start: Number | None = None
    estimate: Number = knob(1e-2, 1e-6, 1e6)

    def details(self, graph: Lists, state: SetwiseState) -> dict[str, Array]:
        """Returns the share of edges at the first estimate, and the geometric mean of others."""
        assert state.constants is not None
        real = getattr(graph, "edge_mask", jnp.ones(graph.num_edges, bool))
        tried = real & (state.constants != jnp.asarray(self.estimate, state.constants.dtype))
        logs = jnp.where(tried, jnp.log(state.constants), 0)
        untried = 1 - tried.sum(dtype=logs.dtype) / real.sum()
        return {"untried_edges": untried, "mean_estimate": jnp.exp(logs.sum() / tried.sum())}

    def init(self, problem: Coordinates, graph: Lists, point: Point) -> SetwiseState:
        return SetwiseState(point, jnp.full(graph.num_edges, self.estimate, problem.dtype))

    def take(self, problem: Coordinates, state: SetwiseState, link: Link, turn: Turn) -> Move:
        assert state.constants is not None
        start = row(state.constants, link.edge) / 2 if self.start is None else self.start
        search = search_step(problem, state.point, link, start, turn.delivered)
        constants = set_row(state.constants, link.edge, search.curvature / 2, when=search.found)
        point = state.point.accept(problem, link, search.trial)
        return state._replace(point=point, constants=constants), search.trials


class NewtonStep(Step):
    """The step W_ℓ g, times the relaxation. Unless F is quadratic, it is halved until F falls."""

    uses_hessians = True
    relaxation: Number = relaxation_knob()

    def guaranteed_rate(self, problem: Coordinates, graph: Lists, baseline: Baseline) -> float:
        exact = cast(Consensus, problem).objectives.is_quadratic
        return _exact_rate(problem, graph, baseline, self.relaxation) if exact else 0.0

    def take(self, problem: Coordinates, state: SetwiseState, link: Link, turn: Turn) -> Move:
        assert state.curvature is not None
        assert isinstance(problem, Consensus)
        point, length = cast(DualPoint, state.point), self.relaxation * turn.delivered
        direction = state.curvature.direction(link, point.gradient(link))
        if not state.curvature.varies_with_theta:
            trial = settled(point.try_move(problem, link, -length * direction))
            return state._replace(point=point.accept(problem, link, trial)), 0
        search = backtrack(problem, point, link, direction, length)
        return state._replace(point=point.accept(problem, link, search.trial)), search.trials


def _exact_rate(problem: Coordinates, graph: Lists, baseline: Baseline, factor: Number) -> float:
    """Returns the rate of a step that descends on every edge at least as far as the theorems'."""
    if baseline is None:
        return 0.0
    rate = theory.uniform_rate if baseline in ("uniform", "explored") else theory.lipschitz_rate
    return theory.descent_share(float(factor)) * rate(problem, graph)


def _descend(problem: Coordinates, state: SetwiseState, link: Link, size: Scalar) -> SetwiseState:
    return state._replace(point=state.point.move(problem, link, -size * state.point.gradient(link)))
