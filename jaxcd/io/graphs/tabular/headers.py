"""Infers what the columns of an edge list hold from their names."""

import itertools
import re

Ends = tuple[int, int]

_END_NAMES = (
    *(("source", "target"), ("source", "destination"), ("origin", "destination"), ("from", "to")),
    *(("src", "dst"), ("src", "dest"), ("src", "tgt"), ("start", "end"), ("head", "tail")),
    *(("parent", "child"), ("sender", "receiver"), ("u", "v"), ("i", "j"), ("1", "2"), ("a", "b")),
)
# These prefixes and suffixes also occur in dates and ports, so the values must confirm them.
_END_AFFIXES = (
    *_END_NAMES,
    *(("init", "term"), ("f", "t"), ("0", "1"), ("row", "col"), ("x", "y")),
)
_THIRDS = {"0": "2", "1": "3", "x": "z"}
_FILLER = re.compile(r"node|vertex|id\b|name|[\W_]")
_ROW_LABELS = re.compile(r"|unnamed: \d+|(edge|line|link|branch|arc|row|index)[ _]?(id|no|number)?")
_WEIGHTS = re.compile(r"(edge[ _]?)?(weights?|w|wt|value|strength|count|freq)")


def end_columns(fields: list[str], shortest: int = 1) -> Ends | None:
    """Returns the columns that a header calls source and target, or the like.

    Names such as u and v are ignored if they are shorter than `shortest`.
    """
    words = [_FILLER.sub("", field.lower()) for field in fields]
    for ends in _END_NAMES:
        if set(ends) <= set(words) and len(ends[0]) >= shortest:
            first, second = map(words.index, ends)
            # Alone, a and b or 1 and 2 are nodes.
            if ends[0] not in "a1" or fields[first].lower() != ends[0]:
                return first, second
    return None


def paired_columns(fields: list[str]) -> Ends | None:
    """Returns two columns whose names differ as from_bus and to_bus do.

    >>> paired_columns(["line", "fbus", "tbus"])
    (1, 2)
    """
    names = [field.lower() for field in fields[:50]]
    for (first, second), (place, name) in itertools.product(_END_AFFIXES, enumerate(names)):
        twins = [second + name.removeprefix(first)] if name.startswith(first) else []
        twins += [name.removesuffix(first) + second] if name.endswith(first) else []
        for twin in twins:
            is_series = name.endswith(first) and f"{name[:-1]}{_THIRDS.get(first)}" in names
            if twin in names and not (name.isdecimal() or is_series):
                return place, names.index(twin)
    return None


def labels_rows(name: str) -> bool:
    """Returns whether a column of this name holds row labels or edge ids, and so no nodes."""
    return bool(_ROW_LABELS.fullmatch(name.lower()))


def weight_column(names: list[str]) -> int | None:
    indices = [place for place, name in enumerate(names) if _WEIGHTS.fullmatch(name.lower())]
    return min(indices, key=lambda place: "weight" not in names[place].lower(), default=None)
