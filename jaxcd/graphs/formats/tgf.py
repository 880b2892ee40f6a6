"""The Trivial Graph Format: nodes, a line with # alone, and edges."""

import re

from jaxcd.errors import InputError
from jaxcd.files.numbers import is_number
from jaxcd.files.text import lines
from jaxcd.graphs.formats.declarations import Declarations
from jaxcd.graphs.formats.listing import Listing
from jaxcd.graphs.formats.source import Source

_DIVIDER = re.compile(r"\n#[ \t]*\n")


def is_tgf(source: Source) -> bool:
    """Whether the lines below the # join nodes that those above it declare."""
    if not (divider := _DIVIDER.search(source.text)):
        return False
    ids: set[str] = set()
    labels: set[str] = set()
    for fields in filter(None, map(str.split, lines(source.text[: divider.start()]))):
        if fields[0] in ids or fields[0].startswith(("#", "%")):
            return False
        ids.add(fields[0])
        labels.update({*fields[1:2]} - {fields[0]})
    below = source.text[divider.end() : divider.end() + 2**16].split("\n")[:100]
    ends = {end for line in below for end in line.split()[:2]}
    # Above a bare comment, an edge list has nodes where the labels would be.
    are_nodes = bool(labels) and (labels <= ids or all(map(is_number, labels)))
    return bool(ends) and ends <= ids and (source.suffix == ".tgf" or not are_nodes)


def read_tgf(source: Source) -> Listing:
    graph, has_nodes = Declarations(source), False
    for number, line in enumerate(lines(source.text), start=1):
        first, *rest = line.split() or [""]
        try:
            if first == "#":
                has_nodes = True
            elif first and has_nodes:
                label = {"label": " ".join(rest[1:])}
                graph.add_edge(first, rest[0] if rest else None, label)
            elif first:
                graph.add_node(first, " ".join(rest))
        except InputError as error:
            raise InputError(f"line {number} {error}") from None
    return graph.listing()
