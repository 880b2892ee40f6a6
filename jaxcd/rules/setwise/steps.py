"""How far a setwise rule moves along the edge that it picked."""

import abc
from typing import Any, ClassVar, Literal, NamedTuple, Self, cast

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcd import theory
from jaxcd._arrays import Number, Scalar
from jaxcd._pytree import Pytree
from jaxcd._xla.indexing import elementwise_at, row, set_row
from jaxcd._xla.loops import settled
from jaxcd.graphs import Graph, Link
from jaxcd.graphs.network import Lists
from jaxcd.kernels.curvature import Curvature, backtrack, edge_curvature
from jaxcd.kernels.dual import edge_smoothness
from jaxcd.kernels.point import Coordinates
from jaxcd.kernels.search import search_step
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.protocol.knobs import Knob, Knobs, relaxation

# With "explored", some steps are uniform, and the others rely on the step never to raise F.
Floor = Literal["uniform", "explored", "lipschitz", "newton"] | None


Range = tuple[float, float]


class SetwiseState(NamedTuple):
    """The point, and whichever of the rest the selection or the step needs.

    Attributes:
        constants: Each edge's L_ℓ, or its estimate.
        size: The step, if all edges share one.
        curvature: The Newton step's matrices.
        memory: What the selection remembers.
    """

    point: Any
    constants: Float[Array, " E"] | None = None
    size: Scalar | None = None
    curvature: Curvature | None = None
    memory: Any = None


class Step(Pytree, abc.ABC):
    # Whether it keeps its own estimates of the L_ℓ, and whether it needs the Hessians.
    estimates: ClassVar[bool] = False
    curved: ClassVar[bool] = False
    objection_on_a_server: ClassVar[str | None] = None

    def guaranteed_rate(self, problem: Coordinates, graph: Lists, floor: Floor) -> float:
        """Under a selection with that floor, or 0 if none is known."""
        return 0.0

    def greedy_range(self, problem: Coordinates, graph: Lists, floor: Floor) -> Range | None:
        """The range of Theorem 2 or 6, if a greedy selection with that floor makes it its rule."""
        return None

    def details(self, graph: Lists, state: SetwiseState) -> dict[str, Array]:
        return {}

    @property
    def needs_constants(self) -> bool:
        """Whether the problem must bound its own curvature."""
        return True

    def prepare(self, problem: Coordinates, graph: Lists) -> "Step":
        return self

    @abc.abstractmethod
    def knobs(self) -> Knobs: ...

    @abc.abstractmethod
    def init(self, problem: Coordinates, graph: Lists, point: Any) -> SetwiseState: ...

    @abc.abstractmethod
    def take(
        self, problem: Coordinates, state: SetwiseState, link: Link, delivered: bool | Array
    ) -> tuple[SetwiseState, ArrayLike]:
        """Move along the link, and count the steps that were tried first."""


class FixedStep(Step):
    """One step η for all edges: `size`, or by default 1 / max L_ℓ, times the relaxation."""

    relaxation: Number
    size: Number | None = None

    @property
    def needs_constants(self) -> bool:
        return self.size is None

    def guaranteed_rate(self, problem: Coordinates, graph: Lists, floor: Floor) -> float:
        if floor != "uniform":
            return 0.0
        if self.size is None:
            return _exact_rate(problem, graph, floor, self.relaxation)
        return theory.uniform_rate(problem, graph, float(self.relaxation * self.size))

    def greedy_range(self, problem: Coordinates, graph: Lists, floor: Floor) -> Range | None:
        if floor != "uniform":
            return None
        size = self.size or 1 / problem.edge_smoothness(cast(Graph, graph)).max()
        return theory.greedy_rate_range(problem, graph, float(self.relaxation * size))

    def knobs(self) -> Knobs:
        # A factor would undo a step that was given.
        return {"relaxation": relaxation(self.relaxation)} if self.size is None else {}

    def init(self, problem: Coordinates, graph: Lists, point: Any) -> SetwiseState:
        size = 1 / edge_smoothness(problem, graph).max() if self.size is None else self.size
        return SetwiseState(point, size=jnp.asarray(self.relaxation * size, problem.dtype))

    def take(
        self, problem: Coordinates, state: SetwiseState, link: Link, delivered: bool | Array
    ) -> tuple[SetwiseState, int]:
        assert state.size is not None
        return _descend(problem, state, link, state.size * delivered), 0


class GlobalStep(FixedStep):
    """The theorems' step 1/L, where L is the smoothness of the whole dual."""

    objection_on_a_server = "has no global step on a parameter server: use step=max_edge"

    def prepare(self, problem: Coordinates, graph: Lists) -> Self:
        if self.size is not None:
            return self
        return self.replace(
            size=1 / theory.smoothness(cast(Consensus, problem), cast(Graph, graph))
        )


class EdgeStep(Step):
    """The step 1/L_ℓ on edge ℓ, times the relaxation."""

    relaxation: Number

    def guaranteed_rate(self, problem: Coordinates, graph: Lists, floor: Floor) -> float:
        return 0.0 if floor == "newton" else _exact_rate(problem, graph, floor, self.relaxation)

    def greedy_range(self, problem: Coordinates, graph: Lists, floor: Floor) -> Range | None:
        if floor != "lipschitz":
            return None
        low, high = theory.greedy_lipschitz_rate_range(problem, graph)
        share = theory.descent_share(float(self.relaxation))
        return share * low, share * high

    def knobs(self) -> Knobs:
        return {"relaxation": relaxation(self.relaxation)}

    def init(self, problem: Coordinates, graph: Lists, point: Any) -> SetwiseState:
        return SetwiseState(point, edge_smoothness(problem, graph))

    def take(
        self, problem: Coordinates, state: SetwiseState, link: Link, delivered: bool | Array
    ) -> tuple[SetwiseState, int]:
        assert state.constants is not None
        size = elementwise_at(lambda bound: self.relaxation / bound, state.constants, link.edge)
        return _descend(problem, state, link, size * delivered), 0


class SearchedStep(Step):
    """The step of `search_step`, from `start` or by default from half the edge's estimate."""

    estimates = True
    start: Number | None = None
    estimate: Number = 1e-2

    @property
    def needs_constants(self) -> bool:
        return False

    def knobs(self) -> Knobs:
        return {"estimate": Knob(float(self.estimate), 1e-6, 1e6)}

    def details(self, graph: Lists, state: SetwiseState) -> dict[str, Array]:
        """The share of edges still at the first estimate, and the others' geometric mean."""
        assert state.constants is not None
        real = getattr(graph, "edge_mask", jnp.ones(graph.num_edges, bool))
        tried = real & (state.constants != jnp.asarray(self.estimate, state.constants.dtype))
        logs = jnp.where(tried, jnp.log(state.constants), 0)
        untried = 1 - tried.sum(dtype=logs.dtype) / real.sum()
        return {"untried_edges": untried, "mean_estimate": jnp.exp(logs.sum() / tried.sum())}

    def init(self, problem: Coordinates, graph: Lists, point: Any) -> SetwiseState:
        return SetwiseState(point, jnp.full(graph.num_edges, self.estimate, problem.dtype))

    def take(
        self, problem: Coordinates, state: SetwiseState, link: Link, delivered: bool | Array
    ) -> tuple[SetwiseState, Array]:
        assert state.constants is not None
        start = row(state.constants, link.edge) / 2 if self.start is None else self.start
        search = search_step(problem, state.point, link, start, delivered)
        constants = set_row(state.constants, link.edge, search.curvature / 2, when=search.found)
        point = state.point.accept(problem, link, search.trial)
        return state._replace(point=point, constants=constants), search.trials


class NewtonStep(Step):
    """The step W_ℓ g, times the relaxation. Unless F is quadratic, it is halved until F falls."""

    curved = True
    relaxation: Number

    def guaranteed_rate(self, problem: Coordinates, graph: Lists, floor: Floor) -> float:
        exact = cast(Consensus, problem).objectives.is_quadratic
        return _exact_rate(problem, graph, floor, self.relaxation) if exact else 0.0

    @property
    def needs_constants(self) -> bool:
        return False

    def knobs(self) -> Knobs:
        return {"relaxation": relaxation(self.relaxation)}

    def init(self, problem: Coordinates, graph: Lists, point: Any) -> SetwiseState:
        return SetwiseState(point, curvature=edge_curvature(problem, graph, point))

    def take(
        self, problem: Coordinates, state: SetwiseState, link: Link, delivered: bool | Array
    ) -> tuple[SetwiseState, ArrayLike]:
        assert state.curvature is not None
        point, length = state.point, self.relaxation * delivered
        direction = state.curvature.direction(link, point.gradient(link))
        if not state.curvature.varies_with_theta:
            trial = settled(point.try_move(problem, link, -length * direction))
            return state._replace(point=point.accept(problem, link, trial)), 0
        search = backtrack(cast(Consensus, problem), point, link, direction, length)
        return state._replace(point=point.accept(problem, link, search.trial)), search.trials


def _exact_rate(problem: Coordinates, graph: Lists, floor: Floor, relaxation: Number) -> float:
    """The rate of a step that descends on every edge, at least as far as the theorems' does."""
    if floor is None:
        return 0.0
    rate = theory.uniform_rate if floor in ("uniform", "explored") else theory.lipschitz_rate
    return theory.descent_share(float(relaxation)) * rate(problem, graph)


def _descend(problem: Coordinates, state: SetwiseState, link: Link, size: Scalar) -> SetwiseState:
    return state._replace(point=state.point.move(problem, link, -size * state.point.gradient(link)))
