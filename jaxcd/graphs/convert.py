"""Builds checked graphs from edge lists, from networkx and from the readers' records."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jaxcd._edges import component_labels, in_largest_component, sort_edges
from jaxcd.errors import InputError, require_flag, require_number
from jaxcd.graphs.directed import arcs_along
from jaxcd.graphs.graph import Graph, index_edges
from jaxcd.graphs.spectrum import largest_eigenvalue
from jaxcd.io.graphs.cleaning import KEEP_LARGEST, SimpleGraph, simplify
from jaxcd.io.graphs.edges import EdgeList
from jaxcd.io.graphs.source import GraphOptions
from jaxcd.io.messages import listed

if TYPE_CHECKING:
    import networkx as nx

# Real networks have a giant component, whereas columns that are not edges fall into pieces.
_MIN_GIANT_SHARE = 1 / 4


def from_edges(edges: ArrayLike) -> Graph:
    """Builds a graph on nodes 0, ..., n - 1, keeping the order and direction of the edges.

    >>> from_edges([(0, 1), (2, 1)]).degrees.tolist()
    [1, 2, 1]
    """
    pairs = np.asarray(edges)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not pairs.size or pairs.dtype.kind not in "iu":
        raise InputError("edges must be pairs of node indices; for named nodes use from_networkx")
    if pairs.min() < 0 or pairs.max() > len(pairs):
        raise InputError(
            f"{len(pairs)} edges leave nodes {pairs.min()} to {pairs.max()} disconnected: "
            "number the nodes from 0 without gaps"
        )
    if (pairs[:, 0] == pairs[:, 1]).any() or len(sort_edges(pairs)) < len(pairs):
        raise InputError("edges holds a self-loop or a repeated edge: list each edge once")
    n = int(pairs.max()) + 1
    _require_connected(component_labels(pairs, n), "join them, numbering nodes from 0 without gaps")
    return index_edges(pairs, n)


def from_networkx(
    graph: "nx.Graph",
    *,
    largest_component: bool = False,
    delay: str | None = None,
    directed: bool = False,
    weight: str | None = None,
) -> Graph:
    """Converts any networkx graph, ignoring repeated edges and self-loops.

    Nodes are numbered in the sorted order of their names, which `Graph.names` keeps. `delay` names
    an attribute of every edge, which becomes `Graph.delays`. Of repeated edges, the largest counts.
    Directions are kept only with `directed`. `weight` names an attribute with the mixing weights.
    """
    require_flag("largest_component", largest_component)
    require_kind(directed, weight is not None)
    try:
        names = sorted(graph)
    except TypeError:
        names = sorted(graph, key=repr)
    index = {name: position for position, name in enumerate(names)}
    pairs = np.array([(index[a], index[b]) for a, b in graph.edges()], int).reshape(-1, 2)
    weights = delays = None
    if weight is not None:
        for a, b, value in graph.edges(data=weight):
            require_number(f"{weight} of the edge from {a} to {b}", value)
        weights = np.array([value for *_, value in graph.edges(data=weight)], float)
    if delay is not None:
        for a, b, value in (each for each in graph.edges(data=delay) if each[0] != each[1]):
            require_number(f"{delay} of the edge from {a} to {b}", value, least=0)
        delays = np.array([0 if a == b else each for a, b, each in graph.edges(data=delay)], float)
    edges = EdgeList(pairs, names, weights, zero_is_absent=False, delays=delays)
    options = GraphOptions(directed=directed and graph.is_directed(), weighted=weight is not None)
    return from_simple_graph(simplify(edges, options, notes=[]), largest_component)


def require_kind(directed: bool, weighted: bool) -> None:
    """Checks the flags `directed` and `weighted`, which exclude each other."""
    require_flag("directed", directed)
    require_flag("weighted", weighted)
    if directed and weighted:
        raise InputError(
            "own mixing weights must be symmetric, so a graph cannot keep both its directions "
            "and its weights: drop one"
        )


def from_simple_graph(
    simple: SimpleGraph, largest_component: bool, misread_hint: str = KEEP_LARGEST
) -> Graph:
    """Builds a `Graph`, which must be connected unless only its largest component is kept.

    `misread_hint` is the advice for a graph that falls into small pieces for no known reason.
    """
    edges, names, pairs, n = simple.edges, simple.names, simple.arcs, len(simple.names)
    if not len(edges):
        raise InputError("the graph has no edges: give at least two joined nodes")
    inside: np.ndarray | slice = slice(None)
    if largest_component:
        kept = in_largest_component(edges if pairs is None else pairs, n, pairs is not None)
        if not (inside := kept[edges].all(axis=1)).any():
            raise InputError(
                "no arc lies on a cycle, so no part is strongly connected: drop directed"
            )
        renumbered = np.cumsum(kept) - 1
        edges = renumbered[edges[inside]]
        pairs = None if pairs is None else renumbered[pairs[kept[pairs].all(axis=1)]]
        names = [names[node] for node in np.flatnonzero(kept).tolist()]
    else:
        labels = component_labels(edges, n)
        is_fragmented = np.bincount(labels).max() / n < _MIN_GIANT_SHARE
        _require_connected(labels, simple.hint or (misread_hint if is_fragmented else KEEP_LARGEST))
    graph = index_edges(edges, len(names), list(names)).replace(
        delays=None if simple.delays is None else simple.delays[inside],
        weights=None if simple.weights is None else simple.weights[inside],
        arcs=None if pairs is None else arcs_along(edges, pairs),
    )
    if graph.weights is not None:
        _require_mixing(graph)
    return graph


def _require_connected(labels: np.ndarray, hint: str) -> None:
    sizes = np.sort(np.bincount(labels))[::-1]
    if len(sizes) > 1:
        raise InputError(
            f"the graph is disconnected, with {len(sizes)} components of "
            f"{listed(sizes.tolist(), 5)} nodes: {hint}"
        )


def _require_mixing(graph: Graph) -> None:
    """Checks that the eigenvalues of W are above -1, without which its powers do not average."""
    weights = np.asarray(graph.weights)
    heaviest = np.bincount(np.ravel(graph.edges), weights.repeat(2)).max()
    # If each node's weights sum to less than 1, Gershgorin's theorem already shows it.
    if heaviest >= 1 - 1e-9 and (lowest := 1 - largest_eigenvalue(graph, weights)) < 1e-9 - 1:
        raise InputError(
            f"its weights do not mix, since W has the eigenvalue {lowest:.3g}: scale them so "
            f"that each node's sum to less than 1, where now they reach {heaviest:.3g}"
        )
