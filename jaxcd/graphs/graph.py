"""The graph as a pytree of compressed neighbour lists."""

from collections.abc import Sequence
from dataclasses import field
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxcd._arrays import Index, namespace
from jaxcd._pytree import host_only, optional
from jaxcd._xla.indexing import row
from jaxcd.errors import InputError
from jaxcd.graphs.network import Link, Lists, Network


class Graph(Lists):
    """A simple, connected graph in O(n + E) memory. Two opposite arcs are one edge.

    Attributes:
        offsets: Where each node's slots begin. It has one per neighbour, in edge order.
        slot_edges: The edge in each slot.
        slot_partners: The neighbour in each slot.
        edges: Both ends of each edge. The first has sign +1 in the incidence matrix.
        delays: How long each edge takes, in units of a clock's `delay`, if they differ.
        names: Each node's name in the file or networkx graph that it came from.
        arcs: If it is directed, whether each edge carries messages from its first end to its
            second, and whether it carries them back.
        weights: Each edge's mixing weight, if they are not Metropolis's.
        network: What `NetworkModel.on` left: which links are up in a step, and their noise.
    """

    slot_partners: Int[Array, " 2*E"]
    edges: Int[Array, "E 2"]
    delays: Float[Array, " E"] | None = field(default=None, kw_only=True)
    names: Sequence[Any] | None = host_only(default=None, kw_only=True)
    arcs: Bool[Array, "E 2"] | None = optional()
    weights: Float[Array, " E"] | None = optional()
    network: Any = optional()

    @property
    def num_edges(self) -> int:
        return self.edges.shape[-2]

    @property
    def real_edges(self) -> Index:
        """How many edges are not padding. They come first."""
        return self.offsets[..., -1] // 2

    @property
    def edge_mask(self) -> Bool[Array, " E"]:
        """False for the edges that only pad the graph."""
        return self.edges[..., 0] != self.edges[..., 1]

    @property
    def arc_mask(self) -> Bool[Array, "E 2"]:
        """`arcs`, for an undirected graph too."""
        if self.arcs is not None:
            return self.arcs
        return namespace(self.edges).stack([self.edge_mask] * 2, axis=-1)

    def link(self, node: Index, slot: Index) -> Link:
        return Link(node, row(self.slot_partners, slot), row(self.slot_edges, slot))

    def edge_link(self, edge: Index) -> Link:
        """An edge as seen from its first end."""
        ends = row(self.edges, edge)
        return Link(ends[0], ends[1], edge)

    def padded_like(self, others: Sequence[Any]) -> Self:
        """Grow by loops at node 0 that no slot refers to."""
        extra = max(graph.num_edges for graph in others) - self.num_edges
        return self.replace(
            edges=pad(self.edges, extra),
            delays=pad(self.delays, extra),
            arcs=pad(self.arcs, extra),
            weights=pad(self.weights, extra),
            network=self.network and self.network.padded(extra),
            slot_partners=pad(self.slot_partners, 2 * extra),
            slot_edges=pad(self.slot_edges, 2 * extra),
            max_degree=max(graph.max_degree for graph in others),
        )


def pad(array: Any, extra: int) -> Any:
    """Append `extra` rows of zeros."""
    if not extra or array is None:
        return array
    return np.concatenate([array, np.zeros((extra, *array.shape[1:]), array.dtype)])


def index_edges(edges: np.ndarray, n: int, names: Sequence[Any] | None = None) -> Graph:
    """Build the neighbour lists of edges that are known to be valid."""
    edges = np.ascontiguousarray(edges, dtype=np.int32)
    ends = edges.ravel()
    by_node = np.argsort(ends, kind="stable").astype(np.int32)
    degrees = np.bincount(ends, minlength=n)
    offsets = np.concatenate([[0], np.cumsum(degrees)]).astype(np.int32)
    arrays: Any = (offsets, by_node // 2, ends[by_node ^ 1], edges)
    return Graph(*arrays, max_degree=int(degrees.max()), names=names)


def stack(graphs: Sequence[Graph]) -> Graph:
    """Pad graphs to one shape and stack them, ready for `jax.vmap`. Padding changes no run.

    >>> from jaxcd import graphs
    >>> graphs.stack([graphs.regular(32, degree) for degree in (4, 8)]).edges.shape
    (2, 128, 2)
    """
    sizes = sorted({graph.n for graph in graphs})
    if len(sizes) != 1:
        raise InputError(f"graphs of {sizes} nodes cannot be stacked: stack one size at a time")
    extremes = largest(graphs)
    padded = [graph.padded_like(extremes) for graph in graphs]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *padded)


def largest(graphs: Sequence[Network]) -> list[Network]:
    """The few graphs that decide the padded shape of all."""
    return [
        max(graphs, key=lambda graph: graph.num_edges),
        max(graphs, key=lambda graph: graph.max_degree),
    ]
