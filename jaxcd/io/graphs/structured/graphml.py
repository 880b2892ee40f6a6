"""Reads GraphML files that hold one graph and no hyperedges."""

from jaxcd.errors import InputError, suggest
from jaxcd.io.graphs.edges import EdgeList, GraphBuilder
from jaxcd.io.graphs.source import GraphSource
from jaxcd.io.graphs.structured.xml_events import EdgeAttributes, ElementHandlers, parse_xml

_FLAGS = {"true": True, "false": False}


def read_graphml(source: GraphSource) -> EdgeList:
    graph, attributes, delay = GraphBuilder(source), EdgeAttributes(), source.delay
    graphs = 0
    defaults: list[str] = []

    def key(element: dict[str, str], _: str) -> None:
        if element.get("for", "all") in ("edge", "all"):
            id = element.get("id", "")
            attributes.declare(id, element.get("attr.name", id), defaults)
        defaults.clear()

    def edge(element: dict[str, str], _: str) -> None:
        names = attributes.names.values()
        if delay is not None and delay not in names:
            offer = suggest(delay, names) if names else "drop graph.delay"
            raise InputError(f"has an edge, but {delay} is no attribute of edges; {offer}")
        directed = _FLAGS.get(element.get("directed", ""))
        graph.add_edge(element.get("source"), element.get("target"), attributes.pop(), directed)

    def hyperedge(*_: object) -> None:
        raise InputError("has a hyperedge: replace it by edges")

    def graph_element(element: dict[str, str], _: str) -> None:
        nonlocal graphs
        if (graphs := graphs + 1) > 1:
            raise InputError("starts a second graph: keep one in the file")
        graph.directed = element.get("edgedefault") == "directed"

    handlers: ElementHandlers = {
        ("graphml", "key"): key,
        ("key", "default"): lambda _, text: defaults.append(text),
        ("graphml", "graph"): graph_element,
        ("graph", "node"): lambda element, _: graph.add_node(element.get("id")),
        ("graph", "edge"): edge,
        ("graph", "hyperedge"): hyperedge,
        ("edge", "data"): lambda element, text: attributes.add(element.get("key", ""), text),
    }
    parse_xml(source.text, "graphml", handlers)
    return graph.edges()
