"""Data files."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from jaxcd.data.dataset import Dataset, Task, prepare
from jaxcd.errors import ArgumentError, suggest
from jaxcd.files import PathLike, read_bytes, reading


def read(
    path: PathLike,
    *,
    task: Task = "regression",
    target: str | int | None = None,
    positive: Any = None,
    standardize: bool = False,
    intercept: bool = False,
) -> Dataset:
    """Read a table with a header (`.csv`, `.tsv`), arrays `X` and `y` (`.npz`), or else LIBSVM.

    Args:
        path: The file.
        task: "classification" turns the labels into -1 and 1.
        target: A table's target column, by name or by position from 0. By default the last.
        positive: The class that becomes 1. By default the later of two in sorted order.
        standardize: Whether to give each feature mean 0 and variance 1.
        intercept: Whether to append a feature that is always 1.
    """
    content = io.BytesIO(read_bytes(path))
    suffix = Path(path).suffix.lower()
    is_table = suffix in (".csv", ".tsv")
    if target is not None and not is_table:
        raise ArgumentError(
            "target", target, "only a table has columns to choose from; leave it out"
        )
    with reading(path, "CSV" if is_table else "NPZ" if suffix == ".npz" else "LIBSVM"):
        if is_table:
            X, y = _read_table(content, target)
        elif suffix == ".npz":
            arrays = np.load(content)
            X, y = arrays["X"], arrays["y"]
        else:
            from sklearn.datasets import load_svmlight_file

            X, y = load_svmlight_file(content)
            X = X.toarray()
        return prepare(X, y, task, positive, standardize, intercept)


def _read_table(content: io.BytesIO, target: str | int | None) -> tuple[np.ndarray, np.ndarray]:
    import pandas as pd

    table = pd.read_csv(content, sep=None, engine="python")
    columns = list(table.columns)
    if target is None or (isinstance(target, int) and -len(columns) <= target < len(columns)):
        target = columns[-1 if target is None else target]
    if target not in columns:
        raise ArgumentError("target", target, f"no such column; {suggest(target, columns)}")
    y = table.pop(target).to_numpy()
    return table.to_numpy(float), y
