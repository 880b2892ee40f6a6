"""GEXF, as Gephi and networkx write it. The reader of networkx expands XML entities."""

from jaxcd.graphs.formats.declarations import Declarations
from jaxcd.graphs.formats.listing import Listing
from jaxcd.graphs.formats.markup import Attributes, Handler, walk
from jaxcd.graphs.formats.source import Source

_TYPES = {"directed": True, "undirected": False, "mutual": False}


def read_gexf(source: Source) -> Listing:
    graph, attributes = Declarations(source), Attributes()
    titles: dict[str, tuple[str, list[str]]] = {}  # until their block tells whose they are
    defaults: list[str] = []

    def attribute(given: dict[str, str], _: str) -> None:
        titles[given.get("id", "")] = given.get("title", ""), defaults.copy()
        defaults.clear()

    def block(given: dict[str, str], _: str) -> None:
        if given.get("class") == "edge":
            for key, (title, texts) in titles.items():
                for text in texts:
                    attributes.add_default({}, text)
                attributes.declare(key, title)
        titles.clear()

    def value(given: dict[str, str], _: str) -> None:
        attributes.add(given.get("for", given.get("id", "")), given.get("value", ""))

    def node(given: dict[str, str], _: str) -> None:
        attributes.pop()
        graph.add_node(given.get("id"), given.get("label"))

    def edge(given: dict[str, str], _: str) -> None:
        values, directed = attributes.pop() | given, _TYPES.get(given.get("type", ""))
        graph.add_edge(given.get("source"), given.get("target"), values, directed)

    def whole(given: dict[str, str], _: str) -> None:
        graph.directed = given.get("defaultedgetype") == "directed"
        if given.get("mode") == "dynamic":
            source.notes.append("ignored the times at which edges come and go")

    handlers: dict[tuple[str, str], Handler] = {
        ("attribute", "default"): lambda _, text: defaults.append(text),
        ("attributes", "attribute"): attribute,
        ("graph", "attributes"): block,
        ("attvalues", "attvalue"): value,
        ("nodes", "node"): node,
        ("edges", "edge"): edge,
        ("gexf", "graph"): whole,
    }
    walk(source.text, "gexf", handlers)
    return graph.listing()
