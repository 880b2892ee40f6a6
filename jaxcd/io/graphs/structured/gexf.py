"""Reads GEXF, as Gephi and networkx write it. The reader in networkx would expand XML entities."""

from jaxcd.io.graphs.edges import EdgeList, GraphBuilder
from jaxcd.io.graphs.source import GraphSource
from jaxcd.io.graphs.structured.xml_events import EdgeAttributes, ElementHandlers, parse_xml

_TYPES = {"directed": True, "undirected": False, "mutual": False}


def read_gexf(source: GraphSource) -> EdgeList:
    graph, attributes = GraphBuilder(source), EdgeAttributes()
    titles: dict[str, tuple[str, list[str]]] = {}  # until their block tells whose they are
    defaults: list[str] = []

    def attribute(element: dict[str, str], _: str) -> None:
        titles[element.get("id", "")] = element.get("title", ""), defaults.copy()
        defaults.clear()

    def block(element: dict[str, str], _: str) -> None:
        if element.get("class") == "edge":
            for key, (title, texts) in titles.items():
                attributes.declare(key, title, texts)
        titles.clear()

    def value(element: dict[str, str], _: str) -> None:
        attributes.add(element.get("for", element.get("id", "")), element.get("value", ""))

    def node(element: dict[str, str], _: str) -> None:
        attributes.pop()
        graph.add_node(element.get("id"), element.get("label"))

    def edge(element: dict[str, str], _: str) -> None:
        values, directed = attributes.pop() | element, _TYPES.get(element.get("type", ""))
        graph.add_edge(element.get("source"), element.get("target"), values, directed)

    def graph_element(element: dict[str, str], _: str) -> None:
        graph.directed = element.get("defaultedgetype") == "directed"
        if element.get("mode") == "dynamic":
            source.notes.append("ignored the times at which edges come and go")

    handlers: ElementHandlers = {
        ("attribute", "default"): lambda _, text: defaults.append(text),
        ("attributes", "attribute"): attribute,
        ("graph", "attributes"): block,
        ("attvalues", "attvalue"): value,
        ("nodes", "node"): node,
        ("edges", "edge"): edge,
        ("gexf", "graph"): graph_element,
    }
    parse_xml(source.text, "gexf", handlers)
    return graph.edges()
