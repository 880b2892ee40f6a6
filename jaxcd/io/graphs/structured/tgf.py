"""Reads the Trivial Graph Format, in which a line with a # divides the nodes from the edges."""

import re

from jaxcd.io.cells import is_number
from jaxcd.io.delimited import COMMENTS
from jaxcd.io.graphs.edges import EdgeList, GraphBuilder
from jaxcd.io.graphs.source import GraphSource
from jaxcd.io.text import HEAD, lines, tracked_lines

_DIVIDER = re.compile(r"\n#[ \t]*\n")


def is_tgf(source: GraphSource) -> bool:
    """Returns whether the lines below the # join nodes that the lines above it declare."""
    if not (divider := _DIVIDER.search(source.text)):
        return False
    ids: set[str] = set()
    labels: set[str] = set()
    for fields in filter(None, map(str.split, lines(source.text[: divider.start()]))):
        if fields[0] in ids or fields[0].startswith(COMMENTS):
            return False
        ids.add(fields[0])
        labels.update({*fields[1:2]} - {fields[0]})
    below = source.text[divider.end() : divider.end() + HEAD].split("\n")[:100]
    ends = {end for line in below for end in line.split()[:2]}
    # Above a bare comment, an edge list has nodes where the labels would be.
    are_nodes = bool(labels) and (labels <= ids or all(map(is_number, labels)))
    return bool(ends) and ends <= ids and (source.suffix == ".tgf" or not are_nodes)


def read_tgf(source: GraphSource) -> EdgeList:
    """Reads the Trivial Graph Format, which lists nodes, a line with # alone, and then edges."""
    graph, in_edges = GraphBuilder(source), False
    with tracked_lines(source.text) as text_lines:
        for first, *rest in filter(None, map(str.split, text_lines)):
            if first == "#":
                in_edges = True
            elif in_edges:
                graph.add_edge(first, rest[0] if rest else None, {"label": " ".join(rest[1:])})
            else:
                graph.add_node(first, " ".join(rest))
    return graph.edges()
