"""Distinguishes a header of numbers, such as wavelengths or years, from a first row of data."""

import enum

import numpy as np

from jaxcd.io.cells import to_number

# Fewer rows show no range, and fewer columns are evenly spaced by chance.
_FEWEST_ROWS, _MANY_ROWS, _MANY_COLUMNS = 3, 8, 5
# About this many columns are compared with their top cells.
_MOST_COLUMNS = 20
_YEARS = range(1800, 2101)
# A value is far from a column if it lies this many of its widths outside it.
_FAR = 3


class HeaderEvidence(enum.IntEnum):
    """How strongly a row of numbers looks like a header. `ORDERED` counts only with other signs."""

    NONE, ORDERED, SOME, STRONG = range(4)


def numeric_header_evidence(columns: list[tuple[str, list[str]]]) -> HeaderEvidence:
    """Compares each column's top cell with the nonblank cells below it."""
    if len(columns) < 2 or not all(cells for _, cells in columns):
        return HeaderEvidence.NONE
    tops, seconds = np.array([(_value(top), _value(cells[0])) for top, cells in columns]).T
    steps, rows = np.diff(tops), min(len(cells) for _, cells in columns)
    is_ordered = (steps > 0).all() or (steps < 0).all()
    some = columns[:: 1 + len(columns) // _MOST_COLUMNS]
    odd = np.mean([_stands_out(top, cells) for top, cells in some]) if rows >= _FEWEST_ROWS else 0
    if not is_ordered:
        return HeaderEvidence.SOME if odd == 1 and tops.any() else HeaderEvidence.NONE
    is_series = len(tops) >= _MANY_COLUMNS and not _is_even(seconds)
    are_years = _are_years(tops) and not _are_years(seconds) and (len(tops) > 2 or steps[0] == 1)
    if _is_even(tops) and (is_series or are_years):
        return HeaderEvidence.STRONG
    is_pandas = [top for top, _ in columns] == ["0", "1"]
    if odd >= 2 / 3 and (len(tops) > 2 or is_pandas or rows >= _MANY_ROWS):
        return HeaderEvidence.STRONG
    if is_pandas and columns[0][1][:2] != ["1", "2"]:  # unless the first column counts the rows
        return HeaderEvidence.SOME
    return HeaderEvidence.ORDERED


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
