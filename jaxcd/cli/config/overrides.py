"""One `key=value`, whether it was typed or written in a file, and the axes that commas make."""

import dataclasses
import functools
import itertools
import json
import os.path
from collections.abc import Iterable, Iterator
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser import types
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, OverrideParseException

from jaxcd.errors import InputError

MOST_JOBS = 10_000
_NOT_SWEPT = {
    "seed": "it is the first seed; set seeds to the number of runs",
    "out": "a sweep has one output folder; quote a name that holds a comma, as in \"out='a,b'\"",
    "experiment": "run one at a time",
}


@dataclasses.dataclass(frozen=True)
class Override:
    """A value for a key or a group.

    Attributes:
        spelling: The value in Hydra's grammar.
        file: The user's file that it came from, if any.
        added: Whether it was written with a `+`.
    """

    key: str
    value: Any
    spelling: str
    file: str | None = None
    added: bool = False

    @classmethod
    def of(cls, key: str, value: Any, file: str | None = None) -> "Override":
        return cls(key, value, json.dumps(value, ensure_ascii=False, default=str), file)

    def __str__(self) -> str:
        return f"{self.key}={self.spelling}"


Axes = dict[str, list[Override]]


def located(file: str | None, message: str) -> str:
    return f"{file}: {message}" if file else message


def flattened(key: str, value: Any, file: str | None) -> Iterator[Override]:
    """A word for each entry of a mapping. The value of a group's key stays whole."""
    is_section = ("." not in key and key != "figure") or key.startswith("hydra.")
    if isinstance(value, dict) and is_section:
        for name, inner in value.items():
            yield from flattened(f"{key}.{name}" if key else str(name), inner, file)
    else:
        yield Override.of(key, value, file)


def axes_of(texts: Iterable[str], loader: ConfigLoader, file: str | None = None) -> Axes:
    """The values that overrides list for each key. The loader serves `glob(*)`."""
    axes: Axes = {}
    try:
        for text in texts:
            for key, words in _axes(dataclasses.replace(parsed(text), config_loader=loader), file):
                if key in axes:
                    raise InputError(
                        f"{key} is given twice: give it once, with commas between its values"
                    )
                if len(words) > 1 and key in _NOT_SWEPT:
                    raise InputError(f"{key} cannot be swept: {_NOT_SWEPT[key]}")
                axes[key] = words
        if len(axes.get("rule", ())) > 1 and (targets := axes.get("rule._target_")):
            names = ",".join(word.spelling for word in axes["rule"] + targets)
            raise InputError(
                f"rule._target_ would replace every rule: write rule={names} in its place"
            )
    except InputError as error:
        raise InputError(located(file, str(error))) from None
    return axes


@functools.cache
def parsed(text: str) -> types.Override:
    try:
        return OverridesParser.create().parse_overrides([text])[0]
    except OverrideParseException:
        key, equals, value = text.partition("=")
        if not (key and equals) or value.endswith(","):
            hint = "write key=value, with no space around = or after a comma"
        else:
            hint = f"""cannot be parsed; quote the value, as in "{key}='{value}'\""""
        raise InputError(f"{text}: {hint}") from None


def _axes(override: types.Override, file: str | None) -> Iterator[tuple[str, list[Override]]]:
    if override.is_delete():
        raise InputError(f"{override.input_line}: keys cannot be removed; drop the ~")
    key = override.get_key_element().lstrip("+")
    added = override.is_add() or override.is_force_add()
    if override.is_sweep_override():
        spellings = _swept(override)
        yield (
            key,
            [Override(key, parsed(f"_={each}").value(), each, file, added) for each in spellings],
        )
    elif isinstance(override.value(), dict):
        yield from ((word.key, [word]) for word in flattened(key, override.value(), file))
    else:
        yield (
            key,
            [Override(key, override.value(), override.get_value_element_as_str(), file, added)],
        )


def _swept(override: types.Override) -> list[str]:
    if not override.is_discrete_sweep():
        raise InputError(f"{override.input_line}: list the values, or use range(start, stop, step)")
    values = list(itertools.islice(override.sweep_string_iterator(), MOST_JOBS + 1))
    require_few(len(values))
    if not values:
        raise InputError(f"{override.input_line}: gives no values; list at least one")
    return list(dict.fromkeys(values))


def require_few(jobs: int) -> None:
    if jobs > MOST_JOBS:
        raise InputError(f"the sweep has over {MOST_JOBS:,} settings: split it into several")


def quoted(word: str) -> str:
    """Quote a path, and any other text that Hydra could not parse.

    A comma sweeps, except in `out` and in the name of a file that exists.

    >>> quoted("data.target=año"), quoted("graph.path=a (1).txt,b.txt"), quoted("degree=8,12")
    ("data.target='año'", "graph.path='a (1).txt','b.txt'", 'degree=8,12')
    >>> quoted("rule.estimator=null,full,saga(8)")  # Hydra would call a function named saga
    "rule.estimator=null,'full','saga(8)'"
    """
    key, _, value = word.partition("=")
    if value in ("", "null") or value[0] in "'\"" or "${" in value:
        return word
    is_path = key == "out" or key.endswith((".path", ".test_path"))
    if key == "out" or (is_path and os.path.exists(os.path.expanduser(value))):  # noqa: PTH110, PTH111
        return f"{key}={_quote(value)}"
    is_list = value.startswith(("[", "{", "choice(", "range("))
    if "." in key and not is_list and (is_path or not _parses(word)):
        texts = (x if x == "null" and not is_path else _quote(x) for x in value.split(","))
        return f"{key}={','.join(texts)}"
    return word


def _quote(text: str) -> str:
    return types.QuotedString(text, types.Quote.single).with_quotes()


def _parses(word: str) -> bool:
    try:
        OverridesParser.create().parse_override(word)
    except HydraException:
        return False
    return True
