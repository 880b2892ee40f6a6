"""Finds the columns that identify rows, and so are not features."""

import re
from collections.abc import Collection

import numpy as np

from jaxcd.errors import InputError
from jaxcd.io.messages import Notes, listed
from jaxcd.io.tables.columns import ColumnSelection

# Columns with these names identify the rows if no value repeats.
_SURE = re.compile(r"(?i)id|idx|index|level_0|row[ _.]?(id|names?|no|num|number)?|#")
_LIKELY = re.compile(r"(?i:.*[ _.-]id|id[ _.-].*)|.*[a-z](Id|ID)")
# Columns with these names may identify the rows if they count up. R calls its row numbers X.
_COUNTERS = re.compile(r"|X|(?i:(s|sl|sr|serial)?[ _.]*(no|nr|num|number)\.?|obs|sample|case)")
# Fewer rows than this can count up by chance.
_FEWEST_COUNTED = 5
# From here on, a first column of whole numbers that never repeat is likely a named index.
_FEWEST_DISTINCT = 30
# A text column with more values than this, most of them used once, names rows and is no feature.
_MOST_RARE_CATEGORIES = 100


def is_identifier_name(name: str) -> bool:
    return bool(_SURE.fullmatch(name) or _LIKELY.fullmatch(name))


def find_identifiers(
    X: np.ndarray, columns: ColumnSelection, texts: Collection[int], notes: Notes
) -> list[int]:
    """Returns the features to leave out. Uncertain cases get a notice or an error."""
    sure: list[int] = []
    rows, likely, rare = len(X), [], {}
    for position, place in enumerate(columns.features):
        name, values = columns.names[place], X[:, position]
        if place in columns.categorical:
            continue
        if place in texts:
            distinct = len(np.unique(values))
            if distinct > max(_MOST_RARE_CATEGORIES, rows // 2):
                rare[place] = distinct
            elif distinct == rows > 2 and is_identifier_name(name):
                likely.append(place)
        elif is_identifier_name(name):
            if rows > 2 and _are_distinct_integers(values):
                (sure if _SURE.fullmatch(name) else likely).append(place)
        elif position == 0 and (
            (_COUNTERS.fullmatch(name) and _counts_rows(values))
            or (rows >= _FEWEST_DISTINCT and _are_distinct_integers(values))
        ):
            likely.append(place)
    if rare:
        place, distinct = next(iter(rare.items()))
        raise InputError(
            f"{columns.title(place)} has {distinct:,} different texts in {rows:,} rows: "
            f"leave it out with {columns.override('ignore', list(rare))}, "
            f"or one-hot encode it with {columns.override('categorical', list(rare))}"
        )
    if len(sure) + len(likely) == len(columns.features):  # as in a series, where x counts the rows
        return []
    if sure:
        names = listed([columns.names[place] for place in sure])
        notes.append(f"ignored {names} as row labels; a feature needs another name")
    if likely:
        notes.append(
            f"kept {', '.join(map(columns.title, likely[:8]))} among the features; if that only "
            f"labels the rows, set {columns.override('ignore', likely)}"
        )
    return sure


def _are_distinct_integers(values: np.ndarray) -> bool:
    return bool((values == values.round()).all()) and len(np.unique(values)) == len(values)


def _counts_rows(values: np.ndarray) -> bool:
    return len(values) >= _FEWEST_COUNTED and values[0] in (0, 1) and all(np.diff(values) == 1)
