"""What was understood of a data file, in one line."""

import numpy as np

from jaxcd.data.dataset import Dataset, Target, classes_of
from jaxcd.files.reading import counted, listed


def summarize(dataset: Dataset, target: Target, intercept: bool) -> str:
    """The sizes, the target, and its range or its classes.

    >>> summarize(Dataset(np.eye(2), np.array([1.0, 2.5])), Target("'y'"), intercept=False)
    "2 rows, 2 features, target 'y': from 1 to 2.5"
    """
    (rows, columns), y = dataset.X.shape, dataset.y
    features = counted(columns - intercept, "feature") + " and an intercept" * intercept
    if dataset._classes is None:
        values = f"from {y.min():g} to {y.max():g}"
    elif y.min() >= 0:
        classes = classes_of(dataset._classes)
        values = f"{len(classes):,} classes ({listed(classes, 3)})"
    else:
        values = ", ".join(_side(dataset._classes[y == sign], sign) for sign in (1, -1))
    name = f"target {target.title}{target.remark}" if target.title else "labels"
    held = "" if dataset.test is None else f" and {len(dataset.test.y):,} held out"
    return f"{counted(rows, 'row')}{held}, {features}, {name}: {values}"


def _side(labels: np.ndarray, sign: int) -> str:
    return f"{len(labels):,} of {listed(classes_of(labels), 3)} as {sign:+}"
