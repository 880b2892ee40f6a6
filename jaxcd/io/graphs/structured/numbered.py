"""Reads DIMACS, METIS and LEDA, which count the nodes and edges, and number the nodes from 1."""

import itertools
import re
from array import array
from collections.abc import Iterator

import numpy as np

from jaxcd.errors import InputError
from jaxcd.io.cells import whole_numbers
from jaxcd.io.delimited import COMMENTS, Record
from jaxcd.io.graphs.attributes import parse_weight
from jaxcd.io.graphs.edges import IGNORED_DIRECTIONS, EdgeList, require_size
from jaxcd.io.graphs.source import GraphSource
from jaxcd.io.messages import quoted
from jaxcd.io.text import lines

# Nodes, edges, the flags for nodes' sizes, nodes' weights and edges' weights, and how many weights.
_METIS_SIZES = re.compile(r"(\d{1,18}) (\d{1,18})(?: ([01]{1,3})(?: (\d{1,4}))?)?")
_WIDEST_EDGE = 3
_LEDA_HINT = "mend it, or save the graph as GraphML"


def read_dimacs(source: GraphSource) -> EdgeList:
    """Reads DIMACS, as in its colouring, shortest path and flow challenges, and in PACE."""
    ends, weights = array("i"), array("d")
    n = promised = 0
    has_arcs = has_weights = False
    for number, line in enumerate(lines(source.text), start=1):
        kind, *fields = line.split() or ["c"]
        if kind.isdecimal():
            kind, fields = "e", [kind, *fields]
        if kind == "p" and not n and len(sizes := whole_numbers(fields[1:3])) == 2:
            if fields[0] in ("cnf", "wcnf"):
                raise InputError(f"line {number} starts a DIMACS formula: give a graph")
            n, promised = sizes
            require_size(n, promised)
        elif kind in ("e", "a") and n:
            pair = whole_numbers(fields[:2])
            if len(pair) < 2 or min(pair) < 1 or max(pair) > n:
                raise InputError(f"line {number} is no DIMACS edge: join two nodes from 1 to {n}")
            ends.extend(pair)
            weights.append(parse_weight(fields[-1] if len(fields) > 2 else None))
            has_arcs, has_weights = has_arcs or kind == "a", has_weights or len(fields) > 2
        elif kind not in ("n", "v", "d", "x") and kind[0] not in "c#%":
            raise InputError(
                f"line {number} has {quoted(line)} where DIMACS has one 'p edge NODES EDGES' "
                "and then its edges: mend it, or set graph.format"
            )
    # Some files count each edge in both directions and list it once, or the reverse.
    if len(weights) < promised != 2 * len(weights):
        raise InputError(f"promises {promised:,} edges and holds fewer: it may be cut short")
    pairs = np.frombuffer(ends, np.intc).reshape(-1, 2) - 1
    require_size(n, len(pairs))
    lengths = np.asarray(weights) if has_weights else None
    edges = EdgeList(pairs, range(1, n + 1), lengths, has_arcs, zero_is_absent=False)
    edges = edges.without_mirrors()
    if edges.directed:
        source.notes.append(IGNORED_DIRECTIONS)
    if has_weights and source.delay is None:
        source.notes.append("ignored the edges' lengths, costs or capacities")
    return edges


def is_metis(source: GraphSource) -> bool:
    """Returns whether there is a line for each counted node, and those lines are not edges."""
    rows = (fields for _, fields in _metis_rows(source.text) if fields)
    if not (sizes := _METIS_SIZES.fullmatch(" ".join(top := next(rows, [])))):
        return False
    n = int(sizes[1])
    widths = [len(fields) for fields in itertools.islice(rows, n + 1)]
    if not widths or len(widths) > n:
        return False
    try:
        read_metis(source)
    except InputError:
        # A damaged file is refused as METIS, and not read as something else.
        if source.suffix in (".graph", ".metis") and len({*widths}) > 1:
            return True
        is_wide = len(widths) == n and len(top) == 2 and max(widths) > _WIDEST_EDGE
        return is_wide and all(whole_numbers(fields) for _, fields in source.table.sample)
    return True


def _metis_rows(text: str) -> Iterator[Record]:
    for number, line in enumerate(lines(text), start=1):
        if not line.lstrip().startswith(COMMENTS):
            yield number, line.split()


def read_metis(source: GraphSource) -> EdgeList:
    """Reads METIS and Chaco, in which a line of sizes is followed by each node's neighbours."""
    rows = _metis_rows(source.text)
    top, fields = next((row for row in rows if row[1]), (1, []))
    if not (sizes := _METIS_SIZES.fullmatch(" ".join(fields))):
        raise InputError(f"line {top} does not count nodes and edges as METIS does: add it")
    n, m = int(sizes[1]), int(sizes[2])
    require_size(n, m)
    has_sizes, has_node_weights, has_weights = map(int, (sizes[3] or "").zfill(3))
    start = has_sizes + has_node_weights * int(sizes[4] or 1)
    # A blank line is a node without neighbours, unless every node has a line without it.
    if sum(bool(fields) for _, fields in _metis_rows(source.text)) > n:
        rows = (row for row in rows if row[1])
    targets, degrees, weights = array("i"), array("i"), array("d")
    for node, (number, fields) in enumerate(rows, start=1):
        if node > n and not fields:
            continue
        written = fields[start :: 1 + has_weights]
        neighbours = whole_numbers(written)
        is_whole = len(neighbours) * (1 + has_weights) == len(fields) - start
        if node > n or not is_whole or not all(0 < end <= n and end != node for end in neighbours):
            raise InputError(
                f"line {number} does not list node {node}'s neighbours among 1 to {n}, "
                "as METIS does: mend it, or set graph.format"
            )
        targets.extend(neighbours)
        degrees.append(len(neighbours))
        if has_weights:
            weights.extend(map(parse_weight, fields[start + 1 :: 2]))
    pairs = np.stack([np.repeat(np.arange(len(degrees)), degrees), np.asarray(targets) - 1], axis=1)
    edge_weights = np.asarray(weights) if has_weights else None
    edges = EdgeList(pairs, range(1, n + 1), edge_weights).without_mirrors()
    if edges.directed or len(edges.pairs) != m:
        raise InputError(
            f"line {top} promises {m:,} edges, which METIS lists at both ends, and the lines hold "
            f"{len(pairs):,} ends that do not match that: mend the file, or set graph.format"
        )
    return edges


def read_leda(source: GraphSource) -> EdgeList:
    """Reads LEDA's native format, which igraph also writes."""
    content = (row for row in map(str.split, lines(source.text)) if row and row[0][0] != "#")
    rows = itertools.islice(content, 3, None)  # the signature, and the types of nodes and edges
    kind = next(rows, [])
    n = _leda_count(next(rows, []) if kind in (["-1"], ["-2"]) else kind)
    require_size(n, 0)
    m = _leda_count(next(itertools.islice(rows, n, None), []))
    require_size(n, m)
    ends = np.fromiter((end for row in rows for end in whole_numbers(row[:2])), np.int64)
    if len(ends) != 2 * m or not ((ends > 0) & (ends <= n)).all():
        raise InputError(f"does not list its {m:,} LEDA edges between nodes 1 to {n}: {_LEDA_HINT}")
    if directed := kind != ["-2"]:
        source.notes.append(IGNORED_DIRECTIONS)
    return EdgeList(ends.reshape(-1, 2) - 1, range(1, n + 1), directed=directed)


def _leda_count(fields: list[str]) -> int:
    if len(count := whole_numbers(fields)) != 1:
        raise InputError(f"does not count its nodes and edges as LEDA does: {_LEDA_HINT}")
    return count[0]
