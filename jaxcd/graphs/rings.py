"""Rings with shortcuts (Reddi et al., Section 6.1)."""

import numpy as np

from jaxcd.graphs.graph import Graph, index_edges, sort_edges
from jaxcd.graphs.lattices import ring


def star_ring(n: int) -> Graph:
    """The ring, with node 0 also joined to every other.

    >>> star_ring(6).degrees.tolist()
    [5, 2, 3, 3, 3, 2]
    """
    return _with_tree(ring(n), np.zeros(n - 1, int))


def tree_ring(n: int) -> Graph:
    """The ring, with each node i also joined to its parent in a binary tree, (i - 1) // 2.

    >>> tree_ring(7).degrees.tolist()
    [3, 4, 5, 3, 3, 3, 3]
    """
    return _with_tree(ring(n), np.arange(n - 1) // 2)


def _with_tree(cycle: Graph, parents: np.ndarray) -> Graph:
    tree = np.column_stack([parents, np.arange(1, cycle.n)])
    return index_edges(sort_edges(np.concatenate([cycle.edges, tree])), cycle.n)
