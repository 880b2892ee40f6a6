"""Generates directed graphs, whose links may carry messages one way only."""

import random

import numpy as np

from jaxcd import limits
from jaxcd._edges import edge_positions, sort_edges
from jaxcd.errors import require_count
from jaxcd.graphs.graph import Graph, index_edges
from jaxcd.graphs.lattices import require_edges, require_nodes


def directed_ring(n: int) -> Graph:
    """Returns the directed cycle, in which node i sends only to node i + 1."""
    require_count("n", n, least=3)
    return _circulant(n, [1])


def exponential(n: int) -> Graph:
    """Returns the graph in which node i sends to i + 1, i + 2, i + 4 and so on, modulo n.

    >>> int(exponential(8).arcs.sum())
    24
    """
    require_nodes(n)
    return _circulant(n, [2**power for power in range((int(n) - 1).bit_length())])


def random_digraph(n: int, degree: int, *, seed: int = 0) -> Graph:
    """Returns a graph in which each node sends to `degree` random others.

    One of them is the node's successor on a cycle through all nodes, so the graph is strongly
    connected.
    """
    require_nodes(n)
    require_count("degree", degree, most=n - 1)
    require_count("seed", seed, least=0)
    require_edges(n, int(n) * int(degree), "lower n or degree", limits.RANDOM_EDGES)
    rng = random.Random(int(seed))
    cycle = np.array(rng.sample(range(n), n))
    hops = np.array([[1, *rng.sample(range(2, n), degree - 1)] for _ in range(n)])
    return _from_targets(cycle, cycle[(np.arange(n)[:, None] + hops) % n])


def arcs_along(edges: np.ndarray, pairs: np.ndarray) -> np.ndarray | None:
    """Returns `Graph.arcs` for sorted `edges` and (source, target) pairs, or None if undirected."""
    arcs = np.zeros(edges.shape, bool)
    arcs[edge_positions(edges, pairs), (pairs[:, 0] > pairs[:, 1]).astype(int)] = True
    return None if arcs.all() else arcs


def pairs_of(graph: Graph) -> np.ndarray:
    """Returns the source and target of every arc. An undirected edge gives two arcs."""
    edges = np.asarray(graph.edges)
    return np.stack([edges, edges[:, ::-1]], axis=1)[np.asarray(graph.arc_mask)]


def _circulant(n: int, hops: list[int]) -> Graph:
    require_edges(n, int(n) * len(hops), "lower n")
    nodes = np.arange(n)
    return _from_targets(nodes, (nodes[:, None] + hops) % n)


def _from_targets(sources: np.ndarray, targets: np.ndarray) -> Graph:
    pairs = np.column_stack([sources.repeat(targets.shape[1]), targets.ravel()])
    edges = sort_edges(pairs)
    return index_edges(edges, len(sources)).replace(arcs=arcs_along(edges, pairs))
