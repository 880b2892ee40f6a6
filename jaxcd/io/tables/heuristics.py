"""Guesses from names and values which columns only identify rows, and which could be the target."""

import re

import numpy as np

from jaxcd.errors import InputError
from jaxcd.io.messages import listed
from jaxcd.io.tables.columns import ColumnSelection
from jaxcd.io.tables.table import TargetColumn

# Columns with these names identify the rows if no value repeats: surely, or at least probably.
_SURE = re.compile(r"(?i:id|idx|index|level_0|row[ _.]?(id|names?|no|num|number)?|#)")
_IDENTIFIER = re.compile(rf"{_SURE.pattern}|(?i:.*[ _.-]id|id[ _.-].*)|.*[a-z](Id|ID)")
# Columns with these names may identify the rows if they count up. R calls its row numbers X.
_COUNTERS = re.compile(r"|X|(?i:(s|sl|sr|serial)?[ _.]*(no|nr|num|number)\.?|obs|sample|case)")
# Fewer rows than this can count up by chance.
_MIN_COUNTED = 5
# From here on, a first column of whole numbers that never repeat is likely a named index.
_MIN_DISTINCT = 30
# A text column with more values than this, most of them used once, names rows and is no feature.
_MAX_RARE_CATEGORIES = 100
_TARGET_NAMES = re.compile(
    r"(?i)y|class(es)?|(target|label|class)[ _.-]?(class|name|value|variable)"
    r"|(.*[ _.-])?(labels?|targets?|outcome|response|diagnosis)"
)
_MAX_CLASSES = 10


def drop_identifiers(X: np.ndarray, columns: ColumnSelection) -> np.ndarray:
    """Removes row labels from X and from `columns`. Uncertain cases get a notice or an error."""
    sure: list[int] = []
    rows, likely, rare = len(X), [], {}
    for position, place in enumerate(columns.features):
        name, values = columns.names[place], X[:, position]
        if place in columns.categorical:
            continue
        if place in columns.texts:
            distinct = len(np.unique(values))
            if distinct > max(_MAX_RARE_CATEGORIES, rows // 2):
                rare[place] = distinct
            elif distinct == rows > 2 and _IDENTIFIER.fullmatch(name):
                likely.append(place)
        elif _IDENTIFIER.fullmatch(name):
            if rows > 2 and _are_distinct_integers(values):
                (sure if _SURE.fullmatch(name) else likely).append(place)
        elif position == 0 and (
            (_COUNTERS.fullmatch(name) and _counts_rows(values))
            or (rows >= _MIN_DISTINCT and _are_distinct_integers(values))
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
        return X
    if sure:
        names = listed([columns.names[place] for place in sure])
        columns.notes.append(f"ignored {names} as row labels; a feature needs another name")
        X = np.delete(X, [columns.features.index(place) for place in sure], axis=1)
        columns.set_features([place for place in columns.features if place not in sure])
    if likely:
        columns.notes.append(
            f"kept {', '.join(map(columns.title, likely[:8]))} among the features; if that only "
            f"labels the rows, set {columns.override('ignore', likely)}"
        )
    return X


def plain_target(columns: ColumnSelection) -> TargetColumn:
    """Describes the target without looking for other columns that could be it."""
    is_default = columns.options.target is None
    remark = " (the last column; data.target chooses another)" if is_default else ""
    return TargetColumn(columns.title(columns.target), remark)


def describe_target(X: np.ndarray, y: np.ndarray, columns: ColumnSelection) -> TargetColumn:
    """Describes the target, and suggests another column if that looks more like one.

    A column named as a target gets a notice. Weaker signs only change the remark.
    """
    title, remark, _ = plain_target(columns)
    features, name, likelier = columns.features, columns.names[columns.target], None
    if columns.options.target is None and not _TARGET_NAMES.fullmatch(name):
        named = [place for place in features if _is_named_as_target(columns.names, place)]
        if named or _IDENTIFIER.fullmatch(name):
            likelier = named[0] if named else features[-1]
            columns.notes.append(
                f"took the last column, {title}, as the target; if it is "
                f"{columns.title(likelier)}, set data.target={columns.as_argument(likelier)}"
            )
        elif _looks_like_classes(X[:, 0], y, features[0] in columns.texts):
            likelier = features[0]
        if likelier is not None:
            other = f"data.target={columns.as_argument(likelier)} takes {columns.title(likelier)}"
            remark = f" (the last column; {other})"

    low, high = np.fmin.reduce(X), np.fmax.reduce(X)
    is_binary = (low < high) & ~((low < X) & (high > X)).any(axis=0)
    binary = [features[position] for position in np.flatnonzero(is_binary)]
    numeric = [place for place in features if place not in columns.texts]
    if likelier is not None:
        binary = [likelier]
        numeric = [likelier] if likelier in numeric else numeric
    candidates = {"classification": binary[:1], "regression": numeric[-1:]}
    others = {task: columns.as_argument(at[0]) for task, at in candidates.items() if at}
    return TargetColumn(title, remark, others)


def _are_distinct_integers(values: np.ndarray) -> bool:
    return bool((values == values.round()).all()) and len(np.unique(values)) == len(values)


def _counts_rows(values: np.ndarray) -> bool:
    return len(values) >= _MIN_COUNTED and values[0] in (0, 1) and all(np.diff(values) == 1)


def _is_named_as_target(names: list[str], place: int) -> bool:
    is_coordinate = place > 0 and (names[place - 1] + names[place]).lower() == "xy"
    return bool(_TARGET_NAMES.fullmatch(names[place])) and not is_coordinate


def _looks_like_classes(first: np.ndarray, y: np.ndarray, is_text: bool) -> bool:
    """Returns whether the first feature may be the class, which many data sets put first."""
    count = len(np.unique(first))
    if not 1 < count <= len(first) // 2:
        return False
    return is_text or count <= _MAX_CLASSES < len(set(y.tolist()))
