"""The `TableData` that every reader of data returns."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxcd.io.arrays import HostMatrix

Label = str | int | float


class TargetColumn(NamedTuple):
    """Describes where the targets came from, for use in messages.

    Attributes:
        title: The targets' column or array, if it has a name or a position.
        remark: How the column was chosen, if the user did not choose it.
        others: For each task, another column that would suit it, as `data.target` names it.
    """

    title: str = ""
    remark: str = ""
    others: Mapping[str, str] = {}

    def __str__(self) -> str:
        return f"the target {self.title}".rstrip()

    def hint_for(self, task: str) -> str:
        """Returns the end of a message that offers another column for this task, if any suits."""
        return f", or set data.target={self.others[task]}" if task in self.others else ""


class TableData(NamedTuple):
    """The features X and the targets y as a file holds them.

    A missing value is NaN among numbers and None among text. A text column of X holds the index of
    each row's category.

    Attributes:
        lines: Each row's line in the file, if it has lines.
        nodes: Each row's node, if a column names it.
        target: Where y came from.
        names: The name of each column of a table's X.
        categories: For each text column of X, by position, the text of each category.
        first_index: The index of a LIBSVM file's first feature.
    """

    X: HostMatrix
    y: np.ndarray
    lines: np.ndarray | None = None
    nodes: np.ndarray | None = None
    target: TargetColumn = TargetColumn()
    names: Sequence[str] = ()
    categories: Mapping[int, Sequence[str]] = {}
    first_index: int | None = None


def classes_of(labels: np.ndarray) -> list[Label]:
    """Returns the distinct labels in order, with whole floats as integers."""
    return [
        int(label) if isinstance(label, float) and label.is_integer() else label
        for label in sorted(set(labels.tolist()))
    ]


def row_name(lines: np.ndarray | None, row: int) -> str:
    """Returns how a message names a row: by its line if the file has lines."""
    return f"row {row + 1}" if lines is None else f"line {lines[row]}"
