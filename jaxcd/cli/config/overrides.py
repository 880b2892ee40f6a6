"""Overrides of the form `key=value`, typed or written in a file, and the grids that commas make."""

import dataclasses
import functools
import itertools
import json
import os.path
from collections.abc import Iterable, Iterator

from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser import types
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import OverrideParseException

from jaxcd.errors import InputError

MAX_JOBS = 10_000
_NOT_SWEPT = {
    "seed": "it is the first seed; set seeds to the number of runs",
    "out": "a sweep has one output folder; quote a name that holds a comma, as in \"out='a,b'\"",
    "experiment": "run one at a time",
}


@dataclasses.dataclass(frozen=True)
class Override:
    """One value for a key, or one option for a group.

    Attributes:
        text: The value, written in Hydra's grammar.
        file: The user's file that set it, or None if it was typed or bundled.
        added: Whether it was written with a `+`.
    """

    key: str
    value: object
    text: str
    file: str | None = None
    added: bool = False

    @classmethod
    def of(cls, key: str, value: object, file: str | None = None) -> "Override":
        return cls(key, value, json.dumps(value, ensure_ascii=False, default=str), file)

    def __str__(self) -> str:
        return f"{self.key}={self.text}"


# One override for each key.
OverrideMap = dict[str, Override]
# The values that each key takes. Every combination of them is a job.
Grid = dict[str, list[Override]]


def in_file(file: str | None, message: str) -> str:
    """Prefixes a message with the user's file that it is about, if there is one."""
    return f"{file}: {message}" if file else message


def flatten(key: str, value: object, file: str | None) -> Iterator[Override]:
    """Yields an override for each entry of a nested mapping. A group's keys are not split up."""
    is_section = ("." not in key and key != "figure") or key.startswith("hydra.")
    if isinstance(value, dict) and is_section:
        for name, inner in value.items():
            yield from flatten(f"{key}.{name}" if key else str(name), inner, file)
    else:
        yield Override.of(key, value, file)


def parse_grid(texts: Iterable[str], loader: ConfigLoader, file: str | None = None) -> Grid:
    """Returns the values that `texts` list for each key. The loader expands `glob(*)`."""
    grid: Grid = {}
    try:
        for text in texts:
            for axis in _axes(text, loader, file):
                if (key := axis[0].key) in grid:
                    hint = "give it once, with commas between its values"
                    raise InputError(f"{key} is given twice: {hint}")
                if len(axis) > 1 and key in _NOT_SWEPT:
                    raise InputError(f"{key} cannot be swept: {_NOT_SWEPT[key]}")
                grid[key] = axis
        if len(grid.get("rule", ())) > 1 and (targets := grid.get("rule._target_")):
            both = "rule=" + ",".join(each.text for each in grid["rule"] + targets)
            raise InputError(f"rule._target_ would replace every rule: write {both} in its place")
    except InputError as error:
        raise InputError(in_file(file, str(error))) from None
    return grid


@functools.cache
def parse_override(text: str) -> types.Override:
    """Parses one override with Hydra's grammar, and raises `InputError` if it does not fit."""
    try:
        return OverridesParser.create().parse_overrides([text])[0]
    except OverrideParseException:
        key, equals, value = text.partition("=")
        if not (key and equals) or value.endswith(","):
            hint = "write key=value, with no space around = or after a comma"
        else:
            hint = f"""cannot be parsed; quote the value, as in "{key}='{value}'\""""
        raise InputError(f"{text}: {hint}") from None


def _axes(line: str, loader: ConfigLoader, file: str | None) -> list[list[Override]]:
    """Returns the values of each key that `line` sets. Only a mapping sets more than one key."""
    parsed = dataclasses.replace(parse_override(line), config_loader=loader)
    if parsed.is_delete():
        raise InputError(f"{line}: keys cannot be removed; drop the ~")
    key, added = parsed.get_key_element().lstrip("+"), parsed.is_add() or parsed.is_force_add()
    if not parsed.is_sweep_override():
        if isinstance(parsed.value(), dict):
            return [[each] for each in flatten(key, parsed.value(), file)]
        return [[Override(key, parsed.value(), parsed.get_value_element_as_str(), file, added)]]
    if not parsed.is_discrete_sweep():
        raise InputError(f"{line}: list the values, or use range(start, stop, step)")
    texts = list(itertools.islice(parsed.sweep_string_iterator(), MAX_JOBS + 1))
    require_few_jobs(len(texts))
    if not texts:
        raise InputError(f"{line}: gives no values; list at least one")
    values = {text: parse_override(f"_={text}").value() for text in texts}
    return [[Override(key, value, text, file, added) for text, value in values.items()]]


def require_few_jobs(count: int) -> None:
    if count > MAX_JOBS:
        raise InputError(f"the sweep has over {MAX_JOBS:,} settings: split it into several")


def quoted(text: str) -> str:
    """Quotes the value of an override if it is a path, or text that Hydra could not parse.

    A comma sweeps, except in `out` and in the name of a file that exists.

    >>> quoted("data.target=año"), quoted("graph.path=a (1).txt,b.txt"), quoted("degree=8,12")
    ("data.target='año'", "graph.path='a (1).txt','b.txt'", 'degree=8,12')
    >>> quoted("rule.estimator=null,full,saga(8)")  # Hydra would call a function named saga
    "rule.estimator=null,'full','saga(8)'"
    """
    key, _, value = text.partition("=")
    if value in ("", "null") or value[0] in "'\"" or "${" in value:
        return text
    is_path = key == "out" or key.endswith((".path", ".test_path"))
    if key == "out" or (is_path and os.path.exists(os.path.expanduser(value))):  # noqa: PTH110, PTH111
        return f"{key}={_quote(value)}"
    is_list = value.startswith(("[", "{", "choice(", "range("))
    if "." in key and not is_list and (is_path or not _parses(text)):
        texts = (x if x == "null" and not is_path else _quote(x) for x in value.split(","))
        return f"{key}={','.join(texts)}"
    return text


def _quote(text: str) -> str:
    return types.QuotedString(text, types.Quote.single).with_quotes()


def _parses(text: str) -> bool:
    try:
        parse_override(text)
    except InputError:
        return False
    return True
