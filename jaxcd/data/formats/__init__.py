"""Data files, and the options that all formats share."""

from typing import Any

import numpy as np

from jaxcd.data.dataset import Dataset, Task, prepare, require_options
from jaxcd.data.formats.catalogue import read_raw
from jaxcd.data.formats.joining import joined
from jaxcd.data.formats.raw import MISSING_CHOICES, Missing, Raw, complete, usable_rows
from jaxcd.data.formats.roles import Column, Columns, TableOptions
from jaxcd.data.formats.tables import DECIMAL_MARKS
from jaxcd.data.holding import held_rows, require_share
from jaxcd.data.summary import summarize
from jaxcd.errors import ArgumentError, require_choice, require_flag
from jaxcd.files.reading import PathLike, reading


def read(
    path: PathLike,
    *,
    task: Task = "regression",
    target: Column | None = None,
    positive: Any = None,
    standardize: bool = False,
    intercept: bool = False,
    missing: Missing = "refuse",
    node_column: Column | None = None,
    ignore: Columns | None = None,
    categorical: Columns | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    test: float | None = None,
    test_seed: int | None = None,
    test_path: PathLike | None = None,
) -> Dataset:
    """Read a table (CSV, xlsx, Parquet, ARFF), LIBSVM, or arrays (`.npy`, `.npz`, `.mat`).

    Sparse features stay sparse. A table's text columns are one-hot encoded, and its columns are
    chosen by name or by position from 0. A warning says what was dropped, filled or ignored.

    Args:
        path: The file.
        task: "classification" turns the labels into -1 and 1, and "multiclass" into 0, 1, 2, ...
        target: The target's column or array. By default a table's last that has no other role.
        positive: The class that becomes 1. By default the later of two in sorted order.
        standardize: Whether to give each feature mean 0 and variance 1. The result is dense.
        intercept: Whether to append a feature that is always 1.
        missing: "refuse" missing values, "drop" their rows, or "fill" them with the column's mean.
        node_column: The column that names each row's node, for `split`.
        ignore: Columns to leave out.
        categorical: Columns to treat as text, whatever they hold.
        header: Whether a table's first row names its columns. By default the content tells.
        decimal: A table's decimal mark, "point" or "comma". By default the content tells.
        encoding: For text that is not Unicode or Windows-1252.
        test: The share of the rows to hold out, as the result's `test`. Scaling, filling and
            encoding go by the other rows alone.
        test_seed: Chooses those rows. By default 0.
        test_path: A file of test rows, in place of a share.
    """
    require_options(task, standardize, intercept)
    require_choice("missing", missing, MISSING_CHOICES)
    if header is not None:
        require_flag("header", header)
    if decimal is not None:
        require_choice("decimal", decimal, DECIMAL_MARKS)
    options = TableOptions(target, node_column, ignore, categorical, header, decimal)
    require_share(test, test_seed)
    if test is not None and test_path is not None:
        raise ArgumentError("test", test, "data.test_path already gives test rows; drop one")
    with reading(path) as notes:
        raw = usable_rows(read_raw(path, options, encoding, notes), missing, notes)
        held = held_rows(raw.y, task != "regression", test, test_seed, raw.nodes)
        nodes = raw.nodes if held is None or raw.nodes is None else raw.nodes[~held]
        if test_path is not None:
            rows, raw = len(raw.y), _with_test(raw, test_path, options, encoding, missing, task)
            held = np.arange(len(raw.y)) >= rows
        raw = complete(raw, held, notes)
        dataset = prepare(raw.X, raw.y, task, positive, standardize, intercept, raw.target, held)
        dataset._nodes = nodes
        dataset._summary = summarize(dataset, raw.target, intercept)
        return dataset


def _with_test(
    train: Raw,
    path: PathLike,
    options: TableOptions,
    encoding: str | None,
    missing: Missing,
    task: Task,
) -> Raw:
    with reading(f"its test file {path}") as notes:
        test = usable_rows(read_raw(path, options, encoding, notes), missing, notes)
        return joined(train, test, task != "regression", notes)
