"""Describes which column is the target, and which other columns could be."""

import re
from collections.abc import Collection

import numpy as np

from jaxcd.io.messages import Notes
from jaxcd.io.tables.columns import ColumnSelection
from jaxcd.io.tables.identifiers import is_identifier_name
from jaxcd.io.tables.table import TargetColumn

_NAMES = re.compile(
    r"(?i)y|class(es)?|(target|label|class)[ _.-]?(class|name|value|variable)"
    r"|(.*[ _.-])?(labels?|targets?|outcome|response|diagnosis)"
)
_MOST_CLASSES = 10


def plain_target(columns: ColumnSelection) -> TargetColumn:
    """Describes the target without looking for other columns that could be it."""
    remark = " (the last column; data.target chooses another)" if columns.is_default_target else ""
    return TargetColumn(columns.title(columns.target), remark)


def describe_target(
    X: np.ndarray, y: np.ndarray, columns: ColumnSelection, texts: Collection[int], notes: Notes
) -> TargetColumn:
    """Describes the target, and suggests another column if that looks more like one.

    A column named as a target gets a notice. Weaker signs only change the remark.
    """
    title, remark, _ = plain_target(columns)
    features, name, likelier = columns.features, columns.names[columns.target], None
    if columns.is_default_target and not _NAMES.fullmatch(name):
        named = [place for place in features if _is_named_as_target(columns.names, place)]
        if named or is_identifier_name(name):
            likelier = named[0] if named else features[-1]
            notes.append(
                f"took the last column, {title}, as the target; if it is "
                f"{columns.title(likelier)}, set data.target={columns.as_argument(likelier)}"
            )
        elif _looks_like_classes(X[:, 0], y, features[0] in texts):
            likelier = features[0]
        if likelier is not None:
            other = f"data.target={columns.as_argument(likelier)} takes {columns.title(likelier)}"
            remark = f" (the last column; {other})"

    low, high = np.fmin.reduce(X), np.fmax.reduce(X)
    is_binary = (low < high) & ~((low < X) & (high > X)).any(axis=0)
    binary = [features[position] for position in np.flatnonzero(is_binary)]
    numeric = [place for place in features if place not in texts]
    if likelier is not None:
        binary = [likelier]
        numeric = [likelier] if likelier in numeric else numeric
    candidates = {"classification": binary[:1], "regression": numeric[-1:]}
    others = {task: columns.as_argument(at[0]) for task, at in candidates.items() if at}
    return TargetColumn(title, remark, others)


def _is_named_as_target(names: list[str], place: int) -> bool:
    is_coordinate = place > 0 and (names[place - 1] + names[place]).lower() == "xy"
    return bool(_NAMES.fullmatch(names[place])) and not is_coordinate


def _looks_like_classes(first: np.ndarray, y: np.ndarray, is_text: bool) -> bool:
    """Returns whether the first feature may be the class, which many data sets put first."""
    count = len(np.unique(first))
    if not 1 < count <= len(first) // 2:
        return False
    return is_text or count <= _MOST_CLASSES < len(set(y.tolist()))
