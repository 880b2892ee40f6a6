"""Dealing a data set's rows out to nodes."""

from typing import Literal

import numpy as np

from jaxcd.data.dataset import Dataset
from jaxcd.errors import InputError, require_choice, require_count

Partition = Literal["shuffled", "contiguous"]
PARTITIONS = ("shuffled", "contiguous")


def split(
    dataset: Dataset, n: int, partition: Partition = "shuffled", *, seed: int = 0
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Give every row to one of n nodes, in shares that differ by one row at most.

    Returns:
        X and y as lists with an entry per node, which every problem takes.

    >>> X, y = split(Dataset(np.eye(5), np.arange(5)), n=2, partition="contiguous")
    >>> [part.tolist() for part in y]
    [[0, 1, 2], [3, 4]]
    """
    require_count("n", n)
    require_choice("partition", partition, PARTITIONS)
    rows = len(dataset.y)
    if rows < n:
        raise InputError(f"the data has fewer rows ({rows}) than nodes ({n}): lower n, or add rows")
    order = (
        np.random.default_rng(seed).permutation(rows)
        if partition == "shuffled"
        else np.arange(rows)
    )
    shares = np.array_split(order, n)
    return [dataset.X[share] for share in shares], [dataset.y[share] for share in shares]
