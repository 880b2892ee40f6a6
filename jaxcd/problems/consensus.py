"""The sum of the nodes' private functions of one shared θ."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Scalar, Vector, dot, namespace, row
from jaxcd._pytree import static
from jaxcd.errors import InputError
from jaxcd.graphs import Graph, Network
from jaxcd.problems.objective import Objective
from jaxcd.problems.problem import Errors, Problem

PerNodeVectors = Float[Array, "n d"]

# Bounds the memory of the d × d matrices formed per edge.
_ENTRIES_AT_ONCE = 2**20


class Consensus(Problem):
    """Minimise Σ f_i(θ), where only node i knows f_i.

    Attributes:
        objectives: Every f_i, stacked along the first axis.
        strong_convexity: Each node's μ_i, or None if unknown.
        smoothness: Each node's M_i, or None if unknown.
        n: The number of nodes.
        dual_init: λ at the start, as one number or a row per edge. Primal rules start from the θ
            that it gives. Without it, dual rules start from λ = 0 and primal ones from θ = 0.
    """

    objectives: Objective
    strong_convexity: Float[Array, " n"] | None
    smoothness: Float[Array, " n"] | None
    n: int = static()
    dual_init: Array | None = None

    def require_fit(self, graph: Network) -> None:
        if not isinstance(graph, Graph):
            raise InputError("this problem needs a graph with edges, such as graphs.regular")
        if self.n != graph.n:
            raise InputError(f"the problem has {self.n} nodes and the graph {graph.n}: match them")

    def local(self, node: ArrayLike) -> Objective:
        """The function of one node."""
        return jax.tree.map(lambda leaf: row(leaf, node), self.objectives)

    def gradients(self, theta: PerNodeVectors) -> PerNodeVectors:
        """∇f_i(θ_i) at every node."""
        return jax.vmap(lambda local, own: local.gradient(own))(self.objectives, theta)

    def argmins(self, y: PerNodeVectors, start: PerNodeVectors) -> PerNodeVectors:
        """∇f_i*(y_i) at every node."""
        return jax.vmap(lambda local, *own: local.argmin(*own))(self.objectives, y, start)

    def value(self, point: Vector) -> Scalar:
        return jnp.sum(jax.vmap(lambda local: local.value(point))(self.objectives))

    @jax.jit
    def optimum(self) -> Vector:
        return self.objectives.pooled_argmin(jnp.zeros(self.dim, self.dtype))

    def errors(self, theta: PerNodeVectors, optimum: Vector, *, dual: bool) -> Errors:
        """Both gaps are sums of Bregman divergences, which do not cancel near the optimum."""
        primal = jax.vmap(lambda local, own: local.divergence(own, optimum))
        gap = suboptimality = jnp.sum(primal(self.objectives, theta))
        if dual and not self.objectives.is_quadratic:
            reverse = jax.vmap(lambda local, own: local.divergence(optimum, own))
            gap = jnp.sum(reverse(self.objectives, theta))
        spread = theta - theta.mean(axis=0)
        return Errors(gap, suboptimality, consensus=dot(spread, spread).mean())

    def details(self, theta: PerNodeVectors) -> dict[str, Array]:
        return {"mean_theta": theta.mean(axis=0)}

    def edge_smoothness(self, graph: Graph) -> Float[Array, " E"]:
        """Each edge's L_ℓ: λ_max(H_i⁻¹ + H_j⁻¹) for quadratics, and otherwise 1/μ_i + 1/μ_j."""
        xp = namespace(self, graph)
        inverse = getattr(self.objectives, "inverse", None)
        if inverse is None:
            if self.strong_convexity is None:
                raise InputError("L_ℓ needs the problem's strong_convexity: give it")
            constants = (1 / xp.asarray(self.strong_convexity)[graph.edges]).sum(axis=1)
            return xp.where(graph.edge_mask, constants, 0)

        def largest(ends: Array) -> Array:
            return xp.linalg.eigvalsh(xp.asarray(inverse)[ends].sum(axis=-3))[..., -1]

        size = max(1, _ENTRIES_AT_ONCE // self.dim**2)
        if xp is jnp:
            constants = lax.map(largest, graph.edges, batch_size=size)
        else:
            firsts = range(0, graph.num_edges, size)
            constants = np.concatenate([largest(graph.edges[at : at + size]) for at in firsts])
        return xp.where(graph.edge_mask, constants, 0)
