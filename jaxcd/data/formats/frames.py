"""From the columns of a table, in whatever format it came, to features and a target."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from jaxcd.data.dataset import Target
from jaxcd.data.formats.columns import Cells
from jaxcd.data.formats.identifiers import find_identifiers
from jaxcd.data.formats.raw import Raw
from jaxcd.data.formats.roles import Roles, TableOptions, assign_roles
from jaxcd.data.formats.targets import LAST, describe_target
from jaxcd.errors import InputError
from jaxcd.files.reading import Notes, listed, quoted


class Frame(NamedTuple):
    """A table's cells.

    Attributes:
        cells: A `pandas.DataFrame` whose columns are numbered from 0.
        lines: Each row's line in the file, if it has lines.
        decimal: The decimal mark of the numbers that are still text, if the file has shown it.
        nominal: The columns that the file declares to be categories.
    """

    cells: Any
    lines: np.ndarray | None = None
    decimal: str | None = None
    nominal: Collection[int] = ()


def read_named(cells: Any, names: list[str], options: TableOptions, notes: Notes) -> Raw:
    """Read a `pandas.DataFrame` that needs no parsing."""
    if cells.empty:
        raise InputError("the table has no rows: add them")
    frame = Frame(cells.set_axis(range(len(names)), axis=1))
    return read_frame(frame, assign_roles(names, options, notes), options, notes)


def read_frame(frame: Frame, roles: Roles, options: TableOptions, notes: Notes) -> Raw:
    cells, names = frame.cells, [name or f"column {p}" for p, name in enumerate(roles.names)]

    def column(place: int) -> np.ndarray | Cells:
        if place in roles.categorical or place in frame.nominal:
            return Cells.of(cells[place])
        if cells[place].dtype.kind in "iuf":
            return cells[place].to_numpy(float, na_value=np.nan)
        texts, title = Cells.of(cells[place]), roles.title(place)
        as_written = roles.adding("categorical", [place])
        hint = f", or read the column as text with {as_written}"
        if place != roles.target and len(roles.features) > 1:
            hint += f", or leave it out with {roles.adding('ignore', [place])}"
        values = texts.as_numbers(frame.decimal, frame.lines, title, hint)
        if values is None:
            return texts.in_one_case(title, f"; {as_written} keeps them apart", notes)
        if options.decimal is None:
            _note_thousands(texts, values, frame.decimal, names[place], notes)
        return values

    empty = {place for place in roles.features if cells[place].isna().all()}
    if empty:
        notes.append(f"ignored {listed([names[place] for place in sorted(empty)])}, with no values")
    features = [place for place in roles.features if place not in empty]
    if not features:
        raise InputError("no column is left for the features: add one, or shorten data.ignore")
    X, texts = np.empty((len(cells), len(features))), {}
    for position, place in enumerate(features):
        if isinstance(values := column(place), Cells):
            texts[place], values = values.texts, values.as_categories()
        X[:, position] = values
    if dropped := find_identifiers(X, roles._replace(features=features), texts, notes):
        X = np.delete(X, [features.index(place) for place in dropped], axis=1)
        features = [place for place in features if place not in dropped]
    if isinstance(y := column(roles.target), Cells):
        y = y.as_text()
    nodes = None
    if roles.node is not None:
        owners = Cells.of(cells[roles.node])
        nodes = np.array([text or None for text in owners.texts])[owners.codes]  # NA may be a name
    is_default = options.target is None
    target = describe_target(X, y, roles._replace(features=features), texts, is_default, notes)
    text_columns = {at: names[place] for at, place in enumerate(features) if place in texts}
    categories = {at: texts[features[at]] for at in text_columns}
    kept = [names[place] for place in features]
    return Raw(X, y, frame.lines, text_columns, nodes, target, kept, categories)


def read_sparse(
    matrix: Any, y: np.ndarray | None, roles: Roles, lines: np.ndarray | None, is_default: bool
) -> Raw:
    """Read a sparse table of numbers, which stays sparse. `y` replaces its target column."""
    nodes = None
    if roles.node is not None:
        nodes = matrix[:, [roles.node]].toarray()[:, 0].astype(str)
    y = matrix[:, [roles.target]].toarray()[:, 0] if y is None else y
    target = Target(roles.title(roles.target), LAST * is_default)
    return Raw(matrix[:, roles.features].astype(float), y, lines, {}, nodes, target)


def _note_thousands(
    cells: Cells, values: np.ndarray, decimal: str | None, name: str, notes: Notes
) -> None:
    doubtful = re.compile(r"[-+]?\d+\.\d{3}" if decimal == "," else r"[-+]?\d+,\d{3}")
    for code, text in enumerate(cells.texts):
        if doubtful.fullmatch(text):
            value = values[(cells.codes == code).argmax()]
            notes.append(f"read {quoted(text)} in {quoted(name)} as {value:.0f}")
            return
