"""Reads a `Dataset` from a user's file, or from one that ships with scikit-learn."""

from typing import get_args

import numpy as np

from jaxcd.data.dataset import Dataset, Task, prepare, require_options
from jaxcd.data.holdout import holdout_mask, require_test_options
from jaxcd.errors import ArgumentError, require_choice, require_flag
from jaxcd.io.messages import PathLike, counted, listed, reading
from jaxcd.io.tables import read_table
from jaxcd.io.tables.cleaning import Missing, drop_missing, fill_and_encode
from jaxcd.io.tables.columns import Column, Columns, TableOptions
from jaxcd.io.tables.csv import DECIMAL_MARKS
from jaxcd.io.tables.joining import append_test_rows
from jaxcd.io.tables.table import Label, TableData, TargetColumn, classes_of

_BUNDLED = ("breast_cancer", "diabetes", "digits", "iris", "wine")


def read(
    path: PathLike,
    *,
    task: Task = "regression",
    target: Column | None = None,
    positive: Label | None = None,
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
    """Reads a table (CSV, xlsx, Parquet, ARFF), LIBSVM, or arrays (`.npy`, `.npz`, `.mat`).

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
        header: Whether a table's first row names its columns. By default it is detected.
        decimal: A table's decimal mark, "point" or "comma". By default it is detected.
        encoding: The encoding of text that is not Unicode or Windows-1252.
        test: The share of the rows to hold out, as the result's `test`. Scaling, filling and
            encoding use only the other rows.
        test_seed: The seed that chooses those rows, 0 by default.
        test_path: A file of test rows, in place of a share.
    """
    require_options(task, standardize, intercept)
    require_choice("missing", missing, get_args(Missing))
    if header is not None:
        require_flag("header", header)
    if decimal is not None:
        require_choice("decimal", decimal, DECIMAL_MARKS)
    options = TableOptions(target, node_column, ignore, categorical, header, decimal, encoding)
    require_test_options(test, test_seed)
    if test is not None and test_path is not None:
        raise ArgumentError("test", test, "data.test_path already gives test rows; drop one")
    with reading(path) as notes:
        table = drop_missing(read_table(path, options, notes), missing, notes)
        is_test = holdout_mask(table.y, task, test, test_seed, table.nodes)
        nodes = table.nodes if is_test is None or table.nodes is None else table.nodes[~is_test]
        if test_path is not None:
            rows = len(table.y)
            table = _with_test_file(table, test_path, options, missing, task)
            is_test = np.arange(len(table.y)) >= rows
        table = fill_and_encode(table, is_test, notes)
        dataset = prepare(table, task, positive, standardize, intercept, is_test)
        dataset._nodes = nodes
        dataset._summary = _summarize(dataset, table.target, intercept)
        return dataset


def bundled(
    name: str,
    *,
    task: Task = "regression",
    positive: Label | None = None,
    standardize: bool = True,
    intercept: bool = False,
    test: float | None = None,
    test_seed: int | None = None,
) -> Dataset:
    """Loads one of scikit-learn's data sets, with no download.

    `name` is "breast_cancer", "diabetes", "digits", "iris" or "wine". The other options are those
    of `read`.

    >>> bundled("diabetes").X.shape
    (442, 10)
    """
    from sklearn import datasets

    require_choice("name", name, _BUNDLED)
    require_options(task, standardize, intercept)
    require_test_options(test, test_seed)
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    is_test = holdout_mask(y, task, test, test_seed)
    return prepare(TableData(X, y), task, positive, standardize, intercept, is_test)


def _with_test_file(
    train: TableData, path: PathLike, options: TableOptions, missing: Missing, task: Task
) -> TableData:
    with reading(f"its test file {path}") as notes:
        test = drop_missing(read_table(path, options, notes), missing, notes)
        return append_test_rows(train, test, task != "regression", notes)


def _summarize(dataset: Dataset, target: TargetColumn, intercept: bool) -> str:
    """Returns a line with the data's size, its target, and the target's range or classes.

    >>> _summarize(Dataset(np.eye(2), np.array([1.0, 2.5])), TargetColumn("'y'"), intercept=False)
    "2 rows, 2 features, target 'y': from 1 to 2.5"
    """
    (rows, columns), y = dataset.X.shape, dataset.y
    features = counted(columns - intercept, "feature") + (" and an intercept" if intercept else "")
    if dataset._classes is None:
        values = f"from {y.min():g} to {y.max():g}"
    elif y.min() >= 0:
        classes = classes_of(dataset._classes)
        values = f"{len(classes):,} classes ({listed(classes, 3)})"
    else:
        values = ", ".join(_describe_sign(dataset._classes[y == sign], sign) for sign in (1, -1))
    name = f"target {target.title}{target.remark}" if target.title else "labels"
    held = "" if dataset.test is None else f" and {len(dataset.test.y):,} held out"
    return f"{counted(rows, 'row')}{held}, {features}, {name}: {values}"


def _describe_sign(labels: np.ndarray, sign: int) -> str:
    return f"{len(labels):,} of {listed(classes_of(labels), 3)} as {sign:+}"
