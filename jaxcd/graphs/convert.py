"""Graphs from edge lists and from networkx, checked."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxcd.errors import InputError, require_flag, require_number
from jaxcd.graphs.directed import arcs_along, largest_strong_part
from jaxcd.graphs.graph import Graph, index_edges, sort_edges
from jaxcd.graphs.weights import require_mixing, weights_along

if TYPE_CHECKING:
    import networkx as nx

KEEP_LARGEST = "set graph.largest_component=true to keep the largest"


def from_edges(edges: ArrayLike) -> Graph:
    """Build a graph on nodes 0, ..., n - 1, keeping the order and direction of the edges.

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
    """Convert any networkx graph, ignoring repeated edges and self-loops.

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
    listed = np.array([(index[a], index[b]) for a, b in graph.edges()], int).reshape(-1, 2)
    pairs = listed[listed[:, 0] != listed[:, 1]]
    edges, weights = sort_edges(pairs), None
    if weight is not None:
        for a, b, value in graph.edges(data=weight):
            require_number(f"{weight} of the edge from {a} to {b}", value)
        values = np.array([value for *_, value in graph.edges(data=weight)], float)
        weights = weights_along(edges, listed, values, names)
    build = functools.partial(
        from_simple_edges,
        pairs=pairs if directed and graph.is_directed() else None,
        weights=weights,
    )
    if delay is None:
        return build(edges, names, largest_component)
    delays = dict.fromkeys(map(tuple, edges.tolist()), 0.0)
    for a, b, value in (each for each in graph.edges(data=delay) if each[0] != each[1]):
        require_number(f"{delay} of the edge from {a} to {b}", value, least=0)
        ends = tuple(sorted((index[a], index[b])))
        delays[ends] = max(delays[ends], value)
    return build(edges, names, largest_component, np.array([*delays.values()], float))


def require_kind(directed: bool, weighted: bool) -> None:
    require_flag("directed", directed)
    require_flag("weighted", weighted)
    if directed and weighted:
        raise InputError(
            "own mixing weights must be symmetric, so a graph cannot keep both its directions "
            "and its weights: drop one"
        )


def from_simple_edges(
    edges: np.ndarray,
    names: Sequence[Any],
    largest_component: bool,
    delays: Any = None,
    hint: Callable[[float], str] = lambda _: KEEP_LARGEST,
    *,
    pairs: np.ndarray | None = None,
    weights: Any = None,
) -> Graph:
    """Build a graph from sorted, distinct edges between places in `names`.

    `hint` gives the advice for a disconnected graph, from its largest component's share of nodes.
    A directed graph has `pairs`, the source and target of each arc.
    """
    if not len(edges):
        raise InputError("the graph has no edges: give at least two joined nodes")
    labels = component_labels(edges, len(names))
    own = {"delays": delays, "weights": weights}
    own["arcs"] = None if pairs is None else arcs_along(edges, pairs)
    if largest_component:
        kept = labels == np.bincount(labels).argmax()
        kept = kept if pairs is None else largest_strong_part(pairs, len(names))
        if not (inside := kept[edges].all(axis=1)).any():
            raise InputError(
                "no arc lies on a cycle, so no part is strongly connected: drop directed"
            )
        own = {key: None if each is None else each[inside] for key, each in own.items()}
        if own["arcs"] is not None and own["arcs"].all():
            own["arcs"] = None
        edges = (np.cumsum(kept) - 1)[edges[inside]]
        names = [names[node] for node in np.flatnonzero(kept).tolist()]
    else:
        _require_connected(labels, hint(np.bincount(labels).max() / len(names)))
    graph = index_edges(edges, len(names), list(names)).replace(**own)
    if weights is not None:
        require_mixing(graph)
    return graph


def component_labels(edges: np.ndarray, n: int) -> np.ndarray:
    """Each node's connected component, counted from 0."""
    from scipy.sparse import coo_array, csgraph

    adjacency = coo_array((np.ones(len(edges), bool), tuple(edges.T)), shape=(n, n))
    return csgraph.connected_components(adjacency, directed=False)[1]


def _require_connected(labels: np.ndarray, hint: str) -> None:
    sizes = np.sort(np.bincount(labels))[::-1]
    if len(sizes) > 1:
        listed = ", ".join(map(str, sizes[:5])) + (", ..." if len(sizes) > 5 else "")
        raise InputError(
            f"the graph is disconnected, with {len(sizes)} components of {listed} nodes: {hint}"
        )
