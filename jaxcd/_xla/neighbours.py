"""Weighted sums over each node's neighbours.

A CPU loops over the edges. On a GPU each node gathers from its neighbours, which takes one kernel
and no atomic sums. If the degrees are too uneven for that, the edges scatter instead.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Protocol

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxcd._arrays import Index, PerNodeVectors
from jaxcd._xla.forms import gpu_form
from jaxcd._xla.indexing import add_row, row
from jaxcd._xla.native import looped_on_cpu

_Edges = tuple[Int[Array, "E 2"], Float[Array, "E ..."]]
# Maps an edge's weights and the rows of its two ends to what each end gains.
_Flows = Callable[[Array, Array, Array], tuple[Array, Array]]

# This bounds the memory of the vectors that are formed for each edge.
_VALUES_AT_ONCE = 2**20
# Padding all lists of neighbours to the longest may make them this many times longer.
_MAX_PADDING = 8


@dataclasses.dataclass(frozen=True, match_args=False)  # this makes the fields read-only
class Adjacency(Protocol):
    """The fields of a `Graph` that these sums read."""

    max_degree: int
    edges: Array
    offsets: Array
    slot_edges: Array
    slot_partners: Array


def laplacian_product(graph: Adjacency, x: PerNodeVectors, weights: Float[Array, " E"]) -> Array:
    """Returns Σ_j weight_ij (x_i - x_j) at every node i."""
    if not _gathers(graph, len(x)):
        return _laplacian_by_edges((graph.edges, weights), x)
    _, partners, edges = _padded_lists(graph, len(x))
    return jnp.sum(weights[edges][..., None] * (x - x.at[partners].get(mode="clip")), axis=0)


def inflow(graph: Adjacency, x: PerNodeVectors, weights: Float[Array, "E 2"]) -> Array:
    """Returns Σ_j weight_ji x_j at every node i. The weights are laid out as `Graph.arcs` is."""
    if not _gathers(graph, len(x)):
        return _inflow_by_edges((graph.edges, weights), x)
    real, partners, edges = _padded_lists(graph, len(x))
    goes_forth = jnp.asarray(graph.edges)[edges, 0] == partners
    shares = real * jnp.where(goes_forth, weights[edges, 0], weights[edges, 1])
    return jnp.sum(shares[..., None] * x.at[partners].get(mode="clip"), axis=0)


def _gathers(graph: Adjacency, n: int) -> bool:
    return gpu_form.value and n * graph.max_degree <= _MAX_PADDING * 2 * len(graph.edges)


def _padded_lists(graph: Adjacency, n: int) -> tuple[Array, Array, Array]:
    """Returns which slots are real, their partners and their edges, with a column for each node.

    In a slot that only pads, the partner is the node itself.
    """
    offsets, nodes = jnp.asarray(graph.offsets), jnp.arange(n, dtype=jnp.int32)
    slots = offsets[:-1] + jnp.arange(graph.max_degree, dtype=jnp.int32)[:, None]
    real, slots = slots < offsets[1:], jnp.minimum(slots, offsets[1:] - 1)
    partners = jnp.where(real, jnp.asarray(graph.slot_partners)[slots], nodes)
    return real, partners, jnp.asarray(graph.slot_edges)[slots]


def _differences(weight: Array, first: Array, second: Array) -> tuple[Array, Array]:
    flow = weight * (first - second)
    return flow, -flow


def _weighted_copies(weights: Array, first: Array, second: Array) -> tuple[Array, Array]:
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

    def add(total: Array, chunk: _Edges) -> tuple[Array, None]:
        (first, second), weight = chunk[0].T, chunk[1]
        gains = flows(weight.T, x[first].T, x[second].T)
        return total.at[first].add(gains[0].T).at[second].add(gains[1].T), None

    def in_chunks(table: Array) -> Array:  # padding adds loops of weight 0 at node 0
        widths = [(0, -len(ends) % size)] + [(0, 0)] * (table.ndim - 1)
        return jnp.pad(table, widths).reshape(-1, size, *table.shape[1:])

    return lax.scan(add, jnp.zeros_like(x), (in_chunks(ends), in_chunks(weights)))[0]


_laplacian_by_edges, _inflow_by_edges = (
    looped_on_cpu(functools.partial(_edge_by_edge, flows), functools.partial(_scattered, flows))
    for flows in (_differences, _weighted_copies)
)
