"""Parses cells as numbers, missing values and node names, as people and programs write them."""

import itertools
import math
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

# These texts mark a missing value in any column.
MISSING = (
    *("", "?", "NA", "N/A", "n/a", "<NA>", "NaN", "nan", "NAN", "NULL", "null"),
    *("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"),
)
# These texts mark a missing value among numbers, but may be a category among words.
_BLANKS = {*map(str.lower, MISSING), "na", "none", "-", "--", "–", "—", ".", "-nan"}
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_DECORATED = re.compile(r"[-+(<>~$€£¥ ]*\d[\d.,' ]*[-)%$€£¥ ]*")
# 7, 7.0 and 7.000e+00 name one node, while 007 and 7e0 are text.
_WHOLE = re.compile(r"[-+]?(0|[1-9][0-9]{0,30})(\.0*|(\.[0-9]{1,30})?[eE]\+[0-9]{2})?")


def _spelling(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{grouping}' ]\d{{3}})+|\d+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


def to_number(text: str, decimal: str = ".") -> float | None:
    """Returns the number that trimmed text spells with the given decimal mark, or None.

    >>> to_number("−1.234,5", ","), to_number("12,5", ".")
    (-1234.5, None)
    """
    if not text.isascii():
        if any(unicodedata.category(letter) == "No" for letter in text):  # 10² is not 102
            return None
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    if _SPELLINGS[decimal].fullmatch(text):
        grouping = "," if decimal == "." else "."
        digits = text.replace(grouping, "").replace(" ", "").replace("'", "")
        return float(digits.replace(",", "."))
    return math.inf if _INFINITE.fullmatch(text) else None


def is_number(text: str) -> bool:
    """Returns whether `text` spells a number with either decimal mark."""
    return to_number(text, ".") is not None or to_number(text, ",") is not None


def resembles_number(text: str) -> bool:
    """Returns whether `text` is a number or one such as 12%, $5 or (3.5), and so no category."""
    return is_number(text) or bool(_DECORATED.fullmatch(text))


def is_blank(text: str) -> bool:
    """Returns whether `text` stands for a missing value in a column of numbers."""
    return text.lower() in _BLANKS


def sort_names(written: Sequence[str]) -> tuple[Sequence[int | str], np.ndarray]:
    """Returns the distinct node names in order, and the index of each written name among them.

    Names are integers if all are whole numbers, so that 10 comes after 9.

    >>> sort_names(["10", "9", "9.0"])
    ([9, 10], array([1, 0, 0]))
    """
    values: Sequence[int | str] = written
    if all(map(_WHOLE.fullmatch, written)):
        numbers = [int(name) if name.isdecimal() else Decimal(name) for name in written]
        if all(number == int(number) for number in numbers):
            values = list(map(int, numbers))
    names = sorted(set(values))
    places = {name: place for place, name in enumerate(names)}
    return names, np.array([places[value] for value in values], int)


def whole_numbers(fields: Sequence[str]) -> list[int]:
    """Returns the fields as integers, or an empty list unless every field is plain digits."""
    is_plain = "".join(fields).isdecimal() and all(0 < len(field) < 19 for field in fields)
    return list(map(int, fields)) if is_plain else []


def is_running_count(values: Sequence[str]) -> bool:
    """Returns whether the values are integers that go up by one, as row numbers do."""
    if not all(value.isdecimal() and len(value) < 20 for value in values):
        return False
    return all(int(b) - int(a) == 1 for a, b in itertools.pairwise(values))
