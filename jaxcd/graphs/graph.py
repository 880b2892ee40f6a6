"""The `Graph` pytree, which stores neighbour lists in compressed sparse row form."""

from collections.abc import Hashable, Sequence
from dataclasses import field
from typing import Any, Self, TypeVar, cast

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxcd._arrays import Index, namespace
from jaxcd._pytree import host_only, optional
from jaxcd._xla.indexing import row
from jaxcd.errors import InputError
from jaxcd.graphs.network import Link, Lists, Network, NetworkSize

_Padded = TypeVar("_Padded", bound=Array | np.ndarray | None)


class Graph(Lists):
    """A simple, connected graph in O(n + E) memory. Two opposite arcs are one edge.

    Attributes:
        offsets: Where each node's slots begin. A node has one slot per neighbour, in edge order.
        slot_edges: The edge in each slot.
        slot_partners: The neighbour in each slot.
        edges: Both ends of each edge. The first has sign +1 in the incidence matrix.
        delays: How long each edge takes, in units of a clock's `delay`, if they differ.
        names: Each node's name in the file or networkx graph that it came from.
        arcs: If it is directed, whether each edge carries messages from its first end to its
            second, and whether it carries them back.
        weights: Each edge's mixing weight, if they are not Metropolis's.
        network: The model of link failures and noise that `NetworkModel.on` attached, if any.
    """

    slot_partners: Int[Array, " 2*E"]
    edges: Int[Array, "E 2"]
    delays: Float[Array, " E"] | None = field(default=None, kw_only=True)
    names: Sequence[Hashable] | None = host_only(default=None, kw_only=True)
    arcs: Bool[Array, "E 2"] | None = optional()
    weights: Float[Array, " E"] | None = optional()
    network: Any = optional()  # its class is in `networks`, which imports this module

    @property
    def num_edges(self) -> int:
        return self.edges.shape[-2]

    @property
    def real_edges(self) -> Index:
        """The number of edges that are not padding. Those edges come first."""
        return self.offsets[..., -1] // 2

    @property
    def edge_mask(self) -> Bool[Array, " E"]:
        """A mask that is false for the edges that only pad the graph."""
        return self.edges[..., 0] != self.edges[..., 1]

    @property
    def arc_mask(self) -> Bool[Array, "E 2"]:
        """The same as `arcs`, but also defined for an undirected graph."""
        if self.arcs is not None:
            return self.arcs
        return namespace(self.edges).stack([self.edge_mask] * 2, axis=-1)

    def link(self, node: Index, slot: Index) -> Link:
        return Link(node, row(self.slot_partners, slot), row(self.slot_edges, slot))

    def edge_link(self, edge: Index) -> Link:
        """Returns an edge as seen from its first end."""
        ends = row(self.edges, edge)
        return Link(ends[0], ends[1], edge)

    def padded_like(self, others: Sequence[NetworkSize]) -> Self:
        """Pads the graph to the largest of `others`, with loops at node 0 that no slot uses."""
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


def pad(array: _Padded, extra: int) -> _Padded:
    """Appends `extra` rows of zeros to an array. None is returned as it is."""
    if not extra or array is None:
        return array
    zeros = np.zeros((extra, *array.shape[1:]), array.dtype)
    return cast(_Padded, np.concatenate([array, zeros]))


def index_edges(edges: np.ndarray, n: int, names: Sequence[Hashable] | None = None) -> Graph:
    """Builds a graph's neighbour lists from edges that are known to be valid."""
    edges = np.ascontiguousarray(edges, dtype=np.int32)
    ends = edges.ravel()
    by_node = np.argsort(ends, kind="stable").astype(np.int32)
    degrees = np.bincount(ends, minlength=n)
    offsets = np.concatenate([[0], np.cumsum(degrees)]).astype(np.int32)
    arrays = offsets, by_node // 2, ends[by_node ^ 1], edges
    return Graph(*arrays, max_degree=int(degrees.max()), names=names)  # type: ignore[arg-type]


def stack(graphs: Sequence[Graph]) -> Graph:
    """Pads graphs to one shape and stacks them, ready for `jax.vmap`. Padding changes no run.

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
    """Returns the graphs with the most edges and the largest degree, which set the padded shape."""
    return [
        max(graphs, key=lambda graph: graph.num_edges),
        max(graphs, key=lambda graph: graph.max_degree),
    ]
