"""How far a setwise rule moves along the edge that it picked."""

import abc
from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Scalar, namespace, row, set_row
from jaxcd._pytree import Pytree
from jaxcd.graphs import Graph, Link
from jaxcd.graphs.spectrum import largest_eigenvalue
from jaxcd.kernels.dual import DualPoint, edge_smoothness, known_strong_convexity
from jaxcd.kernels.search import search_step
from jaxcd.problems import Problem

FIRST_ESTIMATE = 1e-2


class SetwiseState(NamedTuple):
    """The point, each edge's L_ℓ or its estimate if needed, and the step if all edges share one."""

    point: DualPoint
    constants: Float[Array, " E"] | None = None
    size: Scalar | None = None


class Step(Pytree, abc.ABC):
    def prepare(self, problem: Problem, graph: Graph) -> "Step":
        return self

    @abc.abstractmethod
    def init(self, problem: Problem, graph: Graph, point: DualPoint) -> SetwiseState: ...

    @abc.abstractmethod
    def take(
        self, problem: Problem, state: SetwiseState, link: Link
    ) -> tuple[SetwiseState, ArrayLike]:
        """Move along the link, and count the vectors sent beyond the first exchange."""


class FixedStep(Step):
    """One step η for all edges: `size`, or by default 1 / max L_ℓ."""

    size: ArrayLike | None = None

    def init(self, problem: Problem, graph: Graph, point: DualPoint) -> SetwiseState:
        size = 1 / edge_smoothness(problem, graph).max() if self.size is None else self.size
        return SetwiseState(point, size=jnp.asarray(size, problem.dtype))

    def take(self, problem: Problem, state: SetwiseState, link: Link) -> tuple[SetwiseState, int]:
        assert state.size is not None
        return _descend(problem, state, link, state.size), 0


class GlobalStep(FixedStep):
    """The theorems' step 1/L, where L = γ_max / μ_min is the smoothness of the whole dual."""

    def prepare(self, problem: Problem, graph: Graph) -> Self:
        if self.size is not None:
            return self
        lowest = known_strong_convexity(problem)
        return self.replace(size=namespace(lowest).min(lowest) / largest_eigenvalue(graph))


class EdgeStep(Step):
    """The step 1/L_ℓ on edge ℓ."""

    def init(self, problem: Problem, graph: Graph, point: DualPoint) -> SetwiseState:
        return SetwiseState(point, edge_smoothness(problem, graph))

    def take(self, problem: Problem, state: SetwiseState, link: Link) -> tuple[SetwiseState, int]:
        assert state.constants is not None
        return _descend(problem, state, link, 1 / row(state.constants, link.edge)), 0


class SearchedStep(Step):
    """The step of `search_step`, from `start` or by default from half the edge's estimate."""

    start: ArrayLike | None = None

    def init(self, problem: Problem, graph: Graph, point: DualPoint) -> SetwiseState:
        return SetwiseState(point, jnp.full(graph.num_edges, FIRST_ESTIMATE, problem.dtype))

    def take(self, problem: Problem, state: SetwiseState, link: Link) -> tuple[SetwiseState, Array]:
        assert state.constants is not None
        estimate = row(state.constants, link.edge)
        start = estimate / 2 if self.start is None else self.start
        search = search_step(problem, state.point, link, start)
        estimate = jnp.where(search.found, search.curvature / 2, estimate)
        point = state.point.accept(link, search.trial)
        return SetwiseState(point, set_row(state.constants, link.edge, estimate)), 2 * search.trials


def _descend(problem: Problem, state: SetwiseState, link: Link, size: Scalar) -> SetwiseState:
    return state._replace(point=state.point.move(problem, link, -size * state.point.gradient(link)))
