"""What every node learns from its neighbours in one synchronous round."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import namespace
from jaxcd.graphs import Graph
from jaxcd.problems.consensus import PerNodeVectors

# Bounds the memory of the vectors formed per edge.
_VALUES_AT_ONCE = 2**20


def metropolis_weights(graph: Graph) -> Float[Array, " E"]:
    """W_ij = 1 / (1 + max(d_i, d_j)) on each edge."""
    xp = namespace(graph)
    return 1 / (1 + xp.asarray(graph.degrees)[graph.edges].max(axis=1))


def disagreement(graph: Graph, x: PerNodeVectors, weights: ArrayLike = 1.0) -> PerNodeVectors:
    """Σ_j weight_ij (x_i - x_j) at every node i. With Metropolis weights it is x - Wx."""
    size = min(graph.num_edges, max(1, _VALUES_AT_ONCE // x.shape[1]))
    # Padding adds loops at node 0, along which nothing differs.
    extra = -graph.num_edges % size
    ends = jnp.pad(graph.edges, ((0, extra), (0, 0))).reshape(-1, size, 2)
    weights = jnp.broadcast_to(jnp.asarray(weights, x.dtype), graph.num_edges)

    def add(total: PerNodeVectors, edges: tuple[Array, Array]) -> tuple[PerNodeVectors, None]:
        (first, second), weight = edges[0].T, edges[1]
        flow = weight * (x[first] - x[second])
        return total.at[first].add(flow).at[second].add(-flow), None

    chunks = ends, jnp.pad(weights, (0, extra)).reshape(-1, size, 1)
    return lax.scan(add, jnp.zeros_like(x), chunks)[0]
