"""Random data, drawn anew for each seed."""

import numpy as np

from jaxcd import limits
from jaxcd.data.dataset import TASKS, Task
from jaxcd.errors import require_choice, require_count, require_flag


def synthetic(
    n: int,
    dim: int = 5,
    *,
    task: Task = "regression",
    rows: int | None = None,
    iid: bool = False,
    seed: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Standard normal rows for n nodes, as X of shape (n, rows, dim) and y of shape (n, rows).

    With s the sum of a row, regression follows Costantini et al.: y = s + cos s + noise / 4, times
    the node's index plus 1 unless `iid`. For classification the last feature is an intercept, and
    y is 1 with probability sigmoid(s + b_i), where b_i runs from -2 to 2 over the nodes unless
    `iid`. For "multiclass" there are three classes, with the scores -(s + b_i), 0 and s + b_i.
    Each node has 30 rows for regression and 50 otherwise by default.
    """
    require_choice("task", task, TASKS)
    if rows is None:
        rows = 30 if task == "regression" else 50
    for key, count in {"n": n, "dim": dim, "rows": rows}.items():
        require_count(key, count)
    require_flag("iid", iid)
    values = int(n) * int(rows) * int(dim)
    limits.require_within(values, limits.VALUES, "synthetic values", "lower n, dim or data.rows")
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, rows, dim))
    if task == "regression":
        y = X.sum(axis=-1)
        y += np.cos(y)
        y += rng.standard_normal((n, rows)) / 4
        y *= 1 if iid else np.arange(1, n + 1)[:, None]
        return X, y
    X[..., -1] = 1
    bias = 0 if iid else np.linspace(-2, 2, n)[:, None]
    if task == "multiclass":
        scores = (X.sum(axis=-1) + bias)[..., None] * np.arange(-1, 2)
        return X, np.argmax(scores + rng.gumbel(size=scores.shape), axis=-1).astype(float)
    return X, np.where(X.sum(axis=-1) + bias + rng.logistic(size=(n, rows)) > 0, 1.0, -1.0)
