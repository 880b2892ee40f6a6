"""Reads SNDlib's networks, native or as XML. The links are the edges, and demands are ignored."""

import re
from functools import partial

from jaxcd.errors import InputError
from jaxcd.io.graphs.edges import EdgeList, GraphBuilder
from jaxcd.io.graphs.source import GraphSource
from jaxcd.io.graphs.structured.xml_events import ElementHandlers, parse_xml
from jaxcd.io.text import tracked_lines

_SECTION = re.compile(r"([A-Z_]+)\s*\(")
_LINK = re.compile(r"[^\s(]+\s*\(\s*(\S+)\s+([^\s)]+)\s*\)([^(]*)")
# A native link's numbers, by their names in the XML.
_NUMBERS = ("capacity", "cost", "routingCost", "setupCost")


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

    def keep(tag: str, _: dict[str, str], text: str) -> None:
        values[tag] = text

    def link(*_: object) -> None:
        graph.add_edge(values.get("source"), values.get("target"), values)
        values.clear()

    parts = [("link", tag) for tag in ("source", "target", *_NUMBERS[2:])]
    parts += [("preInstalledModule", tag) for tag in _NUMBERS[:2]]
    handlers: ElementHandlers = {part: partial(keep, part[1]) for part in parts}
    handlers["nodes", "node"] = lambda element, _: graph.add_node(element.get("id"))
    handlers["links", "link"] = link
    parse_xml(text, "network", handlers)
