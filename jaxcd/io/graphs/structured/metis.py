"""Reads METIS graphs, which list each node's neighbours on a line of its own."""

import itertools
import re
from array import array
from collections.abc import Iterator

import numpy as np

from jaxcd.errors import InputError
from jaxcd.io.cells import whole_numbers
from jaxcd.io.delimited import COMMENTS, Record
from jaxcd.io.graphs.attributes import parse_weight
from jaxcd.io.graphs.edges import EdgeList, require_size
from jaxcd.io.graphs.source import GraphSource
from jaxcd.io.text import lines

# Nodes, edges, the flags for nodes' sizes, nodes' weights and edges' weights, and how many weights.
_METIS_SIZES = re.compile(r"(\d{1,18}) (\d{1,18})(?: ([01]{1,3})(?: (\d{1,4}))?)?")
_WIDEST_EDGE = 3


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
