"""Reads DIMACS graphs, whose `p` line counts the nodes and edges."""

from array import array

import numpy as np

from jaxcd.errors import InputError
from jaxcd.io.cells import whole_numbers
from jaxcd.io.graphs.attributes import parse_weight
from jaxcd.io.graphs.edges import IGNORED_DIRECTIONS, EdgeList, require_size
from jaxcd.io.graphs.source import GraphSource
from jaxcd.io.messages import quoted
from jaxcd.io.text import lines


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
