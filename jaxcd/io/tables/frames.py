"""Converts the columns of a table, from any format, to features and a target."""

import re
from typing import TYPE_CHECKING

import numpy as np

from jaxcd.errors import InputError
from jaxcd.io.arrays import SparseMatrix
from jaxcd.io.messages import Notes, listed, quoted
from jaxcd.io.tables.columns import ColumnSelection, TableOptions
from jaxcd.io.tables.heuristics import describe_target, drop_identifiers, plain_target
from jaxcd.io.tables.table import TableData
from jaxcd.io.tables.text_column import TextColumn

if TYPE_CHECKING:
    import pandas as pd

# For each decimal mark, this matches the numbers whose thousands separator could be a decimal mark.
_THOUSANDS = {".": re.compile(r"[-+]?\d+,\d{3}"), ",": re.compile(r"[-+]?\d+\.\d{3}")}


def from_named_frame(cells: "pd.DataFrame", options: TableOptions, notes: Notes) -> TableData:
    """Converts a frame that needed no parsing, and whose columns have texts as names."""
    if cells.empty:
        raise InputError("the table has no rows: add them")
    columns = ColumnSelection(list(cells.columns), options, notes)
    return from_frame(cells.set_axis(range(cells.shape[1]), axis=1), columns, None, None)


def from_frame(
    cells: "pd.DataFrame", columns: ColumnSelection, lines: np.ndarray | None, decimal: str | None
) -> TableData:
    """Converts a frame, whose columns are numbered from 0, to features and a target.

    Args:
        cells: The table's cells.
        columns: What each column is used for. It is updated with what the cells show.
        lines: Each row's line in the file, if the file has lines.
        decimal: The decimal mark of the numbers that are still text, if the file has shown it.
    """
    names = [name or f"column {place}" for place, name in enumerate(columns.names)]
    notes, has_several = columns.notes, len(columns.features) > 1

    def column(place: int) -> np.ndarray | TextColumn:
        if place in columns.texts:
            return TextColumn.of(cells[place])
        if cells[place].dtype.kind in "iuf":
            return cells[place].to_numpy(float, na_value=np.nan)
        written, title = TextColumn.of(cells[place]), columns.title(place)
        as_text = columns.override("categorical", [place])
        hint = f", or read the column as text with {as_text}"
        if place != columns.target and has_several:
            hint += f", or leave it out with {columns.override('ignore', [place])}"
        if (values := written.as_numbers(decimal, lines, title, hint)) is None:
            return written.merge_cases(title, f"; {as_text} keeps them apart", notes)
        ambiguous = filter(_THOUSANDS[decimal or "."].fullmatch, written.texts)
        if columns.options.decimal is None and (text := next(ambiguous, None)):
            value = values[written.codes == written.texts.index(text)][0]
            notes.append(f"read {quoted(text)} in {quoted(names[place])} as {value:.0f}")
        return values

    if empty := {place for place in columns.features if cells[place].isna().all()}:
        notes.append(f"ignored {listed([names[place] for place in sorted(empty)])}, with no values")
        columns.set_features([place for place in columns.features if place not in empty])
    X, texts = np.empty((len(cells), len(columns.features))), {}
    for position, place in enumerate(columns.features):
        if isinstance(values := column(place), TextColumn):
            texts[place], values = values.texts, values.as_categories()
        X[:, position] = values
    columns.texts.update(texts)
    X = drop_identifiers(X, columns)
    if isinstance(y := column(columns.target), TextColumn):
        y = y.as_text()
    nodes = None
    if columns.node is not None:
        owners = TextColumn.of(cells[columns.node])
        nodes = np.array([text or None for text in owners.texts])[owners.codes]  # NA may be a name
    categories = {at: texts[place] for at, place in enumerate(columns.features) if place in texts}
    kept = [names[place] for place in columns.features]
    return TableData(X, y, lines, nodes, describe_target(X, y, columns), kept, categories)


def from_sparse(matrix: SparseMatrix, columns: ColumnSelection) -> TableData:
    """Splits a sparse table into sparse features and a target."""
    nodes = None if columns.node is None else matrix[:, [columns.node]].toarray()[:, 0].astype(str)
    X, y = matrix[:, columns.features].astype(float), matrix[:, [columns.target]].toarray()[:, 0]
    return TableData(X, y, nodes=nodes, target=plain_target(columns))
