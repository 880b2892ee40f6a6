"""The dual F(λ) = Σ f_i*(y_i), where y_i sums λ over node i's edges with their signs."""

from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Scalar, Vector, add_row, dot, row, set_row
from jaxcd.errors import InputError
from jaxcd.graphs import Graph, Link
from jaxcd.graphs.network import set_ends
from jaxcd.kernels.point import Point, Trial
from jaxcd.problems.consensus import Consensus
from jaxcd.problems.server import Server


class DualPoint(Point):
    """All that the nodes need to know of λ: y_i, and θ_i = ∇f_i*(y_i).

    Gradients and moves are signed as if the node that woke were the edge's first end.
    """

    evaluations = 2
    y: Float[Array, "n d"]
    theta: Float[Array, "n d"]

    def gradient(self, link: Link) -> Vector:
        return row(self.theta, link.node) - row(self.theta, link.partner)

    def move(self, problem: Consensus, link: Link, shift: Vector) -> Self:
        """Add `shift` to the edge's λ, and solve both ends again."""
        # θ is computed from y as written. Were it computed from the old y, XLA could not order
        # that read before the write, and would copy y at every step.
        y = add_row(add_row(self.y, link.node, shift), link.partner, -shift)
        theta = self.theta
        for end in (link.node, link.partner):
            theta = set_row(theta, end, problem.local(end).argmin(row(y, end), row(theta, end)))
        return self.replace(y=y, theta=theta)

    def try_move(self, problem: Consensus, link: Link, shift: Vector) -> Trial:
        def solve(end: Array, shift: Vector) -> tuple[Vector, Vector]:
            y, theta = row(self.y, end), row(self.theta, end)
            moved = y + shift
            # A shift lost in rounding must leave θ alone, or noise could prolong a search.
            unchanged = jnp.all(moved == y)
            return moved, jnp.where(unchanged, theta, problem.local(end).argmin(moved, theta))

        y, theta = zip(solve(link.node, shift), solve(link.partner, -shift), strict=True)
        return Trial(theta[0] - theta[1], (y, theta))

    def stay(self, link: Link) -> Trial:
        y, theta = (
            (row(array, link.node), row(array, link.partner)) for array in (self.y, self.theta)
        )
        return Trial(self.gradient(link), (y, theta))

    def accept(self, problem: Consensus, link: Link, trial: Trial) -> Self:
        y, theta = (
            set_ends(array, link, *rows)
            for array, rows in zip((self.y, self.theta), trial.rows, strict=True)
        )
        return self.replace(y=y, theta=theta)


@jax.jit
def local_argmin(problem: Consensus, node: ArrayLike, y: Vector, start: Vector) -> Vector:
    """∇f_i*(y) = argmin f_i(θ) - <y, θ>: in closed form, or by Newton's method from `start`."""
    return problem.local(node).argmin(y, start)


@jax.jit
def dual_point(problem: Consensus, graph: Graph, lam: Float[ArrayLike, "E d"]) -> DualPoint:
    """Every node's y and θ at λ. A scalar λ stands for that value in every entry."""
    shape = (graph.num_edges, problem.dim)
    if jnp.shape(lam) not in ((), shape):
        raise InputError(f"λ has shape {jnp.shape(lam)}: give one row per edge, {shape}")
    problem.require_fit(graph)
    lam = jnp.where(graph.edge_mask[:, None], jnp.broadcast_to(lam, shape), 0).astype(problem.dtype)
    zeros = jnp.zeros((graph.n, problem.dim), problem.dtype)
    y = zeros.at[graph.edges[:, 0]].add(lam).at[graph.edges[:, 1]].add(-lam)
    return DualPoint(y, problem.argmins(y, zeros))


@jax.jit
def dual_objective(problem: Consensus, graph: Graph, lam: Float[ArrayLike, "E d"]) -> Scalar:
    """F(λ), whose minimum is -min Σ f_i. The rows of `lam` follow `graph.edges`."""
    if problem.penalty is not None:
        raise InputError("the dual of a problem with a non-smooth term is not offered: drop it")
    point = dual_point(problem, graph, lam)
    values = jax.vmap(lambda local, theta: local.value(theta))(problem.objectives, point.theta)
    return jnp.sum(dot(point.y, point.theta) - values)


@jax.jit
def edge_gradients(
    problem: Consensus, graph: Graph, lam: Float[ArrayLike, "E d"]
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
def edge_smoothness(problem: Consensus | Server, graph: Graph) -> Float[Array, " E"]:
    """Each edge's L_ℓ: λ_max(H_i⁻¹ + H_j⁻¹) for quadratics, and otherwise 1/μ_i + 1/μ_j."""
    return problem.edge_smoothness(graph)


def first_dual_point(problem: Consensus, graph: Graph) -> DualPoint:
    """Where the dual rules start."""
    return dual_point(problem, graph, 0.0 if problem.dual_init is None else problem.dual_init)


def first_theta(problem: Consensus, graph: Graph) -> Float[Array, "n d"]:
    """Where the primal rules start: at 0, or if the problem names a λ, where the dual rules do."""
    if problem.dual_init is None:
        return jnp.zeros((problem.n, problem.dim), problem.dtype)
    return first_dual_point(problem, graph).theta
