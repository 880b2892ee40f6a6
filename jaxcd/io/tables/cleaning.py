"""Drops or fills missing values, and one-hot encodes text columns."""

from typing import Literal

import numpy as np

from jaxcd import limits
from jaxcd.errors import InputError
from jaxcd.io.arrays import HostMatrix
from jaxcd.io.messages import Notes, counted, listed, quoted
from jaxcd.io.tables.table import TableData, row_name

Missing = Literal["refuse", "drop", "fill"]


def drop_missing(table: TableData, missing: Missing, notes: Notes) -> TableData:
    """Refuses or drops the rows with missing values that will not be filled."""
    in_features = _count_missing(table.X)
    unfillable = _is_missing(table.y).astype(int)
    if unfillable.all():
        hint = table.target.hint_for("regression")
        raise InputError(f"{table.target} has no values: add them{hint}")
    if table.nodes is not None:
        unfillable += _is_missing(table.nodes)
    absent = in_features + unfillable
    if absent.any() and missing == "refuse":
        first = int(np.flatnonzero(absent)[0])
        raise InputError(
            f"{counted(int(absent.sum()), 'missing value')} (empty, NA, NaN or infinite) in "
            f"{counted(np.count_nonzero(absent), 'row')}, first at {row_name(table.lines, first)}: "
            "set data.missing=drop or data.missing=fill"
        )
    kept = (absent if missing == "drop" else unfillable) == 0
    if not kept.any():
        hint = "give each a target and a node" if unfillable.all() else "set data.missing=fill"
        raise InputError(f"every row has a missing value: {hint}")
    if not kept.all():
        lacking = "with missing values" if missing == "drop" else "that lack a target or a node"
        notes.append(f"dropped {np.count_nonzero(~kept):,} of {len(kept):,} rows {lacking}")
        nodes = None if table.nodes is None else table.nodes[kept]
        table = table._replace(X=table.X[kept], y=table.y[kept], lines=None, nodes=nodes)
    return table


def fill_and_encode(table: TableData, is_test: np.ndarray | None, notes: Notes) -> TableData:
    """Fills missing values and encodes text columns, using only the training rows' statistics."""
    training = np.ones(len(table.y), bool) if is_test is None else ~is_test
    if filled := int(_count_missing(table.X).sum()):
        _fill(table, training)
        by = "mean, or its commonest text" if table.categories else "mean"
        notes.append(f"filled {counted(filled, 'missing value')} with the column's {by}")
    return _one_hot(table, training, notes) if table.categories else table


def _is_missing(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f":
        return ~np.isfinite(values)
    return np.array([value is None for value in values.tolist()])


def _count_missing(X: HostMatrix) -> np.ndarray:
    """Returns the number of missing values in each row."""
    if isinstance(X, np.ndarray):
        return np.count_nonzero(~np.isfinite(X), axis=1)
    rows = np.searchsorted(X.indptr, np.flatnonzero(~np.isfinite(X.data)), side="right") - 1
    return np.bincount(rows, minlength=X.shape[0])


def _fill(table: TableData, training: np.ndarray) -> None:
    """Fills missing values in place, with the column's mean or its commonest category."""
    X = table.X
    if not isinstance(X, np.ndarray):
        absent = ~np.isfinite(X.data)
        X.data[absent] = 0
        in_training = absent & np.repeat(training, np.diff(X.indptr))
        known = training.sum() - np.bincount(X.indices[in_training], minlength=X.shape[1])
        X.data[absent] = (training @ X / np.maximum(known, 1))[X.indices[absent]]
        return
    for position in np.flatnonzero(~np.isfinite(X).all(axis=0)).tolist():
        column = X[:, position]
        absent = ~np.isfinite(column)
        known = column[training & ~absent] if (training & ~absent).any() else np.zeros(1)
        is_text = position in table.categories
        column[absent] = np.bincount(known.astype(int)).argmax() if is_text else known.mean()


def _one_hot(table: TableData, training: np.ndarray, notes: Notes) -> TableData:
    """Replaces each text column by one feature for each category in the training rows."""
    rows, columns = table.X.shape
    codes = {place: np.unique(table.X[training, place]) for place in table.categories}
    widths = np.ones(columns, int)
    widths[list(codes)] = [len(seen) for seen in codes.values()]
    widest = quoted(table.names[max(codes, key=lambda place: widths[place])])
    hint = f"leave out column {widest} with data.ignore"
    limits.require_within(rows * int(widths.sum()), limits.VALUES, "values once encoded", hint)
    X = np.zeros((rows, widths.sum()))
    starts = np.cumsum(widths) - widths
    for place, start in enumerate(starts):
        if place in codes:
            known = np.flatnonzero(np.isin(table.X[:, place], codes[place]))
            X[known, start + np.searchsorted(codes[place], table.X[known, place])] = 1
            if unseen := rows - len(known):
                name = quoted(table.names[place])
                notes.append(f"{name} is all zeros in {counted(unseen, 'test row')} with new text")
        else:
            X[:, start] = table.X[:, place]
    notes.append(
        f"one-hot encoded {listed([table.names[place] for place in codes])} "
        f"as {counted(int(widths[list(codes)].sum()), 'feature')}"
    )
    return table._replace(X=X, categories={})
