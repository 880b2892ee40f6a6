"""The record that every reader of data returns."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxcd.io.arrays import Matrix

Label = str | int | float


class TargetColumn(NamedTuple):
    """Where the targets came from, for messages.

    Attributes:
        title: Their column or array, if it has a name or a position.
        remark: How it was chosen, if by default.
        others: For each task, another column that would suit it, as `data.target` names it.
    """

    title: str = ""
    remark: str = ""
    others: Mapping[str, str] = {}

    def __str__(self) -> str:
        return f"the target {self.title}".rstrip()

    def hint_for(self, task: str) -> str:
        return f", or set data.target={self.others[task]}" if task in self.others else ""


class TableData(NamedTuple):
    """Missing values are NaN among numbers, and None among text.

    Attributes:
        lines: Each row's line in the file, if it has lines.
        nodes: Each row's node, if a column names it.
        names: The name of each column of a table's X.
        categories: The text that each number stands for, in the text columns.
        first_index: The index of a LIBSVM file's first feature.
    """

    X: Matrix
    y: np.ndarray
    lines: np.ndarray | None = None
    nodes: np.ndarray | None = None
    target: TargetColumn = TargetColumn()
    names: Sequence[str] = ()
    categories: Mapping[int, Sequence[str]] = {}
    first_index: int | None = None


def classes_of(labels: np.ndarray) -> list[Label]:
    return [
        int(label) if isinstance(label, float) and label.is_integer() else label
        for label in sorted(set(labels.tolist()))
    ]


def row_name(lines: np.ndarray | None, row: int) -> str:
    return f"row {row + 1}" if lines is None else f"line {lines[row]}"
