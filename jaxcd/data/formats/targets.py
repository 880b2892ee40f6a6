"""Saying which column is the target, and which others could be."""

import re
from collections.abc import Collection

import numpy as np

from jaxcd.data.dataset import Target
from jaxcd.data.formats.identifiers import is_identifier_name
from jaxcd.data.formats.roles import Roles
from jaxcd.files.reading import Notes

LAST = " (the last column; data.target chooses another)"

_NAMES = re.compile(
    r"(?i)y|class(es)?|(target|label|class)[ _.-]?(class|name|value|variable)"
    r"|(.*[ _.-])?(labels?|targets?|outcome|response|diagnosis)"
)
_MOST_CLASSES = 10


def describe_target(
    X: np.ndarray,
    y: np.ndarray,
    roles: Roles,
    texts: Collection[int],
    is_default: bool,
    notes: Notes,
) -> Target:
    """A name that marks another column as the target gets a notice, and lesser signs a remark."""
    title, features, name = roles.title(roles.target), roles.features, roles.names[roles.target]
    remark, likelier = LAST * is_default, None
    if is_default and not _NAMES.fullmatch(name):
        named = [place for place in features if _is_named_as_target(roles.names, place)]
        if named or is_identifier_name(name):
            likelier = named[0] if named else features[-1]
            notes.append(
                f"took the last column, {title}, as the target; if it is "
                f"{roles.title(likelier)}, set data.target={roles.spelled(likelier)}"
            )
        elif _looks_like_classes(X[:, 0], y, features[0] in texts):
            likelier = features[0]
        if likelier is not None:
            other = f"data.target={roles.spelled(likelier)} takes {roles.title(likelier)}"
            remark = f" (the last column; {other})"

    low, high = np.fmin.reduce(X), np.fmax.reduce(X)
    is_binary = (low < high) & ~((low < X) & (high > X)).any(axis=0)
    binary = [features[position] for position in np.flatnonzero(is_binary)]
    numeric = [place for place in features if place not in texts]
    if likelier is not None:
        binary = [likelier]
        numeric += [likelier] * (likelier in numeric)
    others = {"classification": binary[:1], "regression": numeric[-1:]}
    return Target(title, remark, {task: roles.spelled(at[0]) for task, at in others.items() if at})


def _is_named_as_target(names: list[str], place: int) -> bool:
    is_coordinate = place > 0 and (names[place - 1] + names[place]).lower() == "xy"
    return bool(_NAMES.fullmatch(names[place])) and not is_coordinate


def _looks_like_classes(first: np.ndarray, y: np.ndarray, is_text: bool) -> bool:
    """Many data sets put the class first."""
    count = len(np.unique(first))
    if not 1 < count <= len(first) // 2:
        return False
    return is_text or count <= _MOST_CLASSES < len(set(y.tolist()))
