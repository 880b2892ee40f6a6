"""Words as people type them, in the form that Hydra's grammar needs."""

import os.path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException


def quoted(word: str) -> str:
    """Quote a path, and any other text that Hydra could not parse.

    A comma sweeps, except in `out` and in the name of a file that exists.

    >>> quoted("data.target=año"), quoted("graph.path=a (1).txt,b.txt"), quoted("degree=8,12")
    ("data.target='año'", "graph.path='a (1).txt','b.txt'", 'degree=8,12')
    """
    key, _, value = word.partition("=")
    if value in ("", "null") or value[0] in "'\"" or "${" in value:
        return word
    is_path = key == "out" or key.endswith((".path", ".test_path"))
    if key == "out" or (is_path and os.path.exists(os.path.expanduser(value))):  # noqa: PTH110, PTH111
        return f"{key}={_quote(value)}"
    is_list = value.startswith(("[", "{", "choice(", "range("))
    if "." in key and not is_list and (is_path or not _parses(word)):
        return f"{key}={','.join(map(_quote, value.split(',')))}"
    return word


def _quote(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _parses(word: str) -> bool:
    try:
        OverridesParser.create().parse_override(word)
    except HydraException:
        return False
    return True
