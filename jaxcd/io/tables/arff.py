"""Reads Weka's ARFF. SciPy's reader takes neither sparse rows nor strings, and names no line."""

import contextlib
import re
from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxcd import limits
from jaxcd.errors import InputError
from jaxcd.io.arrays import SparseMatrix
from jaxcd.io.cells import to_number
from jaxcd.io.delimited import sample_lines
from jaxcd.io.messages import Notes, counted, quoted
from jaxcd.io.tables.columns import ColumnSelection, TableOptions
from jaxcd.io.tables.frames import from_frame, from_sparse
from jaxcd.io.tables.table import TableData
from jaxcd.io.text import lines

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\{{.*\}}|[a-z]+)")
_WORD = re.compile(rf"{_QUOTED}|[^\s,]+")
_CELL = re.compile(rf"\s*({_QUOTED}|[^,]*?)\s*(?:,|$)")
_BEFORE_COMMENT = re.compile(rf"(?:{_QUOTED}|[^%])*+")
_WEIGHT = re.compile(r",\s*\{\s*[\d.eE+-]+\s*\}$")
_NUMERIC = ("numeric", "real", "integer")

# A line's number and its text.
_Lines = Iterator[tuple[int, str]]


class _ArffAttribute(NamedTuple):
    """A declared column. `levels` maps each value of a nominal or string column to its index."""

    name: str
    kind: str
    levels: dict[str, int]

    def is_numeric(self) -> bool:
        """Returns whether the values are numbers, or levels that equal their own indices."""
        return self.kind in _NUMERIC or list(self.levels) == ["0", "1"]

    def number(self, value: str, line: int) -> float:
        """Parses one value as a number, or as the index of its level."""
        if value in ("?", ""):
            return np.nan
        value = _unquoted(value)
        if self.kind in _NUMERIC:
            with contextlib.suppress(ValueError):
                return float(value)
        elif self.kind != "nominal":
            return self.levels.setdefault(value, len(self.levels))
        elif value in self.levels:
            return self.levels[value]
        raise InputError(
            f"line {line} has {quoted(value)}, which the @attribute {quoted(self.name)} does not "
            "allow: mend it, or write ? for a missing value"
        )

    def values(self, numbers: np.ndarray, is_target: bool) -> np.ndarray:
        """Turns indices back into texts. A target of numeric classes gives numbers, as in CSV."""
        if self.kind in _NUMERIC:
            return numbers
        levels = np.array([*self.levels, None], object)
        as_numbers = list(map(to_number, self.levels))
        if is_target and None not in as_numbers:
            levels = np.array([*as_numbers, np.nan])
        return levels[np.nan_to_num(numbers, nan=-1).astype(int)]


def is_arff(text: str) -> bool:
    return any(line.lstrip().lower().startswith("@attribute") for line in sample_lines(text)[:3])


def read_arff(text: str, options: TableOptions, notes: Notes) -> TableData:
    import pandas as pd

    source = _content(text)
    attributes = _read_header(source)
    selection = ColumnSelection([attribute.name for attribute in attributes], options, notes)
    matrix, numbers, is_sparse = _read_rows(source, attributes, notes)
    used = selection.features if selection.node is None else [*selection.features, selection.node]
    if is_sparse and not selection.categorical and all(attributes[p].is_numeric() for p in used):
        table = from_sparse(matrix, selection)
        return table._replace(y=attributes[selection.target].values(table.y, True), lines=numbers)
    most = limits.DENSIFIED_VALUES if is_sparse else limits.VALUES
    hint = "leave out the nominal attributes with data.ignore"
    limits.require_within(len(numbers) * len(attributes), most, "values", hint)
    cells = {
        place: attributes[place].values(column, place == selection.target)
        for place, column in enumerate(matrix.toarray().T)
    }
    nominal = [place for place in cells if attributes[place].kind == "nominal"]
    selection.texts.update(place for place in nominal if cells[place].dtype == object)
    return from_frame(pd.DataFrame(cells), selection, numbers, ".")


def _content(text: str) -> _Lines:
    for number, line in enumerate(lines(text), start=1):
        if "%" in line and (before := _BEFORE_COMMENT.match(line)):
            line = before[0]
        if line := line.strip():
            yield number, line


def _read_header(source: _Lines) -> list[_ArffAttribute]:
    attributes: list[_ArffAttribute] = []
    for number, line in source:
        if line.lower().startswith("@data"):
            return attributes
        if line.lower().startswith(("@relation", "@input", "@output")):  # the last two are KEEL's
            continue
        found = _ATTRIBUTE.match(line)
        kind = found[2].lower() if found else ""
        if not found or not (kind in (*_NUMERIC, "string", "date") or kind.startswith("{")):
            raise InputError(
                f"line {number} has {quoted(line)}: write @attribute, a name, and numeric, "
                "string, date or {a,b} on one line, and @data above the rows"
            )
        levels = dict.fromkeys(map(_unquoted, _split(found[2][1:-1])) if kind[0] == "{" else ())
        codes = {level: code for code, level in enumerate(levels)}
        attributes.append(_ArffAttribute(_unquoted(found[1]), "nominal" if codes else kind, codes))
    raise InputError("has no @data line: add it above the rows")


def _read_rows(
    source: _Lines, attributes: list[_ArffAttribute], notes: Notes
) -> tuple[SparseMatrix, np.ndarray, bool]:
    """Returns the values with texts as indices, each row's line, and whether any row is sparse."""
    from scipy.sparse import csr_array

    values, columns, offsets, numbers = array("d"), array("i"), array("i", [0]), array("i")
    width, is_sparse, weighted = len(attributes), False, 0
    for number, line in source:
        if line.endswith("}"):
            line, count = _WEIGHT.subn("", line)
            weighted += count
        places: Sequence[int] = range(width)
        if line.startswith("{"):
            (places, cells), is_sparse = _sparse_row(line, number, width), True
        elif len(cells := _split(line)) != width:
            raise InputError(
                f"line {number} has {counted(len(cells), 'value')} for {width} attributes: "
                "mend or remove it"
            )
        values.extend(attributes[p].number(v, number) for p, v in zip(places, cells, strict=True))
        columns.extend(places)
        offsets.append(len(values))
        numbers.append(number)
        limits.require_within(len(values), limits.VALUES, "values", "use fewer rows")
    if not numbers:
        raise InputError("has no rows below @data: add them")
    if weighted:
        notes.append(f"ignored the weights of {counted(weighted, 'row')}")
    matrix = csr_array(tuple(map(np.asarray, (values, columns, offsets))), (len(numbers), width))
    matrix.sort_indices()
    return matrix, np.asarray(numbers), is_sparse


def _sparse_row(line: str, number: int, width: int) -> tuple[list[int], list[str]]:
    """Returns a sparse row's columns and values. An omitted value is 0, or the first level."""
    words = _WORD.findall(line[1:-1])
    places = [int(word) for word in words[::2] if word.isdecimal() and len(word) < 10]
    is_sound = line.endswith("}") and len(words) == 2 * len(set(places)) == 2 * len(places)
    if not is_sound or max(places, default=0) >= width:
        raise InputError(
            f"line {number} is not a sparse row: write it as {{0 1.5, 3 yes}}, with each index "
            f"once and below {width}"
        )
    return places, words[1::2]


def _split(line: str) -> list[str]:
    if "," not in line:
        return _WORD.findall(line)
    line = line.removesuffix(",")
    if "'" not in line and '"' not in line:
        return [cell.strip() for cell in line.split(",")]
    return _CELL.findall(line)[:-1]


def _unquoted(word: str) -> str:
    if len(word) > 1 and word[0] == word[-1] in "'\"":
        return re.sub(r"\\(.)", r"\1", word[1:-1])
    return word
