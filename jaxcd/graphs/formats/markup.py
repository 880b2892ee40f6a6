"""XML, streamed: only what a reader asks for is kept, and no entity is ever expanded."""

from collections.abc import Callable
from xml.parsers import expat

from jaxcd.errors import InputError
from jaxcd.files.reading import parsing, quoted

# Called as an element closes, with its attributes and the text directly in it.
Handler = Callable[[dict[str, str], str], None]


def walk(text: str, root: str, handlers: dict[tuple[str, str], Handler]) -> None:
    """Hand over each element whose parent's tag and own tag are a key of `handlers`."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    stack: list[tuple[str, Handler | None, dict[str, str], list[str], int]] = []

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


class Attributes:
    """The edge attributes that a file declares by id, and the values of the open edge."""

    def __init__(self) -> None:
        self.names: dict[str, str] = {}
        self._default: str | None = None
        self._defaults: dict[str, str] = {}
        self._values: dict[str, str] = {}

    def add_default(self, _: dict[str, str], text: str) -> None:
        """For the declaration that closes next."""
        self._default = text

    def declare(self, key: str, name: str | None) -> None:
        """With no name, it is not of edges."""
        if name is not None:
            self.names[key] = name
            if self._default is not None:
                self._defaults[name] = self._default
        self._default = None

    def add(self, key: str, value: str) -> None:
        self._values[self.names.get(key, key)] = value

    def pop(self) -> dict[str, str]:
        values, self._values = self._defaults | self._values, {}
        return values
