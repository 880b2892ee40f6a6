"""The dual F(λ) = Σ f_i*(y_i), where y_i sums λ over node i's edges with their signs."""

from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Scalar, Vector
from jaxcd._xla.indexing import dot, row
from jaxcd._xla.pairs import map_pair, transfer
from jaxcd.errors import InputError
from jaxcd.graphs import Graph, Link, Network
from jaxcd.graphs.network import set_ends
from jaxcd.kernels.argmin_cache import Argmin, ArgminCache, init_cache
from jaxcd.kernels.point import Point, Trial
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.server import Server

EdgeVectors = Float[ArrayLike, "E d"]


class DualPoint(Point[Consensus]):
    """A point λ of the dual, held as the nodes see it: y_i and θ_i = ∇f_i*(y_i).

    Gradients and moves are signed as if the node that woke were the edge's first end.

    Attributes:
        y: Each node's signed sum of λ over its edges.
        theta: Each node's primal estimate.
        memory: What the nodes keep to speed up their next argmins.
    """

    evaluations, of_nodes, bound = 2, True, "strong_convexity"
    y: Float[Array, "n d"]
    theta: Float[Array, "n d"]
    memory: ArgminCache = ArgminCache()

    @classmethod
    def first(cls, problem: Consensus, graph: Network) -> "DualPoint":
        return first_dual_point(problem, graph)

    def gradient(self, link: Link) -> Vector:
        return row(self.theta, link.node) - row(self.theta, link.partner)

    def move(self, problem: Consensus, link: Link, shift: Vector) -> Self:
        """Adds `shift` to the edge's λ, and solves both ends again."""
        y, ys = transfer(self.y, link[:2], shift)
        theta, memory = self.memory.solve_ends(problem.objectives, link, ys, self.theta)
        return self.replace(y=y, theta=theta, memory=memory)

    def try_move(self, problem: Consensus, link: Link, shift: Vector) -> Trial:
        def solve(end: Array, shift: Vector) -> Argmin:
            y, theta = row(self.y, end), row(self.theta, end)
            argmin = self.memory.solve(problem.objectives, end, y + shift, theta)
            # A shift lost in rounding must leave θ alone, or noise could prolong a search.
            return argmin._replace(theta=jnp.where(jnp.all(argmin.y == y), theta, argmin.theta))

        return _trial(*map_pair(solve, (link.node, shift), (link.partner, -shift)))

    def stay(self, link: Link) -> Trial:
        ends = [self.memory.known(row(self.y, end), row(self.theta, end)) for end in link[:2]]
        return _trial(*ends)

    def accept(self, problem: Consensus, link: Link, trial: Trial) -> Self:
        y, theta, _ = trial.rows
        memory = self.memory
        for end, *argmin in zip(link[:2], *trial.rows, strict=True):
            memory = memory.update(problem.objectives, end, Argmin(*argmin))
        y, theta = set_ends(self.y, link, *y), set_ends(self.theta, link, *theta)
        return self.replace(y=y, theta=theta, memory=memory)


def _trial(own: Argmin, other: Argmin) -> Trial:
    return Trial(own.theta - other.theta, tuple(zip(own, other, strict=True)))


@jax.jit
def local_argmin(problem: Consensus, node: ArrayLike, y: Vector, start: Vector) -> Vector:
    """Returns ∇f_i*(y) = argmin f_i(θ) - <y, θ>, by a formula or Newton's method from `start`."""
    return problem.local(node).argmin(y, start)


@jax.jit
def dual_point(problem: Consensus, graph: Graph, lam: EdgeVectors) -> DualPoint:
    """Returns every node's y and θ at λ. A scalar λ stands for that value in every entry."""
    y = _node_sums(problem, graph, lam)
    return DualPoint(y, problem.argmins(y, jnp.zeros_like(y)))


@jax.jit
def _node_sums(problem: Consensus, graph: Graph, lam: ArrayLike) -> Float[Array, "n d"]:
    shape = (graph.num_edges, problem.dim)
    if jnp.shape(lam) not in ((), shape):
        raise InputError(f"λ has shape {jnp.shape(lam)}: give one row per edge, {shape}")
    problem.require_fit(graph)
    lam = jnp.where(graph.edge_mask[:, None], jnp.broadcast_to(lam, shape), 0).astype(problem.dtype)
    zeros = jnp.zeros((graph.n, problem.dim), problem.dtype)
    return zeros.at[graph.edges[:, 0]].add(lam).at[graph.edges[:, 1]].add(-lam)


@jax.jit
def dual_objective(problem: Consensus, graph: Graph, lam: EdgeVectors) -> Scalar:
    """Returns F(λ), whose minimum is -min Σ f_i. The rows of `lam` follow `graph.edges`."""
    if problem.penalty is not None:
        raise InputError("the dual of a problem with a non-smooth term is not offered: drop it")
    point = dual_point(problem, graph, lam)
    values = jax.vmap(lambda local, theta: local.value(theta))(problem.objectives, point.theta)
    return jnp.sum(dot(point.y, point.theta) - values)


@jax.jit
def edge_gradients(problem: Consensus, graph: Graph, lam: EdgeVectors) -> Float[Array, "E d"]:
    """Returns ∇F(λ), which is θ_i - θ_j on the edge (i, j).

    >>> from jaxcd import graphs, problems
    >>> path = graphs.from_edges([(0, 1), (1, 2)])
    >>> edge_gradients(problems.averaging([1.0, 2.0, 6.0]), path, jnp.zeros((2, 1))).tolist()
    [[-1.0], [-4.0]]
    """
    theta = dual_point(problem, graph, lam).theta
    return theta[graph.edges[:, 0]] - theta[graph.edges[:, 1]]


@jax.jit
def edge_smoothness(problem: Consensus | Server, graph: Graph) -> Float[Array, " E"]:
    """Returns each edge's L_ℓ: λ_max(H_i⁻¹ + H_j⁻¹) for quadratics, or else 1/μ_i + 1/μ_j."""
    return problem.edge_smoothness(graph)


@jax.jit
def first_dual_point(problem: Consensus, graph: Graph) -> DualPoint:
    """Returns the initial point of the dual rules, with a cache for their later argmins."""
    y = _node_sums(problem, graph, 0.0 if problem.dual_init is None else problem.dual_init)
    zeros = jnp.zeros_like(y)
    memory = init_cache(problem.objectives, zeros)
    argmins = memory.solve_all(problem.objectives, y, zeros)
    return DualPoint(y, argmins.theta, memory.update_all(problem.objectives, argmins))


def shared_theta(problem: Consensus, graph: Graph) -> Float[Array, "n d"]:
    """Returns the shared initial point: 0, or if the problem names a λ, the θ that λ gives."""
    if problem.dual_init is None:
        return jnp.zeros((problem.n, problem.dim), problem.dtype)
    return dual_point(problem, graph, problem.dual_init).theta


def first_theta(problem: Consensus, graph: Graph) -> Float[Array, "n d"]:
    """Returns where primal rules start: the problem's `initial_point`, or else the shared one."""
    if problem.initial_point is None:
        return shared_theta(problem, graph)
    return jnp.asarray(problem.initial_point.theta)
