"""Random sparse rows, to stand in for a large data set of known shape."""

import numpy as np

from jaxcd import limits
from jaxcd.data.dataset import Dataset, Task, prepare, require_options
from jaxcd.data.holding import held_rows, require_share
from jaxcd.errors import require_count

# With this many features for each entry of a row, the rows are taken to be text.
_TEXT_FROM = 100
# A word's frequency falls as 1 / (its rank + this).
_COMMON_WORDS = 100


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
    """Rows of length 1 with up to `entries` positive values each, since two may share a column.

    Among few features, a row has one entry in each of `entries` equal bands of columns. Among over
    100 for each entry, a feature is as common as a word is in text. With a standard normal w, y is
    xᵀw + logistic noise / 4, or for classification its sign. The other options are `read`'s.

    >>> sparse(200, 5000, 10).X.shape
    (200, 5000)
    """
    from scipy.sparse import csr_array

    require_options(task, standardize, intercept)
    require_share(test, None)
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
    held = held_rows(y, task != "regression", test, None)
    return prepare(X, y, task, None, standardize, intercept, held=held)
