"""Generates random graphs, each of which is redrawn until it is connected."""

import math
import random
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from jaxcd import limits
from jaxcd._edges import sort_edges
from jaxcd.errors import ArgumentError, InputError, require_count, require_number
from jaxcd.graphs.graph import Graph, index_edges
from jaxcd.graphs.lattices import require_edges, require_nodes, require_regular

if TYPE_CHECKING:
    import networkx as nx

# Large graphs get fewer draws, so that a hopeless setting is refused in seconds.
_MAX_DRAWS, _MIN_DRAWS, _MAX_NODES_DRAWN = 1000, 3, 200_000
# Draws a graph, as an array of edges or as a networkx graph.
_Draw = Callable[[random.Random], "np.ndarray | nx.Graph"]


def random_regular(n: int, degree: int, *, seed: int = 0) -> Graph:
    """Returns a random graph in which every node has the same degree."""
    require_regular(n, degree)
    _require_drawable(n, n / 2 * degree, "degree")
    return _first_connected(lambda rng: _draw_regular(n, degree, rng), n, seed, "raise degree")


def erdos_renyi(n: int, p: float = 0.1, *, seed: int = 0) -> Graph:
    """Returns a random graph in which each pair of nodes is joined with probability p."""
    import networkx as nx

    require_nodes(n)
    require_number("p", p, above=0, most=1)
    _require_drawable(n, p * math.comb(n, 2), "graph.p")
    hint = f"raise graph.p from {p} to about {min(1, 1.5 * math.log(n) / n):.2g}"
    return _first_connected(lambda rng: nx.fast_gnp_random_graph(n, p, rng), n, seed, hint)


def small_world(n: int, degree: int, p: float = 0.1, *, seed: int = 0) -> Graph:
    """Returns a Watts-Strogatz graph: a ring lattice with each edge rewired with probability p."""
    import networkx as nx

    require_regular(n, degree)
    _require_drawable(n, n / 2 * degree, "degree")
    require_number("p", p, least=0, most=1)
    if degree % 2:
        raise ArgumentError("degree", degree, "must be even for a small-world graph")
    hint = "raise degree or lower graph.p"
    return _first_connected(lambda rng: nx.watts_strogatz_graph(n, degree, p, rng), n, seed, hint)


def scale_free(n: int, attach: int = 2, *, seed: int = 0) -> Graph:
    """Returns a Barabási-Albert graph: each new node joins `attach` others, preferring hubs."""
    import networkx as nx

    require_nodes(n)
    require_count("attach", attach, most=n - 1)
    _require_drawable(n, float(attach) * (n - attach), "graph.attach")
    hint = "raise graph.attach"
    return _first_connected(lambda rng: nx.barabasi_albert_graph(n, attach, rng), n, seed, hint)


def geometric(n: int, radius: float | None = None, *, seed: int = 0) -> Graph:
    """Returns a graph of uniform points in the unit square, which are joined within `radius`.

    The default, sqrt(2 log(n) / (π n)), is √2 times the threshold for connectivity.
    """
    import networkx as nx

    require_nodes(n)
    if radius is None:
        radius = math.sqrt(2 * math.log(n) / (math.pi * n))
    require_number("radius", radius, above=0)
    _require_drawable(n, min(1, math.pi * min(1, radius) ** 2) * math.comb(n, 2), "graph.radius")
    hint = f"raise graph.radius from {radius:.2g}"
    return _first_connected(
        lambda rng: nx.random_geometric_graph(n, radius, seed=rng), n, seed, hint
    )


def _require_drawable(n: int, expected_edges: float, key: str) -> None:
    require_edges(n, expected_edges, f"lower n or {key}", limits.RANDOM_EDGES)


def _first_connected(draw: _Draw, n: int, seed: int, hint: str) -> Graph:
    require_count("seed", seed, least=0)
    rng = random.Random(int(seed))
    draws = min(_MAX_DRAWS, max(_MIN_DRAWS, _MAX_NODES_DRAWN // n))
    for _ in range(draws):
        drawn = draw(rng)
        edges = drawn if isinstance(drawn, np.ndarray) else np.array(list(drawn.edges))
        graph = index_edges(sort_edges(edges), n)
        if _is_connected(graph):
            return graph
    raise InputError(
        f"the random graph was disconnected in all {draws} draws of seed {seed}: {hint}"
    )


def _is_connected(graph: Graph) -> bool:
    if 2 * graph.degrees.min() >= graph.n - 1:  # any two nodes are joined, or share a neighbour
        return True
    from scipy.sparse import csgraph, csr_array

    lists = np.ones(len(graph.slot_partners)), graph.slot_partners, graph.offsets
    adjacency = csr_array(lists, shape=(graph.n, graph.n))
    return len(csgraph.breadth_first_order(adjacency, 0, return_predecessors=False)) == graph.n


def _draw_regular(n: int, degree: int, rng: random.Random) -> np.ndarray:
    """Draws the edges of a simple regular graph, perhaps disconnected, by the configuration model.

    networkx starts again whenever its pairing of half-edges is stuck, which dominates a sweep over
    thousands of small graphs. Here the few bad pairs are repaired by edge switches. Neither way is
    exactly uniform.
    """
    shuffle = np.random.default_rng(rng.getrandbits(64)).permutation
    if degree == 2:  # connected only as a single cycle, which pairing seldom gives
        order = shuffle(n)
        return np.stack([order, np.roll(order, 1)], axis=1)
    dense = 2 * degree >= n  # switches need room, so draw the complement
    stubs = np.repeat(np.arange(n), n - 1 - degree if dense else degree)
    while (codes := _repair(shuffle(stubs).reshape(-1, 2), n, rng)) is None:
        pass
    if dense:
        absent = np.tri(n, dtype=bool)
        absent.flat[codes] = True
        codes = np.flatnonzero(~absent)
    return np.stack(np.divmod(codes, n), axis=1)


def _repair(pairs: np.ndarray, n: int, rng: random.Random) -> np.ndarray | None:
    """Switches each loop or repeat (a, b) and a random edge (c, d) to (a, c) and (b, d).

    Returns each edge as low * n + high, or None in the rare case that no switch is found.
    """

    def code(first: int, second: int) -> int:
        return first * n + second if first < second else second * n + first

    codes = np.sort(pairs.min(axis=1) * n + pairs.max(axis=1))
    bad = (codes % (n + 1) == 0) | (np.diff(codes, prepend=-1) == 0)
    edges = codes[~bad].tolist()
    present = set(edges)
    for pair in codes[bad].tolist():
        a, b = divmod(pair, n)
        for _ in range(20 * len(edges)):
            place, flipped = divmod(int(2 * len(edges) * rng.random()), 2)
            c, d = divmod(edges[place], n)[:: -1 if flipped else 1]
            first, second = code(a, c), code(b, d)
            if a != c and b != d and first not in present and second not in present:
                break
        else:
            return None
        present.remove(edges[place])
        present.update((first, second))
        edges[place] = first
        edges.append(second)
    return np.array(edges, np.int64)
