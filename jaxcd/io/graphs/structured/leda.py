"""Reads LEDA's native graph format."""

import itertools

import numpy as np

from jaxcd.errors import InputError
from jaxcd.io.cells import whole_numbers
from jaxcd.io.graphs.edges import IGNORED_DIRECTIONS, EdgeList, require_size
from jaxcd.io.graphs.source import GraphSource
from jaxcd.io.text import lines

_LEDA_HINT = "mend it, or save the graph as GraphML"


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
