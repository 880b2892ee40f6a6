"""Generates random data, dense or sparse, which is drawn anew for each seed."""

import numpy as np

from jaxcd import limits
from jaxcd.data.dataset import TASKS, Dataset, Task, prepare, require_options
from jaxcd.data.holdout import holdout_mask, require_test_options
from jaxcd.errors import require_choice, require_count, require_flag
from jaxcd.io.tables.table import TableData

# With this many features for each entry of a row, the rows are taken to be text.
_TEXT_FROM = 100
# A word's frequency falls as 1 / (its rank + this).
_COMMON_WORDS = 100


def synthetic(
    n: int,
    dim: int = 5,
    *,
    task: Task = "regression",
    rows: int | None = None,
    iid: bool = False,
    seed: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Returns standard normal data for n nodes: X of shape (n, rows, dim), and y of (n, rows).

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


def sparse(
    samples: int,
    features: int,
    entries: int,
    *,
    task: Task = "regression",
    standardize: bool = False,
    intercept: bool = False,
    seed: int = 0,
    test: float | None = None,
) -> Dataset:
    """Returns random sparse rows, which stand in for a large data set of known shape.

    Each row has norm 1 and up to `entries` positive values, since two may fall in the same column.

    Among few features, a row has one entry in each of `entries` equal bands of columns. Among over
    100 for each entry, a feature is as common as a word is in text. With a standard normal w, y is
    xᵀw + logistic noise / 4, or for classification its sign. The other options are `read`'s.

    >>> sparse(200, 5000, 10).X.shape
    (200, 5000)
    """
    from scipy.sparse import csr_array

    require_options(task, standardize, intercept)
    require_test_options(test, None)
    require_count("samples", samples)
    require_count("features", features, most=limits.FEATURES)
    require_count("entries", entries, most=features)
    hint = "lower data.samples or data.entries"
    limits.require_within(int(samples) * int(entries), limits.DENSIFIED_VALUES, "entries", hint)
    rng = np.random.default_rng(seed)
    draws = rng.random((samples, entries))
    if features > _TEXT_FROM * entries:
        places = _COMMON_WORDS * (features / _COMMON_WORDS + 1) ** draws - _COMMON_WORDS
    else:
        places = (np.arange(entries) + draws) * (features / entries)
    columns = np.minimum(places, features - 1).astype(np.int32).ravel()
    offsets = np.arange(samples + 1) * entries
    X = csr_array((rng.random(columns.size), columns, offsets), (samples, features))
    X.sum_duplicates()
    X = csr_array(X / np.sqrt(X.power(2).sum(axis=1))[:, None])
    y = X @ rng.normal(size=features) + rng.logistic(size=samples) / 4
    y = y if task == "regression" else np.sign(y)
    is_test = holdout_mask(y, task, test, None)
    return prepare(TableData(X, y), task, None, standardize, intercept, is_test)
