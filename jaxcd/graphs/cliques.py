"""The complete graph in a form that stores no edges."""

import math

import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxcd._arrays import Index, is_concrete
from jaxcd.graphs.graph import Graph
from jaxcd.graphs.lattices import require_nodes
from jaxcd.graphs.network import Link, Network


class Clique(Network):
    """A complete graph, in which a node's slots enumerate the other nodes.

    Every edge has the index -1, since real indices could exceed 32 bits.
    """

    @property
    def n(self) -> int:
        return self.max_degree + 1

    @property
    def num_edges(self) -> int:
        return math.comb(self.n, 2)

    def slots(self, node: ArrayLike) -> tuple[Index, Index]:
        return jnp.int32(0), jnp.int32(self.max_degree)

    def link(self, node: Index, slot: Index) -> Link:
        return Link(node, slot + (slot >= node), jnp.int32(-1))


def clique(n: int) -> Network:
    """Returns the complete graph in O(1) memory, for `rules.pairwise`, which has no edge state.

    >>> clique(100_000).num_edges
    4999950000
    """
    require_nodes(n)
    return Clique(max_degree=int(n) - 1)


def is_complete(graph: Network) -> bool:
    # A traced graph's padding cannot be told from its edges.
    edges = graph.real_edges if isinstance(graph, Graph) and is_concrete(graph) else graph.num_edges
    return bool(edges == math.comb(graph.n, 2))
