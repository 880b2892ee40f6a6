"""Parses XML as a stream, keeping only what a reader asks for and expanding no entity."""

from collections.abc import Callable
from xml.parsers import expat

from jaxcd.errors import InputError
from jaxcd.io.messages import parsing, quoted

# A handler is called as an element closes, with the element's attributes and its own text.
_Handler = Callable[[dict[str, str], str], None]
# The keys are the tags of an element's parent and of the element.
ElementHandlers = dict[tuple[str, str], _Handler]


def parse_xml(text: str, root: str, handlers: ElementHandlers) -> None:
    """Calls `handlers[parent's tag, own tag]`, where there is one, as each element closes."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    stack: list[tuple[str, _Handler | None, dict[str, str], list[str], int]] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        tag, parent = name.rpartition(":")[2], stack[-1][0] if stack else ""
        line = parser.CurrentLineNumber
        if not stack and tag != root:
            raise InputError(
                f"line {line} opens {quoted(tag)}, not {root!r}: save the graph as GraphML"
            )
        handler = handlers.get((parent, tag))
        # GraphML's data may hold any XML.
        stack.append(("data" if parent == "data" else tag, handler, attributes, [], line))

    def characters(part: str) -> None:
        if not part.isspace() and stack[-1][1]:
            stack[-1][3].append(part)

    def end(_: str) -> None:
        _, handler, attributes, parts, line = stack.pop()
        try:
            if handler:
                handler(attributes, "".join(parts).strip() if parts else "")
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


class EdgeAttributes:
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
