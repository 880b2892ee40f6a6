"""Mixing weights, and the sums over neighbours that make up one synchronous round."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxcd._arrays import PerNodeVectors, namespace
from jaxcd._xla.neighbours import inflow, laplacian_product
from jaxcd.graphs import Graph


def metropolis_weights(graph: Graph) -> Float[Array, " E"]:
    """Returns W_ij = 1 / (1 + max(d_i, d_j)) on each edge."""
    xp = namespace(graph)
    return 1 / (1 + xp.asarray(graph.degrees, float)[graph.edges].max(axis=1))


def mixing_weights(graph: Graph, up: Bool[Array, " E"] | None = None) -> Float[Array, " E"]:
    """Returns the W_ij that the graph's network puts on each edge, or 0 if it is not `up`."""
    if graph.weights is not None:
        return graph.weights if up is None else graph.weights * up
    if up is None:
        weights = metropolis_weights(graph)
    else:
        degrees = in_degrees(graph, jnp.stack([up, up], axis=1).astype(float))
        weights = up / (1 + degrees[jnp.asarray(graph.edges)].max(axis=1))
    return weights / 2 if graph.network and graph.network.weights == "lazy" else weights


def disagreement(graph: Graph, x: PerNodeVectors, weights: ArrayLike = 1.0) -> PerNodeVectors:
    """Returns Σ_j weight_ij (x_i - x_j) at every node i. With mixing weights, that is x - Wx."""
    weights = jnp.broadcast_to(jnp.asarray(weights, x.dtype), graph.num_edges)
    return laplacian_product(graph, x, weights)


def in_degrees(graph: Graph, weights: Float[Array, "E 2"]) -> Float[Array, " n"]:
    """Returns the sum of the weights on the arcs into each node."""
    return inflow(graph, jnp.ones((graph.n, 1), weights.dtype), weights)[:, 0]
