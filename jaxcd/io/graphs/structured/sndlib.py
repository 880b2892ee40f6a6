"""Reads SNDlib's networks, native or as XML. The links are the edges, and demands are ignored."""

import re

from jaxcd.errors import InputError
from jaxcd.io.graphs.edges import EdgeList, GraphBuilder
from jaxcd.io.graphs.source import GraphSource
from jaxcd.io.graphs.structured.xml_formats import parse_xml
from jaxcd.io.text import tracked_lines

_SECTION = re.compile(r"([A-Z_]+)\s*\(")
_LINK = re.compile(r"[^\s(]+\s*\(\s*(\S+)\s+([^\s)]+)\s*\)([^(]*)")
# A native link's numbers, by their names in the XML.
_NUMBERS = ("capacity", "cost", "routingCost", "setupCost")
_LINK_PARTS = {f"link/{tag}" for tag in ("source", "target", *_NUMBERS[2:])}
_LINK_PARTS |= {f"preInstalledModule/{tag}" for tag in _NUMBERS[:2]}


def read_sndlib(source: GraphSource) -> EdgeList:
    graph = GraphBuilder(source)
    (_read_xml if source.head.lstrip().startswith("<") else _read_native)(source.text, graph)
    return graph.edges()


def _read_native(text: str, graph: GraphBuilder) -> None:
    section = None
    with tracked_lines(text) as text_lines:
        for line in (each.partition("#")[0].strip() for each in text_lines):
            if section not in ("NODES", "LINKS"):
                section = (opening := _SECTION.fullmatch(line)) and opening[1]
            elif line == ")":
                section = None
            elif line and section == "NODES":
                graph.add_node(re.split(r"[\s(]", line)[0])
            elif link := _LINK.match(line):
                graph.add_edge(link[1], link[2], dict(zip(_NUMBERS, link[3].split(), strict=False)))
            elif line:
                raise InputError("is no SNDlib link: write it as 'name ( source target )'")
    if section in ("NODES", "LINKS"):
        raise InputError(f"SNDlib's {section} section is never closed: the file may be cut short")


def _read_xml(text: str, graph: GraphBuilder) -> None:
    values: dict[str, str] = {}

    def handle(path: str, element: dict[str, str], text: str) -> None:
        if path in _LINK_PARTS:
            values[path.partition("/")[2]] = text
        elif path == "links/link":
            graph.add_edge(values.get("source"), values.get("target"), values)
            values.clear()
        elif path == "nodes/node":
            graph.add_node(element.get("id"))

    parse_xml(text, "network", handle)
