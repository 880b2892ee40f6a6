"""LGL, as igraph writes it: '# node', and then its neighbours, each perhaps with a weight."""

from jaxcd.errors import InputError
from jaxcd.files.text import lines
from jaxcd.graphs.formats.declarations import Declarations
from jaxcd.graphs.formats.delays import WEIGHT
from jaxcd.graphs.formats.listing import Listing
from jaxcd.graphs.formats.source import Source


def is_lgl(source: Source) -> bool:
    """Whether what would be an edge list's comments are nodes."""
    rows = [fields for fields in map(str.split, source.head.split("\n")) if fields]
    if not rows or rows[0][0] != "#" or any(len(fields) > 2 or fields == ["#"] for fields in rows):
        return False
    nodes = {fields[1] for fields in rows if fields[0] == "#"}
    others = [fields for fields in rows if fields[0] != "#"]
    if len(nodes) < 2 or not others or any(mark in row[0] for row in others for mark in ",;|"):
        return False
    return all(len(row) == 1 for row in others) or bool(nodes & {row[0] for row in others})


def read_lgl(source: Source) -> Listing:
    graph, node = Declarations(source), None
    for number, line in enumerate(lines(source.text), start=1):
        first, *rest = line.split() or [""]
        try:
            if first == "#":
                node = " ".join(rest)
                graph.mention(node)
            elif first:
                graph.add_edge(node, first, {WEIGHT: "".join(rest[:1])})
        except InputError as error:
            raise InputError(f"line {number} {error}") from None
    return graph.listing()
