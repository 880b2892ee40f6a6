"""Reads GraphML and GEXF, by parsing XML as a stream.

No XML entity is expanded, as it would be by the readers in networkx.
"""

from collections.abc import Callable
from xml.parsers import expat

from jaxcd.errors import InputError, suggest
from jaxcd.io.graphs.edges import EdgeList, GraphBuilder
from jaxcd.io.graphs.source import GraphSource
from jaxcd.io.messages import parsing, quoted

_GRAPHML_DIRECTED = {"true": True, "false": False}
_GEXF_DIRECTED = {"directed": True, "undirected": False, "mutual": False}


def read_graphml(source: GraphSource) -> EdgeList:
    """Reads a GraphML file that holds one graph and no hyperedges."""
    graph, attributes, delay = GraphBuilder(source), _EdgeAttributes(), source.delay
    defaults: list[str] = []

    def handle(path: str, element: dict[str, str], text: str) -> None:
        if path == "edge/data":
            attributes.add(element.get("key", ""), text)
        elif path == "graph/edge":
            if delay is not None and delay not in (names := attributes.names.values()):
                offer = suggest(delay, names) if names else "drop graph.delay"
                raise InputError(f"has an edge, but {delay} is no attribute of edges; {offer}")
            directed = _GRAPHML_DIRECTED.get(element.get("directed", ""))
            graph.add_edge(element.get("source"), element.get("target"), attributes.pop(), directed)
        elif path == "graph/node":
            graph.add_node(element.get("id"))
        elif path == "graph/hyperedge":
            raise InputError("has a hyperedge: replace it by edges")
        elif path == "key/default":
            defaults.append(text)
        elif path == "graphml/key":
            if element.get("for", "all") in ("edge", "all"):
                key = element.get("id", "")
                attributes.declare(key, element.get("attr.name", key), defaults)
            defaults.clear()
        elif path == "graphml/graph":
            graph.add_graph(element.get("edgedefault") == "directed")

    parse_xml(source.text, "graphml", handle)
    return graph.edges()


def read_gexf(source: GraphSource) -> EdgeList:
    """Reads GEXF, as Gephi and networkx write it."""
    graph, attributes = GraphBuilder(source), _EdgeAttributes()
    titles: dict[str, tuple[str, list[str]]] = {}  # until their block tells whose they are
    defaults: list[str] = []

    def handle(path: str, element: dict[str, str], text: str) -> None:
        if path == "attvalues/attvalue":
            attributes.add(element.get("for", element.get("id", "")), element.get("value", ""))
        elif path == "edges/edge":
            values = attributes.pop() | element
            directed = _GEXF_DIRECTED.get(element.get("type", ""))
            graph.add_edge(element.get("source"), element.get("target"), values, directed)
        elif path == "nodes/node":
            attributes.pop()
            graph.add_node(element.get("id"), element.get("label"))
        elif path == "attribute/default":
            defaults.append(text)
        elif path == "attributes/attribute":
            titles[element.get("id", "")] = element.get("title", ""), defaults.copy()
            defaults.clear()
        elif path == "graph/attributes":
            if element.get("class") == "edge":
                for key, (title, texts) in titles.items():
                    attributes.declare(key, title, texts)
            titles.clear()
        elif path == "gexf/graph":
            graph.directed = element.get("defaultedgetype") == "directed"
            if element.get("mode") == "dynamic":
                source.notes.append("ignored the times at which edges come and go")

    parse_xml(source.text, "gexf", handle)
    return graph.edges()


def parse_xml(text: str, root: str, handle: Callable[[str, dict[str, str], str], None]) -> None:
    """Calls `handle` as each element closes, with "parent/tag", its attributes and its own text."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    stack: list[tuple[str, str, dict[str, str], list[str], int]] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        tag, parent = name.rpartition(":")[2], stack[-1][0] if stack else ""
        line = parser.CurrentLineNumber
        if not stack and tag != root:
            raise InputError(
                f"line {line} opens {quoted(tag)}, not {root!r}: save the graph as GraphML"
            )
        # GraphML's data may hold any XML.
        stack.append(("data" if parent == "data" else tag, f"{parent}/{tag}", attributes, [], line))

    def characters(part: str) -> None:
        if not part.isspace():
            stack[-1][3].append(part)

    def end(_: str) -> None:
        _, path, attributes, parts, line = stack.pop()
        try:
            handle(path, attributes, "".join(parts).strip() if parts else "")
        except InputError as error:
            raise InputError(f"line {line} {error}") from None

    def refuse_entity(*_: object) -> None:
        raise InputError(
            f"line {parser.CurrentLineNumber} declares an XML entity, "
            "which could expand without bound: write its text in place"
        )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = characters, refuse_entity
    with parsing("XML", "mend it, or export the graph again"):
        parser.Parse(text, True)


class _EdgeAttributes:
    """The edge attributes that a file declares by id, and their values on the current edge."""

    def __init__(self) -> None:
        self.names: dict[str, str] = {}
        self._defaults: dict[str, str] = {}
        self._values: dict[str, str] = {}

    def declare(self, key: str, name: str, defaults: list[str]) -> None:
        """Declares the attribute with id `key`. Of several defaults, the last counts."""
        self.names[key] = name
        if defaults:
            self._defaults[name] = defaults[-1]

    def add(self, key: str, value: str) -> None:
        self._values[self.names.get(key, key)] = value

    def pop(self) -> dict[str, str]:
        """Returns the current edge's values by name, with the defaults, and starts a new edge."""
        values, self._values = self._defaults | self._values, {}
        return values
