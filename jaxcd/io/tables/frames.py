"""Converts the columns of a table, from any format, to features and a target."""

import re
from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from jaxcd.errors import InputError
from jaxcd.io.arrays import SparseMatrix
from jaxcd.io.messages import Notes, listed, quoted
from jaxcd.io.tables.columns import ColumnSelection, TableOptions, select_columns
from jaxcd.io.tables.identifiers import find_identifiers
from jaxcd.io.tables.table import TableData
from jaxcd.io.tables.targets import describe_target, plain_target
from jaxcd.io.tables.text_column import TextColumn

if TYPE_CHECKING:
    import pandas as pd


def from_named_frame(
    cells: "pd.DataFrame", names: list[str], options: TableOptions, notes: Notes
) -> TableData:
    """Converts a frame that needed no parsing, and whose columns have these names."""
    if cells.empty:
        raise InputError("the table has no rows: add them")
    columns = select_columns(names, options, notes)
    return from_frame(cells.set_axis(range(len(names)), axis=1), columns, options, notes)


def from_frame(
    cells: "pd.DataFrame",
    columns: ColumnSelection,
    options: TableOptions,
    notes: Notes,
    lines: np.ndarray | None = None,
    decimal: str | None = None,
    nominal: Collection[int] = (),
) -> TableData:
    """Converts a frame, whose columns are numbered from 0, to features and a target.

    Args:
        cells: The table's cells.
        columns: What each column is used for.
        options: The user's options.
        notes: The list to append notices to.
        lines: Each row's line in the file, if the file has lines.
        decimal: The decimal mark of the numbers that are still text, if the file has shown it.
        nominal: The columns that the file declares to be categories.
    """
    names = [name or f"column {place}" for place, name in enumerate(columns.names)]

    def column(place: int) -> np.ndarray | TextColumn:
        if place in columns.categorical or place in nominal:
            return TextColumn.of(cells[place])
        if cells[place].dtype.kind in "iuf":
            return cells[place].to_numpy(float, na_value=np.nan)
        texts, title = TextColumn.of(cells[place]), columns.title(place)
        as_written = columns.override("categorical", [place])
        hint = f", or read the column as text with {as_written}"
        if place != columns.target and len(columns.features) > 1:
            hint += f", or leave it out with {columns.override('ignore', [place])}"
        values = texts.as_numbers(decimal, lines, title, hint)
        if values is None:
            return texts.merge_cases(title, f"; {as_written} keeps them apart", notes)
        if options.decimal is None:
            _note_thousands(texts, values, decimal, names[place], notes)
        return values

    empty = {place for place in columns.features if cells[place].isna().all()}
    if empty:
        notes.append(f"ignored {listed([names[place] for place in sorted(empty)])}, with no values")
    features = [place for place in columns.features if place not in empty]
    if not features:
        raise InputError("no column is left for the features: add one, or shorten data.ignore")
    X, texts = np.empty((len(cells), len(features))), {}
    for position, place in enumerate(features):
        if isinstance(values := column(place), TextColumn):
            texts[place], values = values.texts, values.as_categories()
        X[:, position] = values
    if dropped := find_identifiers(X, columns._replace(features=features), texts, notes):
        X = np.delete(X, [features.index(place) for place in dropped], axis=1)
        features = [place for place in features if place not in dropped]
    if isinstance(y := column(columns.target), TextColumn):
        y = y.as_text()
    nodes = None
    if columns.node is not None:
        owners = TextColumn.of(cells[columns.node])
        nodes = np.array([text or None for text in owners.texts])[owners.codes]  # NA may be a name
    target = describe_target(X, y, columns._replace(features=features), texts, notes)
    categories = {at: texts[place] for at, place in enumerate(features) if place in texts}
    kept = [names[place] for place in features]
    return TableData(X, y, lines, nodes, target, kept, categories)


def from_sparse(
    matrix: SparseMatrix, y: np.ndarray | None, columns: ColumnSelection, lines: np.ndarray | None
) -> TableData:
    """Splits a sparse table into sparse features and a target, which `y` replaces if given."""
    nodes = None if columns.node is None else matrix[:, [columns.node]].toarray()[:, 0].astype(str)
    y = matrix[:, [columns.target]].toarray()[:, 0] if y is None else y
    X = matrix[:, columns.features].astype(float)
    return TableData(X, y, lines, nodes, plain_target(columns))


def _note_thousands(
    cells: TextColumn, values: np.ndarray, decimal: str | None, name: str, notes: Notes
) -> None:
    """Notes how a number such as 1,234 was read, since its mark could also be for decimals."""
    ambiguous = re.compile(r"[-+]?\d+\.\d{3}" if decimal == "," else r"[-+]?\d+,\d{3}")
    for code, text in enumerate(cells.texts):
        if ambiguous.fullmatch(text):
            value = values[(cells.codes == code).argmax()]
            notes.append(f"read {quoted(text)} in {quoted(name)} as {value:.0f}")
            return
