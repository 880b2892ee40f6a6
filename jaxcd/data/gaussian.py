"""Generates the random data of Hendrikx, Bach and Massoulié, Section 5.2."""

import numpy as np

from jaxcd import limits
from jaxcd.data.dataset import TASKS, Task
from jaxcd.errors import require_choice, require_count


def uneven_rows(
    n: int, dim: int, task: Task, rows: int, most_rows: int | None, seed: int
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Returns X and y for n nodes, which hold from `rows` to `most_rows` rows each.

    For regression, rows are standard normal, and with m a row's mean, y = m + cos m + noise / 2.
    For classification the labels alternate between -1 and 1, and each row is centred on its label.
    The counts are evenly spaced and then shuffled, so that every seed has one shape.
    """
    require_choice("task", task, TASKS)
    for key, count in {"n": n, "dim": dim, "rows": rows}.items():
        require_count(key, count)
    most_rows = rows if most_rows is None else most_rows
    require_count("most_rows", most_rows, least=rows)
    values = int(n) * int(most_rows) * int(dim)
    limits.require_within(values, limits.VALUES, "random values", "lower n, dim or the rows")
    rng = np.random.default_rng(seed)
    counts = rng.permutation(np.linspace(rows, most_rows, n).round().astype(int))
    X = rng.standard_normal((counts.sum(), dim))
    if task == "regression":
        means = X.mean(axis=1)
        y = means + np.cos(means) + rng.standard_normal(len(X)) / 2
    else:
        y = np.resize([-1.0, 1.0], len(X))
        X += y[:, None]
    cuts = np.cumsum(counts)[:-1]
    return np.split(X, cuts), np.split(y, cuts)
