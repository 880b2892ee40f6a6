"""The dual F(λ) = Σ f_i*(y_i), where y_i sums λ over node i's edges with their signs."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Scalar, Vector, add_row, dot, row, set_row
from jaxcd._pytree import Pytree
from jaxcd.errors import InputError
from jaxcd.graphs import Graph, Link
from jaxcd.problems import Problem
from jaxcd.problems.quadratics import Quadratic

# Bounds the memory of the d × d matrices formed per edge.
_ENTRIES_AT_ONCE = 2**20


class Trial(NamedTuple):
    """A move that was tried and not yet made: the edge gradient after it, and both ends' rows."""

    gradient: Vector
    y: tuple[Vector, ...]
    theta: tuple[Vector, ...]


class DualPoint(Pytree):
    """All that the nodes need to know of λ: y_i, and θ_i = ∇f_i*(y_i).

    Gradients and moves are signed as if the node that woke were the edge's first end.
    """

    y: Float[Array, "n d"]
    theta: Float[Array, "n d"]

    def gradient(self, link: Link) -> Vector:
        return row(self.theta, link.node) - row(self.theta, link.partner)

    def move(self, problem: Problem, link: Link, shift: Vector) -> Self:
        """Add `shift` to the edge's λ, and solve both ends again."""
        # θ is computed from y as written. Were it computed from the old y, XLA could not order
        # that read before the write, and would copy y at every step.
        y = add_row(add_row(self.y, link.node, shift), link.partner, -shift)
        theta = self.theta
        for end in (link.node, link.partner):
            theta = set_row(theta, end, problem.local(end).argmin(row(y, end), row(theta, end)))
        return self.replace(y=y, theta=theta)

    def try_move(self, problem: Problem, link: Link, shift: Vector) -> Trial:
        """Find where `move` would lead, in O(1) memory."""

        def solve(end: Array, shift: Vector) -> tuple[Vector, Vector]:
            y, theta = row(self.y, end), row(self.theta, end)
            moved = y + shift
            # A shift lost in rounding must leave θ alone, or noise could prolong a search.
            unchanged = jnp.all(moved == y)
            return moved, jnp.where(unchanged, theta, problem.local(end).argmin(moved, theta))

        y, theta = zip(solve(link.node, shift), solve(link.partner, -shift), strict=True)
        return Trial(theta[0] - theta[1], y, theta)

    def stay(self, link: Link) -> Trial:
        """The trial that changes nothing."""
        y, theta = (
            (row(array, link.node), row(array, link.partner)) for array in (self.y, self.theta)
        )
        return Trial(self.gradient(link), y, theta)

    def accept(self, link: Link, trial: Trial) -> Self:
        y, theta = (
            set_row(set_row(array, link.node, rows[0]), link.partner, rows[1])
            for array, rows in ((self.y, trial.y), (self.theta, trial.theta))
        )
        return self.replace(y=y, theta=theta)

    def gap(self, problem: Problem, optimum: Vector) -> Scalar:
        """F(λ) - min F, as a sum of divergences that do not cancel."""
        each = jax.vmap(lambda local, theta: local.divergence(optimum, theta))
        return jnp.sum(each(problem.objectives, self.theta))


@jax.jit
def local_argmin(problem: Problem, node: ArrayLike, y: Vector, start: Vector) -> Vector:
    """∇f_i*(y) = argmin f_i(θ) - <y, θ>: in closed form, or by Newton's method from `start`."""
    return problem.local(node).argmin(y, start)


@jax.jit
def dual_point(problem: Problem, graph: Graph, lam: Float[ArrayLike, "E d"]) -> DualPoint:
    """Every node's y and θ at λ. A scalar λ stands for that value in every entry."""
    shape = (graph.num_edges, problem.dim)
    if jnp.shape(lam) not in ((), shape):
        raise InputError(f"λ has shape {jnp.shape(lam)}: give one row per edge, {shape}")
    require_same_nodes(problem, graph)
    lam = jnp.where(graph.edge_mask[:, None], jnp.broadcast_to(lam, shape), 0).astype(problem.dtype)
    zeros = jnp.zeros((graph.n, problem.dim), problem.dtype)
    y = zeros.at[graph.edges[:, 0]].add(lam).at[graph.edges[:, 1]].add(-lam)
    return DualPoint(
        y, jax.vmap(lambda f, y, start: f.argmin(y, start))(problem.objectives, y, zeros)
    )


@jax.jit
def dual_objective(problem: Problem, graph: Graph, lam: Float[ArrayLike, "E d"]) -> Scalar:
    """F(λ), whose minimum is -min Σ f_i. The rows of `lam` follow `graph.edges`."""
    point = dual_point(problem, graph, lam)
    values = jax.vmap(lambda local, theta: local.value(theta))(problem.objectives, point.theta)
    return jnp.sum(dot(point.y, point.theta) - values)


@jax.jit
def edge_gradients(
    problem: Problem, graph: Graph, lam: Float[ArrayLike, "E d"]
) -> Float[Array, "E d"]:
    """∇F(λ), which is θ_i - θ_j on the edge (i, j).

    >>> from jaxcd import graphs, problems
    >>> path = graphs.from_edges([(0, 1), (1, 2)])
    >>> edge_gradients(problems.averaging([1.0, 2.0, 6.0]), path, jnp.zeros((2, 1))).tolist()
    [[-1.0], [-4.0]]
    """
    theta = dual_point(problem, graph, lam).theta
    return theta[graph.edges[:, 0]] - theta[graph.edges[:, 1]]


@jax.jit
def edge_smoothness(problem: Problem, graph: Graph) -> Float[Array, " E"]:
    """Each edge's L_ℓ: λ_max(H_i⁻¹ + H_j⁻¹) for quadratics, and otherwise 1/μ_i + 1/μ_j."""
    if isinstance(problem.objectives, Quadratic):
        inverse = problem.objectives.inverse
        constants = lax.map(
            lambda ends: jnp.linalg.eigvalsh(inverse[ends[0]] + inverse[ends[1]])[-1],
            graph.edges,
            batch_size=max(1, _ENTRIES_AT_ONCE // problem.dim**2),
        )
    else:
        constants = jnp.sum(1 / known_strong_convexity(problem)[graph.edges], axis=1)
    return jnp.where(graph.edge_mask, constants, 0)


def known_strong_convexity(problem: Problem) -> Float[Array, " n"]:
    if problem.strong_convexity is None:
        raise InputError(
            "this rule needs the problem's strong_convexity: give it, or use sel or sgsel, "
            "or su or sgs with a number as their step"
        )
    return problem.strong_convexity


def require_same_nodes(problem: Problem, graph: Graph) -> None:
    if problem.n != graph.n:
        raise InputError(f"the problem has {problem.n} nodes and the graph {graph.n}: match them")
