"""Generates the undirected graphs that do not depend on a seed."""

import math

import numpy as np

from jaxcd import limits
from jaxcd._edges import sort_edges
from jaxcd.errors import ArgumentError, require_count
from jaxcd.graphs.graph import Graph, index_edges


def regular(n: int, degree: int) -> Graph:
    """Returns the ring lattice, which joins a node to its `degree // 2` nearest on each side.

    An odd degree adds the edge to the opposite node.

    >>> regular(n=32, degree=8).num_edges
    128
    """
    require_regular(n, degree)
    require_edges(n, int(n) * int(degree) // 2, "lower n or degree")
    hops = [*range(1, degree // 2 + 1), *([n // 2] if degree % 2 else [])]
    nodes = np.arange(n)[:, None]
    return _from_ends(nodes, (nodes + hops) % n, n)


def ring(n: int) -> Graph:
    """Returns the cycle on n nodes."""
    require_count("n", n, least=3)
    return regular(n, 2)


def complete(n: int) -> Graph:
    """Returns the graph in which every pair of nodes is joined."""
    require_nodes(n)
    require_edges(n, math.comb(n, 2), "lower n, or choose a sparser graph")
    return index_edges(np.stack(np.triu_indices(n, 1), axis=1), n)


def star(n: int) -> Graph:
    """Returns the graph in which node 0 is joined to every other node."""
    require_nodes(n)
    return _from_ends(np.zeros(1, int), np.arange(1, n), n)


def grid(n: int, rows: int | None = None) -> Graph:
    """Returns a rectangular grid, numbered row by row. By default it is as square as n allows."""
    nodes = _rectangle(n, rows, shortest_side=1)
    first = np.concatenate([nodes[:, :-1].ravel(), nodes[:-1].ravel()])
    second = np.concatenate([nodes[:, 1:].ravel(), nodes[1:].ravel()])
    return _from_ends(first, second, n)


def torus(n: int, rows: int | None = None) -> Graph:
    """Returns the `grid` with its opposite sides joined."""
    nodes = _rectangle(n, rows, shortest_side=3)
    return _from_ends(nodes, np.stack([np.roll(nodes, 1, axis) for axis in (0, 1)]), n)


def require_nodes(n: int) -> None:
    require_count("n", n, least=2, most=limits.NODES)


def require_edges(n: int, edges: float, hint: str, most: int = limits.EDGES) -> None:
    limits.require_within(edges, most, f"edges with n={n}", hint)


def require_regular(n: int, degree: int) -> None:
    """Checks that a connected graph of n nodes can have this degree at every node."""
    require_nodes(n)
    require_count("degree", degree)
    if degree >= n:
        raise ArgumentError("degree", degree, f"must be below n={n}; lower degree or raise n")
    if n * degree % 2:
        raise ArgumentError(
            "degree", degree, f"n * degree is odd with n={n}; make one of them even"
        )
    if degree == 1 and n > 2:
        raise ArgumentError("degree", degree, "leaves the graph disconnected; use at least 2")


def _rectangle(n: int, rows: int | None, shortest_side: int) -> np.ndarray:
    require_nodes(n)
    if rows is None:
        rows = next(side for side in range(math.isqrt(n), 0, -1) if n % side == 0)
    require_count("rows", rows)
    if n % rows:
        raise ArgumentError("rows", rows, f"must divide n={n}")
    if min(rows, n // rows) < shortest_side:
        raise ArgumentError(
            "n", n, f"gives {rows} x {n // rows} nodes; choose sides of at least {shortest_side}"
        )
    return np.arange(n).reshape(rows, -1)


def _from_ends(first: np.ndarray, second: np.ndarray, n: int) -> Graph:
    return index_edges(sort_edges(np.stack(np.broadcast_arrays(first, second), axis=-1)), n)


def star_ring(n: int) -> Graph:
    """Returns the ring with node 0 also joined to every other (Reddi et al., Section 6.1).

    >>> star_ring(6).degrees.tolist()
    [5, 2, 3, 3, 3, 2]
    """
    return _with_tree(ring(n), np.zeros(n - 1, int))


def tree_ring(n: int) -> Graph:
    """Returns the ring with each node i also joined to its parent in a binary tree, (i - 1) // 2.

    It is from Reddi et al., Section 6.1.

    >>> tree_ring(7).degrees.tolist()
    [3, 4, 5, 3, 3, 3, 3]
    """
    return _with_tree(ring(n), np.arange(n - 1) // 2)


def _with_tree(cycle: Graph, parents: np.ndarray) -> Graph:
    tree = np.column_stack([parents, np.arange(1, cycle.n)])
    return index_edges(sort_edges(np.concatenate([cycle.edges, tree])), cycle.n)
