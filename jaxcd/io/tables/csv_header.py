"""Decides whether a table's first row is a header, which may hold numbers such as years."""

import enum
import itertools

import numpy as np

from jaxcd.errors import InputError
from jaxcd.io.cells import is_blank, resembles_number, to_number
from jaxcd.io.delimited import Record
from jaxcd.io.messages import Notes

# Fewer rows show no range, and fewer columns are evenly spaced by chance.
_MIN_ROWS, _MANY_ROWS, _MANY_COLUMNS = 3, 8, 5
# About this many columns are compared with their top cells.
_MAX_COLUMNS = 20
_YEARS = range(1800, 2101)
# A value is far from a column if it lies this many of its widths outside it.
_FAR = 3


class _Evidence(enum.IntEnum):
    """How strongly a row of numbers looks like a header. `ORDERED` counts only with other signs."""

    NONE, ORDERED, SOME, STRONG = range(4)


def starts_with_header(sample: list[Record], notes: Notes) -> bool:
    """Returns whether the first record is a header. A doubtful case gets a notice or an error."""
    number, fields = sample[0]

    def decide(is_header: bool, is_doubtful: bool) -> bool:
        if is_doubtful:
            taken, other = ("the header", "data") if is_header else ("data", "the header")
            hint = f"set data.header={str(not is_header).lower()}"
            notes.append(f"read line {number} as {taken}; if it is {other}, {hint}")
        return is_header

    numbers = [field for field in fields if resembles_number(field)]
    counts_up = len(numbers) > 1 and numbers == list(map(str, range(len(numbers))))
    if has_words_over_numbers(sample):
        return decide(True, is_doubtful=bool(numbers) and not counts_up)
    named = [(top, cells) for top, cells in _columns(sample) if not is_blank(top)]
    words = [(top, cells) for top, cells in named if not resembles_number(top)]
    if any(top in cells for top, cells in words):
        return decide(False, is_doubtful=not numbers)
    if not numbers or (counts_up and not fields[0]):
        return True
    unclear = "the columns or be data: set data.header=true or false"
    if counts_up and (len(numbers) > 2 or words):
        raise InputError(f"line {number} could number {unclear}")
    evidence = _numeric_evidence([(top, cells) for top, cells in named if resembles_number(top)])
    labels = [row[0] for _, row in sample[1:]]
    has_row_labels = not fields[0] and len({"", *labels}) > len(labels) > 1
    if has_row_labels and evidence >= _Evidence.ORDERED:
        return decide(True, is_doubtful=True)
    if evidence == _Evidence.STRONG:
        raise InputError(f"line {number} could name {unclear}")
    return decide(False, is_doubtful=bool(words) or evidence == _Evidence.SOME)


def has_words_over_numbers(sample: list[Record]) -> bool:
    """Returns whether some column has a word at the top, and mostly numbers below it."""
    return any(
        2 * sum(map(resembles_number, cells)) >= max(1, len(cells))
        for top, cells in _columns(sample)
        if not is_blank(top) and not resembles_number(top)
    )


def _columns(sample: list[Record]) -> list[tuple[str, list[str]]]:
    """Returns each column's top cell, and the nonblank cells below it."""
    columns = itertools.zip_longest(*(fields for _, fields in sample), fillvalue="")
    return [(top, [cell for cell in below if not is_blank(cell)]) for top, *below in columns]


def _numeric_evidence(columns: list[tuple[str, list[str]]]) -> _Evidence:
    """Compares each column's top cell with the nonblank cells below it."""
    if len(columns) < 2 or not all(cells for _, cells in columns):
        return _Evidence.NONE
    tops, seconds = np.array([(_value(top), _value(cells[0])) for top, cells in columns]).T
    steps, rows = np.diff(tops), min(len(cells) for _, cells in columns)
    is_ordered = (steps > 0).all() or (steps < 0).all()
    some = columns[:: 1 + len(columns) // _MAX_COLUMNS]
    odd = np.mean([_stands_out(top, cells) for top, cells in some]) if rows >= _MIN_ROWS else 0
    if not is_ordered:
        return _Evidence.SOME if odd == 1 and tops.any() else _Evidence.NONE
    is_series = len(tops) >= _MANY_COLUMNS and not _is_even(seconds)
    are_years = _are_years(tops) and not _are_years(seconds) and (len(tops) > 2 or steps[0] == 1)
    if _is_even(tops) and (is_series or are_years):
        return _Evidence.STRONG
    is_pandas = [top for top, _ in columns] == ["0", "1"]
    if odd >= 2 / 3 and (len(tops) > 2 or is_pandas or rows >= _MANY_ROWS):
        return _Evidence.STRONG
    if is_pandas and columns[0][1][:2] != ["1", "2"]:  # unless the first column counts the rows
        return _Evidence.SOME
    return _Evidence.ORDERED


def _value(text: str) -> float:
    number = to_number(text)
    number = to_number(text, ",") if number is None else number
    return number if number is not None and abs(number) < 1e300 else np.nan


def _are_years(values: np.ndarray) -> bool:
    return all(value in _YEARS for value in values.tolist())


def _is_even(values: np.ndarray) -> bool:
    return bool(np.allclose(np.diff(values), values[1] - values[0], atol=0))


def _stands_out(top: str, cells: list[str]) -> bool:
    """Returns whether `top` is an integer above fractions, or is far from all the cells below."""
    if top.isdecimal() and all("." in cell or "," in cell for cell in cells):
        return True
    values = np.array(list(map(_value, cells)))
    low, high = values.min(), values.max()
    return bool(max(low - _value(top), _value(top) - high) > _FAR * (high - low))
