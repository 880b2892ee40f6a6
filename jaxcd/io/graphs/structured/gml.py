"""Reads GML. networkx refuses real files for their parallel edges, repeated labels and accents."""

import html
import re
from collections.abc import Iterator

from jaxcd.errors import InputError
from jaxcd.io.graphs.edges import EdgeList, GraphBuilder
from jaxcd.io.graphs.source import GraphSource
from jaxcd.io.messages import quoted
from jaxcd.io.text import line_at

_ENTRY = re.compile(
    r"""\#[^\n]*
    | (?P<close>\])
    | (?P<key>[^\W\d][\w.-]*+) \s*+ (?: (?P<open>\[) | "(?P<text>[^"]*)" | (?P<word>[^\s\[\]"]+) )
    | (?P<stray>\S+)""",
    re.VERBOSE,
)
_REFERENCE = re.compile(r"&#?\w+;")
# The depth, the parent's key and the own key of each block that is read.
_BLOCKS = ((2, "graph", "edge"), (2, "graph", "node"), (1, "", "graph"))


def read_gml(source: GraphSource) -> EdgeList:
    graph = GraphBuilder(source, normalize=str.lower)
    for kind, position, values in _blocks(source.text):
        try:
            if kind == "edge":
                if "value" in values:
                    values.setdefault("weight", values["value"])
                graph.add_edge(values.get("source"), values.get("target"), values)
            elif kind == "node":
                label = values.get("label", values.get("name"))
                label = label and _REFERENCE.sub(lambda m: html.unescape(m[0]), label)
                graph.add_node(values.get("id"), label)
            else:
                graph.add_graph(values.get("directed") == "1")
        except InputError as error:
            raise InputError(f"line {line_at(source.text, position)} {error}") from None
    if not graph.has_graph:
        raise InputError("not GML, as it has no 'graph [': set graph.format")
    return graph.edges()


def _blocks(text: str) -> Iterator[tuple[str, int, dict[str, str]]]:
    """Yields the kind, position and plain values of each node, edge and graph as it closes."""
    stack: list[tuple[str, int, dict[str, str]]] = [("", 0, {})]
    for entry in _ENTRY.finditer(text):
        part = entry.lastgroup
        if part in ("text", "word"):
            stack[-1][2][entry["key"].lower()] = entry[part]
        elif part == "open":
            stack.append((entry["key"].lower(), entry.start(), {}))
        elif part == "close" and len(stack) > 1:
            block = stack.pop()
            if (len(stack), stack[-1][0], block[0]) in _BLOCKS:
                yield block
        elif part:
            raise InputError(
                f"line {line_at(text, entry.start())} has {quoted(entry[0])} where GML has a key "
                "and its value: mend it, or set graph.format"
            )
    if len(stack) > 1:
        line = line_at(text, stack[-1][1])
        raise InputError(f"the [ of line {line} is never closed: the file may be cut short")
