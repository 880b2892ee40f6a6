"""The `Dataset` type, and the preparation of features and labels for a task."""

import re
import shlex
from typing import Literal, NamedTuple, get_args

import numpy as np

from jaxcd import limits
from jaxcd.errors import ArgumentError, InputError, require_choice, require_flag
from jaxcd.io.arrays import HostMatrix
from jaxcd.io.cells import to_number
from jaxcd.io.messages import listed
from jaxcd.io.tables.table import Label, TableData, TargetColumn, classes_of

Task = Literal["regression", "classification", "multiclass"]
TASKS = get_args(Task)


class _FeaturesAndTargets(NamedTuple):
    X: HostMatrix
    y: np.ndarray


class Dataset(_FeaturesAndTargets):
    """Features of shape (rows, d), dense or sparse, and one target per row. Unpacks as `X, y`.

    Attributes:
        test: The rows that were held out, prepared as these were, for a problem's `test`.
    """

    test: "Dataset | None" = None
    # `split` partitions by each row's node, or by its class from before it became ±1.
    _nodes: np.ndarray | None = None
    _classes: np.ndarray | None = None
    # The command line prints this description of the file that was read.
    _summary: str | None = None


# A numeric target with more values than this is a quantity, and not a set of classes.
_MAX_CLASSES = 20
# Softmax takes more classes, if they have this many rows each on average.
_MIN_OF_A_CLASS = 10


def require_options(task: Task, standardize: bool, intercept: bool) -> None:
    require_choice("task", task, TASKS)
    require_flag("standardize", standardize)
    require_flag("intercept", intercept)


def prepare(
    table: TableData,
    task: Task,
    positive: Label | None,
    standardize: bool,
    intercept: bool,
    is_test: np.ndarray | None,
) -> Dataset:
    """Encodes the labels as numbers, standardizes the features and appends an intercept.

    The features must have no missing values. The rows in the mask `is_test` become the result's
    `test`, and do not affect the scaling.
    """
    encode = {"classification": _signs, "multiclass": _class_numbers, "regression": _numbers}[task]
    X, y = table.X, table.y
    targets = encode(y, positive, table.target)
    if standardize:
        X = _standardized(X, slice(None) if is_test is None else ~is_test)
    if intercept:
        X = _with_intercept(X)
    dataset = Dataset(X, targets)
    if is_test is not None:
        dataset, y = Dataset(X[~is_test], targets[~is_test]), y[~is_test]
        dataset.test = Dataset(X[is_test], targets[is_test])
    if task != "regression":
        dataset._classes = y
    return dataset


def _standardized(X: HostMatrix, training: np.ndarray | slice) -> np.ndarray:
    if not isinstance(X, np.ndarray):
        limits.require_within(
            X.shape[0] * X.shape[1],
            limits.DENSIFIED_VALUES,
            "values once standardizing fills in the zeros",
            "set data.standardize=false",
        )
        X = X.toarray()
    # Scaling by a power of two is exact, and keeps the squares from overflowing or vanishing.
    X = np.ldexp(X, -np.frexp(np.abs(X[training]).max(axis=0))[1])
    seen = X[training]
    constant = np.ptp(seen, axis=0) == 0
    return np.where(constant, 0, X - seen.mean(axis=0)) / np.where(constant, 1, seen.std(axis=0))


def _with_intercept(X: HostMatrix) -> HostMatrix:
    ones = np.ones((X.shape[0], 1))
    if isinstance(X, np.ndarray):
        return np.hstack([X, ones])
    from scipy import sparse

    return sparse.hstack([X, sparse.csr_array(ones)], format="csr")


def _several_classes(labels: np.ndarray, target: TargetColumn) -> list[Label]:
    if len(classes := classes_of(labels)) == 1:
        raise InputError(
            f"classification needs two classes, and in {target} every row has {listed(classes)}: "
            f"add rows of another{target.hint_for('classification')}"
        )
    return classes


def _class_numbers(labels: np.ndarray, positive: Label | None, target: TargetColumn) -> np.ndarray:
    classes = _several_classes(labels, target)
    if positive is not None:
        complaint = "softmax keeps every class; leave it out, or use problem=logistic"
        raise ArgumentError("positive", positive, complaint)
    if len(classes) > max(_MAX_CLASSES, len(labels) / _MIN_OF_A_CLASS):
        hint = "use problem=least_squares" if labels.dtype.kind in "biuf" else "choose another"
        raise InputError(
            f"{target} has {len(classes):,} values in {len(labels):,} rows, too many for classes: "
            f"{hint}{target.hint_for('classification')}"
        )
    return np.unique(labels, return_inverse=True)[1].astype(float)


def _signs(labels: np.ndarray, positive: Label | None, target: TargetColumn) -> np.ndarray:
    classes, other = _several_classes(labels, target), target.hint_for("classification")
    if positive is None and len(classes) > 2:
        hint = f"use problem=softmax, or name one with {_positive_override(classes)}"
        if labels.dtype.kind in "biuf":  # least squares would refuse text
            regress = "use problem=least_squares"
            hint = regress if len(classes) > _MAX_CLASSES else f"{hint}, or {regress}"
        raise InputError(
            f"classification needs two classes, and {target} has {len(classes):,} "
            f"({listed(classes)}): {hint}{other}"
        )
    chosen = classes[1] if positive is None else _find_class(positive, classes)
    return np.where(labels == chosen, 1.0, -1.0)


def _positive_override(classes: list[Label]) -> str:
    """Returns an override that makes a class positive, with an example if a label is plain."""
    plain = (label for label in classes if re.fullmatch(r"[\w<>+-][\w .<>=+-]{0,39}", str(label)))
    return next((shlex.quote(f"data.positive={label}") for label in plain), "data.positive")


def _find_class(positive: Label | None, classes: list[Label]) -> Label:
    """Returns the class that `positive` names. The command line may have changed its type."""
    written = str(positive)
    for spelling in (positive, written, to_number(written)):
        if spelling in classes:
            return spelling
    alike = [label for label in classes if str(label).casefold() == written.casefold()]
    if len(alike) != 1:
        raise ArgumentError("positive", positive, f"no such class; choose from {listed(classes)}")
    return alike[0]


def _numbers(targets: np.ndarray, positive: Label | None, target: TargetColumn) -> np.ndarray:
    if targets.dtype.kind not in "biuf":
        classes = classes_of(targets)
        hint = "use problem=logistic" if len(classes) > 1 else "write it as numbers"
        if positive is None and len(classes) > 2:
            hint = f"use problem=softmax, or problem=logistic {_positive_override(classes)}"
        other = target.hint_for("regression") if positive is None else ""
        name = f" in {target.title}" if target.title else ""
        raise InputError(f"the target is text ({listed(classes, 3)}{name}): {hint}{other}")
    if positive is not None:
        complaint = "regression has no classes; leave it out, or use problem=logistic"
        raise ArgumentError("positive", positive, complaint)
    return targets.astype(float)
