"""Reads LGL, in which a line that starts with # names a node, and its neighbours follow."""

from jaxcd.io.graphs.attributes import WEIGHT
from jaxcd.io.graphs.edges import EdgeList, GraphBuilder
from jaxcd.io.graphs.source import GraphSource
from jaxcd.io.text import tracked_lines


def is_lgl(source: GraphSource) -> bool:
    """Returns whether the lines that an edge list would take for comments name nodes."""
    rows = [fields for fields in map(str.split, source.head.split("\n")) if fields]
    if not rows or rows[0][0] != "#" or any(len(fields) > 2 or fields == ["#"] for fields in rows):
        return False
    nodes = {fields[1] for fields in rows if fields[0] == "#"}
    others = [fields for fields in rows if fields[0] != "#"]
    if len(nodes) < 2 or not others or any(mark in row[0] for row in others for mark in ",;|"):
        return False
    return all(len(row) == 1 for row in others) or bool(nodes & {row[0] for row in others})


def read_lgl(source: GraphSource) -> EdgeList:
    """Reads igraph's LGL, in which '# node' is followed by neighbours with optional weights."""
    graph, node = GraphBuilder(source), None
    with tracked_lines(source.text) as text_lines:
        for first, *rest in filter(None, map(str.split, text_lines)):
            if first == "#":
                node = " ".join(rest)
                graph.collector.add_node(node)
            else:
                graph.add_edge(node, first, {WEIGHT: "".join(rest[:1])})
    return graph.edges()
