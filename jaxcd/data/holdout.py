"""Chooses the rows that are held out for testing."""

import numpy as np

from jaxcd.data.dataset import Task
from jaxcd.errors import ArgumentError, require_count, require_number


def require_test_options(test: float | None, test_seed: int | None) -> None:
    if test is not None:
        require_number("test", test, above=0, below=1)
    if test_seed is not None:
        require_count("test_seed", test_seed, least=0)
        if test is None:
            raise ArgumentError("test_seed", test_seed, "chooses no rows; add data.test=0.2")


def holdout_mask(
    y: np.ndarray, task: Task, test: float | None, seed: int | None, nodes: np.ndarray | None = None
) -> np.ndarray | None:
    """Returns a mask of a random share `test` of the rows, stratified by class and by node.

    Every class, and every node that a column names, keeps a row to train on.

    >>> y = np.repeat([0, 1], [10, 30])
    >>> np.bincount(y[holdout_mask(y, "multiclass", 0.2, None)]).tolist()
    [2, 6]
    """
    if test is None:
        return None
    order, count = np.random.default_rng(seed or 0).permutation(len(y)), round(test * len(y))
    groups = [] if nodes is None else [np.unique(nodes, return_inverse=True)[1]]
    groups += [np.unique(y, return_inverse=True)[1]] if task != "regression" else []
    for group in groups:
        order = order[np.argsort(group[order], kind="stable")]
    is_test = np.zeros(len(y), bool)
    is_test[order[(2 * np.arange(count) + 1) * len(y) // max(1, 2 * count)]] = True
    for group in groups:
        firsts = order[np.unique(group[order], return_index=True)[1]]
        is_test[firsts[np.bincount(group, ~is_test) == 0]] = False
    if is_test.all() or not is_test.any():
        left, hint = ("train", "lower") if is_test.any() else ("test", "raise")
        raise ArgumentError("test", test, f"leaves none of {len(y):,} rows to {left} on; {hint} it")
    return is_test
