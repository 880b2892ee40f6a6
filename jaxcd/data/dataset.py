"""A table of rows, and its preparation for a task."""

from typing import Any, Literal, NamedTuple

import numpy as np

from jaxcd.errors import ArgumentError, InputError, require_choice, require_flag

Task = Literal["regression", "classification"]
TASKS = ("regression", "classification")


class Dataset(NamedTuple):
    """Features of shape (rows, d), and one target per row."""

    X: np.ndarray
    y: np.ndarray


def prepare(
    X: np.ndarray, y: np.ndarray, task: Task, positive: Any, standardize: bool, intercept: bool
) -> Dataset:
    """Check the rows, turn labels into ±1 for classification, and scale and extend the features."""
    require_choice("task", task, TASKS)
    require_flag("standardize", standardize)
    require_flag("intercept", intercept)
    X, y = np.asarray(X, float), np.asarray(y)
    if X.ndim != 2 or y.shape != X.shape[:1] or not X.size:
        raise InputError(
            f"features of shape {X.shape}, targets of {y.shape}: give one target per row"
        )
    missing = ~np.isfinite(X).all(axis=1) | (y.dtype.kind == "f" and ~np.isfinite(y))
    if missing.any():
        raise InputError(
            f"NaN or infinite values in {missing.sum()} rows, first in data row "
            f"{missing.argmax() + 1}: drop or fill them"
        )
    if standardize:
        constant = np.ptp(X, axis=0) == 0
        X = np.where(constant, 0, X - X.mean(axis=0)) / np.where(constant, 1, X.std(axis=0))
    if intercept:
        X = np.column_stack([X, np.ones(len(X))])
    return Dataset(X, _signs(y, positive) if task == "classification" else _numbers(y, positive))


def _signs(labels: np.ndarray, positive: Any) -> np.ndarray:
    classes = np.unique(labels).tolist()
    listed = ", ".join(map(str, classes[:8])) + (", ..." if len(classes) > 8 else "")
    if positive is None and len(classes) != 2:
        raise InputError(
            f"classification needs two classes, and the target has {len(classes)} ({listed}): "
            "name one with data.positive, or use problem=least_squares"
        )
    if positive is None:
        positive = classes[1]
    if positive not in classes:
        raise ArgumentError("positive", positive, f"no such class; choose from {listed}")
    return np.where(labels == positive, 1.0, -1.0)


def _numbers(targets: np.ndarray, positive: Any) -> np.ndarray:
    if positive is not None:
        raise ArgumentError("positive", positive, "regression has no classes; leave it out")
    if targets.dtype.kind not in "biuf":
        raise InputError("the target is text: use problem=logistic, or another data.target")
    return targets.astype(float)
