"""What every node learns from its neighbours in one synchronous round."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxcd._arrays import Index, namespace
from jaxcd._xla.forms import gpu_form
from jaxcd._xla.indexing import add_row, row
from jaxcd._xla.native import looped_on_cpu
from jaxcd.graphs import Graph
from jaxcd.problems.consensus.problem import PerNodeVectors

_Edges = tuple[Int[Array, "E 2"], Float[Array, "E ..."]]
# Maps an edge's weights and the rows of its two ends to what each end gains.
_Flows = Callable[[Array, Array, Array], tuple[Array, Array]]

# Bounds the memory of the vectors formed per edge.
_VALUES_AT_ONCE = 2**20
# How many times longer the lists of neighbours may get when all are padded to the longest.
_MOST_PADDING = 8


def metropolis_weights(graph: Graph) -> Float[Array, " E"]:
    """W_ij = 1 / (1 + max(d_i, d_j)) on each edge."""
    xp = namespace(graph)
    return 1 / (1 + xp.asarray(graph.degrees, float)[graph.edges].max(axis=1))


def mixing_weights(graph: Graph, up: Bool[Array, " E"] | None = None) -> Any:
    """W_ij on each edge, as the graph's network has them, and 0 on those that are not `up`."""
    if graph.weights is not None:
        return graph.weights if up is None else graph.weights * up
    if up is None:
        weights = metropolis_weights(graph)
    else:
        degrees = in_degrees(graph, jnp.stack([up, up], axis=1).astype(float))
        weights = up / (1 + degrees[jnp.asarray(graph.edges)].max(axis=1))
    return weights / 2 if graph.network and graph.network.weights == "lazy" else weights


def disagreement(graph: Graph, x: PerNodeVectors, weights: ArrayLike = 1.0) -> PerNodeVectors:
    """Σ_j weight_ij (x_i - x_j) at every node i. With Metropolis weights it is x - Wx."""
    weights = jnp.broadcast_to(jnp.asarray(weights, x.dtype), graph.num_edges)
    if not _gathers(graph):
        return _laplacian((graph.edges, weights), x)
    _, partners, edges = _neighbours(graph)
    return jnp.sum(weights[edges][..., None] * (x - x.at[partners].get(mode="clip")), axis=0)


def inflow(graph: Graph, x: PerNodeVectors, weights: Float[Array, "E 2"]) -> PerNodeVectors:
    """Σ_j weight_ji x_j at every node i. The weights are laid out as `Graph.arcs` is."""
    if not _gathers(graph):
        return _inflow((graph.edges, weights), x)
    real, partners, edges = _neighbours(graph)
    goes_forth = jnp.asarray(graph.edges)[edges, 0] == partners
    shares = real * jnp.where(goes_forth, weights[edges, 0], weights[edges, 1])
    return jnp.sum(shares[..., None] * x.at[partners].get(mode="clip"), axis=0)


def in_degrees(graph: Graph, weights: Float[Array, "E 2"]) -> Float[Array, " n"]:
    """The sum of the weights on the arcs into each node."""
    return inflow(graph, jnp.ones((graph.n, 1), weights.dtype), weights)[:, 0]


def _gathers(graph: Graph) -> bool:
    """On a GPU each node reads its neighbours: one kernel, and no atomic sums."""
    return gpu_form.value and graph.n * graph.max_degree <= _MOST_PADDING * 2 * graph.num_edges


def _neighbours(graph: Graph) -> tuple[Array, Array, Array]:
    """A column for each node: which slots are real, their partners or else itself, their edges."""
    offsets, nodes = jnp.asarray(graph.offsets), jnp.arange(graph.n, dtype=jnp.int32)
    slots = offsets[:-1] + jnp.arange(graph.max_degree, dtype=jnp.int32)[:, None]
    real, slots = slots < offsets[1:], jnp.minimum(slots, offsets[1:] - 1)
    partners = jnp.where(real, jnp.asarray(graph.slot_partners)[slots], nodes)
    return real, partners, jnp.asarray(graph.slot_edges)[slots]


def _evening_out(weight: Array, first: Array, second: Array) -> tuple[Array, Array]:
    flow = weight * (first - second)
    return flow, -flow


def _passing_on(weights: Array, first: Array, second: Array) -> tuple[Array, Array]:
    return weights[1] * second, weights[0] * first


def _edge_by_edge(flows: _Flows, edges: _Edges, x: Array) -> Array:
    ends, weights = edges

    def add(edge: Index, total: Array) -> Array:
        first, second = row(ends, edge)
        gains = flows(row(weights, edge), row(x, first), row(x, second))
        return add_row(add_row(total, first, gains[0]), second, gains[1])

    return lax.fori_loop(0, ends.shape[0], add, jnp.zeros_like(x))


def _scattered(flows: _Flows, edges: _Edges, x: Array) -> Array:
    ends, weights = edges
    size = min(len(ends), max(1, _VALUES_AT_ONCE // x[0].size))
    # Padding adds loops at node 0, of weight 0.
    extra = -len(ends) % size

    def add(total: Array, chunk: _Edges) -> tuple[Array, None]:
        (first, second), weight = chunk[0].T, chunk[1]
        gains = flows(weight.T, x[first].T, x[second].T)
        return total.at[first].add(gains[0].T).at[second].add(gains[1].T), None

    def in_chunks(table: Array) -> Array:
        widths = [(0, extra)] + [(0, 0)] * (table.ndim - 1)
        return jnp.pad(table, widths).reshape(-1, size, *table.shape[1:])

    return lax.scan(add, jnp.zeros_like(x), (in_chunks(ends), in_chunks(weights)))[0]


_laplacian, _inflow = (
    looped_on_cpu(functools.partial(_edge_by_edge, flows), functools.partial(_scattered, flows))
    for flows in (_evening_out, _passing_on)
)
