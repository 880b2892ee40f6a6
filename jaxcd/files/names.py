"""Node names, as graph files and data files write them."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

# 7, 7.0 and 7.000e+00 name one node, while 007 and 7e0 are text.
_WHOLE = re.compile(r"[-+]?(0|[1-9][0-9]{0,30})(\.0*|(\.[0-9]{1,30})?[eE]\+[0-9]{2})?")


def sort_names(written: Sequence[str]) -> tuple[list[Any], np.ndarray]:
    """The distinct names in order, and the place of each written one among them.

    Names are integers if all are whole numbers, so that 10 comes after 9.

    >>> sort_names(["10", "9", "9.0"])
    ([9, 10], array([1, 0, 0]))
    """
    values: Sequence[Any] = written
    if all(map(_WHOLE.fullmatch, written)):
        numbers = [int(name) if name.isdecimal() else Decimal(name) for name in written]
        if all(number == int(number) for number in numbers):
            values = list(map(int, numbers))
    names = sorted(set(values))
    places = {name: place for place, name in enumerate(names)}
    return names, np.array([places[value] for value in values], int)
