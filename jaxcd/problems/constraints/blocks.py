"""Problems that minimise f(x) + Σ h_i(x_i) subject to Σ A_i x_i = 0, where node i owns x_i."""

import abc
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from jaxcd._arrays import Flag, Index, Scalar, Vector, full_precision
from jaxcd._pytree import static
from jaxcd._xla.indexing import add_row, row, rows_at
from jaxcd.errors import InputError
from jaxcd.graphs import Graph, Network
from jaxcd.graphs.cliques import Clique
from jaxcd.problems.constraints.coupling import Blocks, Coupling
from jaxcd.problems.constraints.descent import descend, descend_with_penalty, minimise
from jaxcd.problems.problem import Errors, Problem, checked
from jaxcd.solvers import central, convexity
from jaxcd.solvers.objective import Custom
from jaxcd.solvers.penalty import Penalty


class StaleRead(NamedTuple):
    """The x that a worker read, which lacks the `missed` changes to the blocks at `nodes`."""

    x: Blocks
    nodes: Int[Array, " count"] | None = None
    missed: Float[Array, "count d"] | None = None

    def block(self, node: Index) -> Vector:
        if self.nodes is None or self.missed is None:
            return row(self.x, node)
        return row(self.x, node) - jnp.sum((self.nodes == node)[:, None] * self.missed, axis=0)

    def whole(self) -> Blocks:
        if self.nodes is None or self.missed is None:
            return self.x
        updates = self.nodes, -self.missed
        return lax.scan(lambda x, update: (add_row(x, *update), None), self.x, updates)[0]


class Constrained(Problem):
    """A problem that pairwise coordinate descent can solve.

    Attributes:
        smoothness: L_i, the Lipschitz constant of each block's gradient in that block.
    """

    smoothness: Float[Array, " n"]

    @property
    @abc.abstractmethod
    def is_composite(self) -> bool:
        """Whether the problem has a non-smooth term h."""

    def require_fit(self, graph: Network) -> None:
        if not isinstance(graph, Graph | Clique):
            raise InputError("this problem needs a graph with edges, such as graphs.clique")
        if (n := len(self.smoothness)) != (nodes := graph.n):
            raise InputError(f"the problem has {n} blocks and the graph {nodes} nodes: match them")


class BlockProblem(Constrained):
    """A constrained problem from a user's f, A and h.

    Attributes:
        penalty: The h_i, stacked over the blocks.
        shape: The shape in which `function` takes x.
    """

    start: Blocks
    coupling: Coupling
    penalty: Penalty | None
    data: PyTree
    function: Callable[..., Scalar] = static()
    shape: tuple[int, ...] = static()

    @property
    def is_composite(self) -> bool:
        return self.penalty is not None

    @abc.abstractmethod
    def smooth(self, x: Blocks) -> Scalar:
        """Returns f(x)."""

    def gradient(self, x: Blocks) -> Blocks:
        return jax.grad(self.smooth)(x)

    def partial(self, read: StaleRead, node: Index, sample: Index | None) -> Vector:
        """Returns a node's block of the gradient of f, or of the term that `sample` names."""
        return row(self.gradient(read.whole()), node)

    def value(self, point: Blocks) -> Scalar:
        point = point.reshape(self.start.shape)
        if self.penalty is None:
            return self.smooth(point)
        return self.smooth(point) + jax.vmap(lambda h, x: h.value(x))(self.penalty, point).sum()

    @checked
    def optimum(self) -> Blocks:
        metric = 1 / self.smoothness[:, None]
        return minimise(self.gradient, self.coupling, self.penalty, self.start, metric)

    def certifies(self, optimum: Blocks) -> Flag:
        """Bounds the suboptimality by Newton's decrement along the constraints, scaled by L_i."""
        metric, grad = 1 / self.smoothness[:, None], self.gradient(optimum)
        moved = descend(self.coupling, self.penalty, optimum, grad, 1.0, metric)
        moved_grad, product = jax.linearize(self.gradient, moved)
        scales = jnp.sqrt(metric)

        def projected(vector: Blocks) -> Blocks:
            return self.coupling.project(metric * vector, metric) / scales

        def curvature(shift: Blocks) -> Blocks:
            return projected(product(self.coupling.project(scales * shift, metric)))

        residual = projected(moved_grad - grad + (optimum - moved) / metric)
        bound = jnp.vdot(residual, central.solve_by_products(curvature, residual)) / 2
        bound += jnp.sum((optimum - moved) ** 2 / metric)
        return central.is_negligible(bound, self.value(optimum), self.value(self.start))

    def is_nonconvex(self, optimum: Blocks) -> Flag:
        """Tests for negative curvature in the directions that keep the constraints."""

        def along_constraints(x: Vector) -> Scalar:
            shift = x.reshape(optimum.shape) - optimum
            return self.smooth(optimum + self.coupling.project(shift, 1.0))

        point, start = optimum.ravel(), jnp.ravel(self.start)
        return convexity.has_negative_curvature(along_constraints, point, start)

    def errors(self, theta: Blocks, optimum: Blocks, *, dual: bool) -> Errors:
        """Measures the Lagrangian's gap.

        It equals F - F* on the constraints, and is not affected by rounding errors in them.
        """
        flat = Custom(self, lambda x, problem: problem.smooth(x.reshape(theta.shape)))
        gap = flat.divergence(theta.ravel(), optimum.ravel())
        if self.penalty is not None:
            grad, steps = self.gradient(optimum), 1 / self.smoothness[:, None]
            _, multiplier = descend_with_penalty(self.coupling, self.penalty, optimum, grad, steps)
            subgradient = self.coupling.adjoint(multiplier) - grad
            each = jax.vmap(lambda penalty, *points: penalty.divergence(*points))
            gap += each(self.penalty, theta, optimum, subgradient).sum()
        return Errors(gap, gap, residual=self.coupling.residual(theta))

    def details(self, theta: Blocks) -> dict[str, Array]:
        return {"x": theta, "objective": self.value(theta)}

    @full_precision
    def _call(self, x: Array, shape: tuple[int, ...], *data: PyTree) -> Scalar:
        return jnp.asarray(self.function(x.reshape(shape), *data), x.dtype)


class JointBlocks(BlockProblem):
    """f(x) = function(x). A step takes the whole gradient."""

    def smooth(self, x: Blocks) -> Scalar:
        return self._call(x, self.shape)


class SeparableBlocks(BlockProblem):
    """f(x) = Σ function(x_i, data[i]). A step touches two blocks."""

    def smooth(self, x: Blocks) -> Scalar:
        return jax.vmap(self._term)(x, self.data).sum()

    def partial(self, read: StaleRead, node: Index, sample: Index | None) -> Vector:
        return jax.grad(self._term)(read.block(node), rows_at(self.data, node))

    def _term(self, block: Vector, data: PyTree) -> Scalar:
        return self._call(block, self.shape[1:], data)


class FiniteSum(BlockProblem):
    """f(x) = the mean of function(x, data[l]) over the samples l."""

    def smooth(self, x: Blocks) -> Scalar:
        return jax.vmap(self._term, (None, 0))(x, self.data).mean()

    def partial(self, read: StaleRead, node: Index, sample: Index | None) -> Vector:
        if sample is None:
            return super().partial(read, node, sample)
        return row(jax.grad(self._term)(read.whole(), rows_at(self.data, sample)), node)

    def _term(self, x: Blocks, data: PyTree) -> Scalar:
        return self._call(x, self.shape, data)
