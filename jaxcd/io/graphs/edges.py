"""The `EdgeList` that every graph reader returns, and the ways to build one."""

from array import array
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxcd import limits
from jaxcd._edges import pair_codes
from jaxcd.errors import InputError
from jaxcd.io.arrays import HostMatrix
from jaxcd.io.cells import sort_names
from jaxcd.io.graphs.attributes import WEIGHT, parse_delay, parse_weight
from jaxcd.io.graphs.source import GraphSource
from jaxcd.io.messages import Notes, quoted

IGNORED_DIRECTIONS = "ignored the edge directions"
_GRAPH_DEFAULT = -1


class EdgeList(NamedTuple):
    """The edges as a file lists them, with any self-loops and repeats.

    Attributes:
        pairs: Each listed edge's source and target, as indices into `names`.
        names: The nodes, in the order that the graph will have.
        weights: A number for each pair, if the file has any.
        directed: False, for all pairs or for each, where the file says that an edge is undirected.
        zero_is_absent: Whether a weight of 0 means no edge. A length or a time of 0 does not.
        ambiguity: How the file may have been misread, to be reported if it is disconnected.
        delays: The delay of each pair, if delays were asked for and the format names its numbers.
    """

    pairs: np.ndarray
    names: Sequence[Hashable]
    weights: np.ndarray | None = None
    directed: bool | np.ndarray = True
    zero_is_absent: bool = True
    ambiguity: str = ""
    delays: np.ndarray | None = None

    def select(self, kept: np.ndarray) -> "EdgeList":
        """Returns the list with only the pairs that a mask keeps. `delays` is left as it is."""
        return self._replace(
            pairs=self.pairs[kept],
            weights=None if self.weights is None else self.weights[kept],
            directed=self.directed if isinstance(self.directed, bool) else self.directed[kept],
        )

    def is_mirrored(self) -> bool:
        """Returns whether every pair is also listed in reverse, with the same weight."""
        forth, back = pair_codes(self.pairs), pair_codes(self.pairs[:, ::-1])
        if self.weights is None:
            return np.array_equal(np.sort(forth), np.sort(back))
        there, here = np.argsort(forth), np.argsort(back)
        is_reversed = np.array_equal(forth[there], back[here])
        return is_reversed and np.array_equal(self.weights[there], self.weights[here])

    def without_mirrors(self) -> "EdgeList":
        """Returns a mirrored list with each edge once and undirected, and any other as it is."""
        if not self.is_mirrored():
            return self
        return self.select(self.pairs[:, 0] >= self.pairs[:, 1])._replace(directed=False)


class EdgeCollector:
    """Collects edges between named nodes, in eight bytes for each edge."""

    def __init__(self) -> None:
        self.indices: dict[str, int] = {}
        self._ends = array("i")

    def add_node(self, name: str) -> None:
        self.indices.setdefault(name, len(self.indices))

    def add_edge(self, first: str, second: str) -> None:
        indices, ends = self.indices, self._ends
        ends.append(indices.setdefault(first, len(indices)))
        ends.append(indices.setdefault(second, len(indices)))
        if not len(ends) % 2**16:
            require_size(len(indices), len(ends) // 2)

    def pairs(self) -> np.ndarray:
        """Returns the edges, with the nodes numbered in the order that they were added."""
        require_size(len(self.indices), len(self._ends) // 2)
        return np.frombuffer(self._ends, np.intc).reshape(-1, 2)

    def edges(self) -> EdgeList:
        """Returns the edges, with the nodes numbered in the sorted order of their names."""
        return with_sorted_names(self.pairs(), list(self.indices))


def with_sorted_names(pairs: np.ndarray, written: Sequence[str]) -> EdgeList:
    """Renumbers the nodes in the order of their names, so that the order of lines is irrelevant."""
    names, indices = sort_names(written)
    return EdgeList(indices[pairs], names)


def with_labels(pairs: np.ndarray, labels: Sequence[str], n: int, notes: Notes) -> EdgeList | None:
    """Names the n nodes by their labels, or returns None if any label is missing or repeated."""
    if len(labels) == n and len((edges := with_sorted_names(pairs, labels)).names) == n:
        return edges
    if labels:
        notes.append("named the nodes by id, as some labels are repeated or missing")
    return None


def require_size(nodes: int, edges: int) -> None:
    limits.require_within(nodes, limits.NODES, "nodes", "use a smaller graph")
    limits.require_within(edges, limits.EDGES, "edges", "use a smaller graph")


def matrix_edges(matrix: HostMatrix, names: Sequence[Hashable], notes: Notes) -> EdgeList:
    """Returns the nonzero entries as arcs from row to column, or one triangle if symmetric."""
    from scipy import sparse

    entries = sparse.coo_array(matrix)
    entries.eliminate_zeros()
    require_size(len(names), entries.nnz // 2)
    if not np.isfinite(entries.data).all():
        raise InputError("the matrix holds NaN or infinite values: write 0 for no edge")
    weights = abs(entries.data) if entries.dtype.kind == "c" else entries.data
    pairs = np.stack(entries.coords, axis=1)
    edges = EdgeList(pairs, names, weights.astype(float)).without_mirrors()
    require_size(len(names), len(edges.pairs))
    rows, columns = edges.pairs.T
    if (rows < columns).any() and (rows > columns).any():
        notes.append(IGNORED_DIRECTIONS)
    return edges


class GraphBuilder:
    """Collects a graph from a format that declares nodes by id and gives edges attributes.

    The caller puts the line's number before the errors of the `add_` methods. `normalize` changes
    the name of the delay's attribute as the reader changes its keys. A format that does not declare
    all nodes adds those that may have no edge to `collector`.
    """

    def __init__(self, source: GraphSource, normalize: Callable[[str], str] = str) -> None:
        self.directed = self.has_graph = False
        self._notes, self._delay, self._delays = source.notes, source.delay, array("d")
        self._delay_key = normalize(str(self._delay))
        self.collector, self._weights, self._arcs = EdgeCollector(), array("d"), array("b")
        self._labels: dict[str, str | None] = {}

    def add_graph(self, directed: bool) -> None:
        """Declares the file's one graph, and whether its edges are directed by default."""
        if self.has_graph:
            raise InputError("starts a second graph: keep one in the file")
        self.directed, self.has_graph = directed, True

    def add_node(self, name: str | None, label: str | None = None) -> None:
        if name is None or name in self._labels:
            raise InputError("has a node whose id is missing or repeated: give each its own")
        self._labels[name] = label
        if not len(self._labels) % 2**16:
            require_size(len(self._labels), 0)

    def add_edge(
        self,
        source: str | None,
        target: str | None,
        attributes: Mapping[str, str],
        directed: bool | None = None,
    ) -> None:
        if source is None or target is None:
            raise InputError("has an edge without a source or a target: give both")
        self.collector.add_edge(source, target)
        weight = attributes.get(WEIGHT) or attributes.get("Weight")
        self._weights.append(parse_weight(weight) if weight else 1.0)
        self._arcs.append(_GRAPH_DEFAULT if directed is None else directed)
        if self._delay is not None:
            self._delays.append(parse_delay(attributes.get(self._delay_key), self._delay))

    def edges(self) -> EdgeList:
        """Returns the edges, with the nodes named by their labels if possible, or else by id."""
        collector, labels = self.collector, self._labels
        for name in collector.indices:
            if labels and name not in labels:
                raise InputError(
                    f"an edge joins node {quoted(name)}, which is not declared: add it"
                )
        for name in labels:
            collector.add_node(name)
        arcs = np.asarray(self._arcs)
        directed = np.where(arcs == _GRAPH_DEFAULT, self.directed, arcs == 1)
        if directed.any():
            self._notes.append(IGNORED_DIRECTIONS)
        given = [label for name in collector.indices if (label := labels.get(name))]
        edges = with_labels(collector.pairs(), given, len(collector.indices), self._notes)
        edges = edges or collector.edges()
        delays = None if self._delay is None else np.asarray(self._delays)
        return edges._replace(weights=np.asarray(self._weights), directed=directed, delays=delays)
