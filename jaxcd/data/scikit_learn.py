"""Loads the real data sets that ship with scikit-learn."""

from jaxcd.data.dataset import Dataset, Task, prepare, require_options
from jaxcd.data.holdout import holdout_mask, require_test_options
from jaxcd.errors import require_choice
from jaxcd.io.tables.table import Label

NAMES = ("breast_cancer", "diabetes", "digits", "iris", "wine")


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

    require_choice("name", name, NAMES)
    require_options(task, standardize, intercept)
    require_test_options(test, test_seed)
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    is_test = holdout_mask(y, task != "regression", test, test_seed)
    return prepare(X, y, task, positive, standardize, intercept, is_test=is_test)
