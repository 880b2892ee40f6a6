"""GraphML."""

from jaxcd.errors import InputError, suggest
from jaxcd.graphs.formats.declarations import Declarations
from jaxcd.graphs.formats.listing import Listing
from jaxcd.graphs.formats.markup import Attributes, Handler, walk
from jaxcd.graphs.formats.source import Source

_FLAGS = {"true": True, "false": False}


def read_graphml(source: Source) -> Listing:
    graph, attributes, delays = Declarations(source), Attributes(), source.delays
    graphs = 0

    def key(given: dict[str, str], _: str) -> None:
        id, is_of_edges = given.get("id", ""), given.get("for", "all") in ("edge", "all")
        attributes.declare(id, given.get("attr.name", id) if is_of_edges else None)

    def edge(given: dict[str, str], _: str) -> None:
        names = attributes.names.values()
        if delays and delays.name not in names:
            offer = suggest(delays.name, names) if names else "drop graph.delay"
            raise InputError(f"has an edge, but {delays.name} is no attribute of edges; {offer}")
        directed = _FLAGS.get(given.get("directed", ""))
        graph.add_edge(given.get("source"), given.get("target"), attributes.pop(), directed)

    def hyperedge(*_: object) -> None:
        raise InputError("has a hyperedge: replace it by edges")

    def whole(given: dict[str, str], _: str) -> None:
        nonlocal graphs
        if (graphs := graphs + 1) > 1:
            raise InputError("starts a second graph: keep one in the file")
        graph.directed = given.get("edgedefault") == "directed"

    handlers: dict[tuple[str, str], Handler] = {
        ("graphml", "key"): key,
        ("key", "default"): attributes.add_default,
        ("graphml", "graph"): whole,
        ("graph", "node"): lambda given, _: graph.add_node(given.get("id")),
        ("graph", "edge"): edge,
        ("graph", "hyperedge"): hyperedge,
        ("edge", "data"): lambda given, text: attributes.add(given.get("key", ""), text),
    }
    walk(source.text, "graphml", handlers)
    return graph.listing()
