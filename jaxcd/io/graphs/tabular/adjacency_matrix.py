"""Reads dense adjacency matrices, with or without names above them and to their left."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from jaxcd.errors import InputError
from jaxcd.io import delimited
from jaxcd.io.arrays import SparseMatrix
from jaxcd.io.cells import is_running_count
from jaxcd.io.graphs.edges import EdgeList, matrix_edges, with_sorted_names
from jaxcd.io.graphs.source import GraphSource, TextRows
from jaxcd.io.graphs.tabular.headers import end_columns, labels_rows

_DIGITS = dict.fromkeys(["", "False", "FALSE", "false"], "0")
_DIGITS |= dict.fromkeys(["True", "TRUE", "true"], "1")
_BINARY = {*_DIGITS, "0", "1", "0.0", "1.0"}
_DEFAULT_NAME = re.compile(r"[VX]\d+")  # R's default column names
_MAX_EDGE_COLUMNS, _DEFAULT_EDGE_COLUMNS = 8, 4


class _MatrixLayout(NamedTuple):
    """Where a matrix has its names.

    Attributes:
        names: The names of the columns, or an empty list if no row holds them.
        has_labels: Whether each row starts with a label.
        is_by_name: Whether the labels, and not the order of the rows, match rows to columns.
    """

    names: list[str]
    has_labels: bool = False
    is_by_name: bool = False


def is_adjacency(source: GraphSource) -> bool:
    table = source.table
    if not table.sample or any(end_columns(fields, shortest=3) for _, fields in table.sample[:2]):
        return False
    layout = _find_layout(table, source.header)
    body = [fields[layout.has_labels :] for _, fields in table.sample[1:]]
    is_wide = len(body) > 1 and any(len(_trimmed(fields)) > 2 for fields in body)
    # As edges, wide rows of only 0 and 1 would join just two nodes.
    if layout.is_by_name or (is_wide and all(map(_BINARY.issuperset, body))):
        return True
    try:
        matrix, _ = _parse_matrix(source, layout)
    except InputError:
        return False
    if layout.has_labels and matrix.shape[0] <= _MAX_EDGE_COLUMNS:
        return not (matrix != matrix.T).nnz or not matrix.diagonal().any()
    return is_matrix(matrix)


def read_adjacency(source: GraphSource) -> EdgeList:
    table = source.table
    try:
        if not table.sample:
            raise InputError("no line is a row of a matrix: give one row on each line")
        matrix, names = _parse_matrix(source, _find_layout(table, source.header))
    except InputError as error:
        raise InputError(f"{error}, or set graph.format=edges") from None
    if table.titles:
        source.notes.append(delimited.skipped_note(table.titles))
    edges = matrix_edges(matrix, range(matrix.shape[0]), source.notes)
    if not names:
        return edges
    renamed = with_sorted_names(edges.pairs, names)
    return edges._replace(pairs=renamed.pairs, names=renamed.names)


def is_matrix(matrix: SparseMatrix) -> bool:
    """Returns whether a square of numbers is an adjacency matrix, and not n edges in n columns.

    It raises an `InputError` if both are plausible.
    """
    n = matrix.shape[0]
    if n == 2:
        return False
    is_symmetric, has_zero_diagonal = not (matrix != matrix.T).nnz, not matrix.diagonal().any()
    has_fractional_ends = (matrix[:, :2].data % 1).any()
    if (is_symmetric and has_zero_diagonal) or (matrix.data == 1).all() or has_fractional_ends:
        return True
    is_laplacian = is_symmetric and not matrix.sum(axis=1).any()
    if n > _MAX_EDGE_COLUMNS or is_laplacian:
        return True
    if is_symmetric or has_zero_diagonal or n > _DEFAULT_EDGE_COLUMNS:
        raise InputError(
            f"its {n} rows of {n} numbers could be edges or an adjacency matrix: "
            "set graph.format=edges or graph.format=adjacency"
        )
    return False


def _find_layout(table: TextRows, header: bool | None) -> _MatrixLayout:
    """Infers the layout from the first rows. `_parse_matrix` detects a header of numbers."""
    top, *body = (fields for _, fields in table.sample)
    starts, width = [fields[0] for fields in body], max(map(len, body), default=0)
    plain = _MatrixLayout(_trimmed(top) if header or _numbers(top) is None else [])
    if len(body) < 2 or width < 3 or len({*starts}) < len(starts) or not all(starts):
        return plain
    names = _trimmed(top)
    is_corner = _numbers(top[:1]) is None or not top[0]
    has_corner = is_corner and len(top) >= max(len(_trimmed(fields)) for fields in body)
    if header is not False and (has_corner or len(names) < width):
        names = names[1:] if has_corner else names
        is_numeric = _numbers(body[0][1:]) is not None
        is_named = {*starts} <= {*names} and (width > 3 or has_corner or _numbers(top) is None)
        is_unnamed = has_corner and labels_rows(top[0])
        if is_numeric and (is_named or (is_unnamed and _numbers(starts[:1]) is None)):
            return _MatrixLayout(names, has_labels=True, is_by_name=True)
        is_counted = is_running_count(starts) and starts[0] in "01"
        if is_counted and (is_unnamed or (len(top) < width and _numbers(top) is None)):
            return _MatrixLayout(names, has_labels=True)
    if not header and _numbers(top[1:]) is not None and top[0] not in starts:
        are_words = all(_numbers([start]) is None for start in (top[0], *starts))
        is_counted = is_running_count([top[0], *starts]) and top[0] in "01"
        if are_words or (is_counted and _count_rows(table, width) == width - 1):
            return _MatrixLayout([], has_labels=True)
    return plain


def _count_rows(table: TextRows, most: int) -> int:
    return sum(1 for _ in itertools.islice(table.rows(table.sample[0][0]), most + 2))


def _parse_matrix(source: GraphSource, layout: _MatrixLayout) -> tuple[SparseMatrix, list[str]]:
    """Returns the sparse matrix, and the names of its nodes, which are empty if it has none."""
    from scipy import sparse

    table, header, names = source.table, source.header, layout.names
    top_line, top = table.sample[0]
    n = len(names) if names else max(len(_trimmed(f)) for _, f in table.sample) - layout.has_labels
    if not names:
        count = _count_rows(table, len(top))
        if n < count <= len(top) - layout.has_labels:  # the last columns are empty
            n = count
        if header is None and not layout.has_labels and count == n + 1 and len({*top[:n]}) == n:
            names = top[:n]
    if n < 2:
        raise InputError(f"line {top_line} does not start a square matrix: mend it")
    indices = {name: place for place, name in enumerate(names)}
    if names and len(indices) < n:
        raise InputError(f"line {top_line} repeats a name: give each column its own")
    weights: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    labels = []
    for place, (number, fields) in enumerate(table.rows(top_line + bool(names))):
        fields = [field.strip() for field in fields]
        if layout.is_by_name:
            place = indices.get(fields[0], n)
        if place >= n or place in weights:
            raise InputError(f"line {number} matches no column: give one row for each column")
        weights[place] = _parse_row(number, fields[layout.has_labels :], n)
        labels.append(fields[0])
    if len(weights) != n:
        raise InputError(f"the matrix has {len(weights)} rows and {n} columns: make it square")
    if names and not layout.is_by_name and all(map(_DEFAULT_NAME.fullmatch, names)):
        names = [name[1:] for name in names]
    if layout.has_labels and not names:
        if len({*labels}) < n:
            raise InputError("two rows have the same name: give each its own")
        names = labels
    columns, values = zip(*(weights[place] for place in range(n)), strict=True)
    offsets = np.cumsum([0, *map(len, columns)])
    arrays = np.concatenate(values), np.concatenate(columns), offsets
    return sparse.csr_array(arrays, shape=(n, n)), names


def _trimmed(fields: list[str]) -> list[str]:
    return fields[: max((k + 1 for k, field in enumerate(fields) if field), default=0)]


def _numbers(fields: list[str]) -> np.ndarray | None:
    try:
        return np.array([_DIGITS.get(field) or field.replace(",", ".") for field in fields], float)
    except ValueError:
        return None


def _parse_row(number: int, fields: list[str], n: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns the columns and the values of a row's nonzero entries."""
    values = _numbers(fields[:n])
    if values is None or len(values) != n or any(fields[n:]) or not np.isfinite(values).all():
        raise InputError(f"line {number} is not a row of {n} numbers: write 0 for no edge")
    return np.flatnonzero(values), values[values != 0]
