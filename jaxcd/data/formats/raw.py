"""Rows as a file holds them, and the way from there to complete numbers."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from jaxcd import limits
from jaxcd.data.dataset import Features, Target
from jaxcd.data.formats.columns import where
from jaxcd.errors import InputError
from jaxcd.files.reading import Notes, counted, listed

Missing = Literal["refuse", "drop", "fill"]
MISSING_CHOICES = ("refuse", "drop", "fill")


class Raw(NamedTuple):
    """Missing values are NaN among numbers, and None among text.

    Attributes:
        lines: Each row's line in the file, if it has lines.
        text_columns: The names of the columns of X that hold a category's number, by position.
        nodes: Each row's node, if a column names it.
        names: The name of each column of a table's X.
        categories: The text that each number stands for, in the text columns.
        first_index: The index of a LIBSVM file's first feature.
    """

    X: Features
    y: np.ndarray
    lines: np.ndarray | None = None
    text_columns: Mapping[int, str] = {}
    nodes: np.ndarray | None = None
    target: Target = Target()
    names: Sequence[str] = ()
    categories: Mapping[int, Sequence[str]] = {}
    first_index: int | None = None


def usable_rows(raw: Raw, missing: Missing, notes: Notes) -> Raw:
    """Refuse or drop the rows with missing values that will not be filled."""
    in_features = _count_gaps(raw.X)
    unfillable = _is_missing(raw.y).astype(int)
    if unfillable.all():
        raise InputError(f"{raw.target} has no values: add them{raw.target.or_other('regression')}")
    if raw.nodes is not None:
        unfillable += _is_missing(raw.nodes)
    gaps = in_features + unfillable
    if gaps.any() and missing == "refuse":
        first = int(np.flatnonzero(gaps)[0])
        raise InputError(
            f"{counted(int(gaps.sum()), 'missing value')} (empty, NA, NaN or infinite) in "
            f"{counted(np.count_nonzero(gaps), 'row')}, first at {where(raw.lines, first)}: "
            "set data.missing=drop or data.missing=fill"
        )
    kept = (gaps if missing == "drop" else unfillable) == 0
    if not kept.any():
        hint = "give each a target and a node" if unfillable.all() else "set data.missing=fill"
        raise InputError(f"every row has a missing value: {hint}")
    if not kept.all():
        lacking = "with missing values" if missing == "drop" else "that lack a target or a node"
        notes.append(f"dropped {np.count_nonzero(~kept):,} of {len(kept):,} rows {lacking}")
        nodes = None if raw.nodes is None else raw.nodes[kept]
        raw = raw._replace(X=raw.X[kept], y=raw.y[kept], lines=None, nodes=nodes)
    return raw


def complete(raw: Raw, held: np.ndarray | None, notes: Notes) -> Raw:
    """Fill what is missing and encode the text columns, by the rows that are not `held` out."""
    training = np.ones(len(raw.y), bool) if held is None else ~held
    if filled := int(_count_gaps(raw.X).sum()):
        _fill(raw, training)
        by = "mean, or its commonest text" if raw.text_columns else "mean"
        notes.append(f"filled {counted(filled, 'missing value')} with the column's {by}")
    return _one_hot(raw, training, notes) if raw.text_columns else raw


def _is_missing(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f":
        return ~np.isfinite(values)
    return np.array([value is None for value in values.tolist()])


def _count_gaps(X: Features) -> np.ndarray:
    if isinstance(X, np.ndarray):
        return np.count_nonzero(~np.isfinite(X), axis=1)
    rows = np.searchsorted(X.indptr, np.flatnonzero(~np.isfinite(X.data)), side="right") - 1
    return np.bincount(rows, minlength=X.shape[0])


def _fill(raw: Raw, training: np.ndarray) -> None:
    X = raw.X
    if not isinstance(X, np.ndarray):
        gaps = ~np.isfinite(X.data)
        X.data[gaps] = 0
        in_training = gaps & np.repeat(training, np.diff(X.indptr))
        known = training.sum() - np.bincount(X.indices[in_training], minlength=X.shape[1])
        X.data[gaps] = (training @ X / np.maximum(known, 1))[X.indices[gaps]]
        return
    for position in np.flatnonzero(~np.isfinite(X).all(axis=0)).tolist():
        column = X[:, position]
        gaps = ~np.isfinite(column)
        known = column[training & ~gaps] if (training & ~gaps).any() else np.zeros(1)
        is_text = position in raw.text_columns
        column[gaps] = np.bincount(known.astype(int)).argmax() if is_text else known.mean()


def _one_hot(raw: Raw, training: np.ndarray, notes: Notes) -> Raw:
    """Put a feature for each category of the training rows where the text column stood."""
    rows, columns = raw.X.shape
    codes = {place: np.unique(raw.X[training, place]) for place in raw.text_columns}
    widths = np.ones(columns, int)
    widths[list(codes)] = [len(seen) for seen in codes.values()]
    widest = listed([raw.text_columns[max(codes, key=lambda place: widths[place])]])
    hint = f"leave out column {widest} with data.ignore"
    limits.require_within(rows * int(widths.sum()), limits.VALUES, "values once encoded", hint)
    X = np.zeros((rows, widths.sum()))
    starts = np.cumsum(widths) - widths
    for place, start in enumerate(starts):
        if place in codes:
            known = np.flatnonzero(np.isin(raw.X[:, place], codes[place]))
            X[known, start + np.searchsorted(codes[place], raw.X[known, place])] = 1
            if unseen := rows - len(known):
                name = listed([raw.text_columns[place]])
                notes.append(f"{name} is all zeros in {counted(unseen, 'test row')} with new text")
        else:
            X[:, start] = raw.X[:, place]
    notes.append(
        f"one-hot encoded {listed(list(raw.text_columns.values()))} "
        f"as {counted(int(widths[list(codes)].sum()), 'feature')}"
    )
    return raw._replace(X=X, text_columns={})
