"""Partitions a data set's rows over the nodes."""

from collections.abc import Hashable, Sequence
from typing import Literal, get_args

import numpy as np

from jaxcd.data.dataset import Dataset
from jaxcd.errors import (
    ArgumentError,
    InputError,
    notify,
    require_choice,
    require_count,
    require_number,
)
from jaxcd.io.arrays import HostMatrix
from jaxcd.io.cells import sort_names
from jaxcd.io.messages import counted, listed

Partition = Literal["shuffled", "contiguous", "label", "dirichlet", "column"]

_CONCENTRATION = 0.5
# A numeric target with more values than this is cut into quantiles, which stand in for classes.
_MAX_LEVELS = 10


def split(
    dataset: Dataset,
    n: int,
    partition: Partition | None = None,
    *,
    seed: int = 0,
    concentration: float | None = None,
    names: Sequence[Hashable] | None = None,
) -> tuple[list[HostMatrix], list[np.ndarray]]:
    """Gives every row to one of n nodes, and every node at least one row.

    Args:
        dataset: The data to partition.
        n: The number of nodes.
        partition: "shuffled", "contiguous" and "label" cut the rows into shares that differ by one
            row at most: in random order, in their own, or sorted by class or target. "dirichlet"
            divides each class in random proportions. "column" follows the `node_column` that
            `read` was given, and is then the default. Otherwise the default is "shuffled".
        seed: The seed for "shuffled", "label" and "dirichlet".
        concentration: For "dirichlet", 0.5 by default. The lower, the fewer classes a node has.
        names: The graph's node names. "column" matches its values to them if they are the same,
            and otherwise takes the values in sorted order.

    Returns:
        X and y as lists with an entry per node, which every problem takes.

    >>> X, y = split(Dataset(np.eye(5), np.arange(5)), n=2, partition="contiguous")
    >>> [part.tolist() for part in y]
    [[0, 1, 2], [3, 4]]
    """
    require_count("n", n)
    if partition is None:
        partition = "shuffled" if dataset._nodes is None else "column"
    require_choice("partition", partition, get_args(Partition))
    if concentration is None:
        concentration = _CONCENTRATION
    elif partition != "dirichlet":
        complaint = f"has no effect on a {partition} split; set data.partition=dirichlet"
        raise ArgumentError("concentration", concentration, complaint)
    require_number("concentration", concentration, above=0, most=1e12)
    rows = len(dataset.y)
    if rows < n and partition != "column":
        raise InputError(
            f"the data has fewer rows ({rows}) than nodes ({n}): "
            f"lower n, as with graph=complete n={rows}, or add rows"
        )
    rng = np.random.default_rng(seed)
    if partition == "column":
        shares = _group_indices(_named_owners(dataset._nodes, n, names))
    elif partition == "dirichlet":
        shares = _group_indices(_dirichlet_owners(_classes(dataset), n, concentration, rng))
    else:
        order = np.arange(rows) if partition == "contiguous" else rng.permutation(rows)
        if partition == "label":
            order = order[np.argsort(_ranks(dataset)[order], kind="stable")]
        shares = np.array_split(order, n)
    return [dataset.X[share] for share in shares], [dataset.y[share] for share in shares]


def _group_indices(owners: np.ndarray) -> list[np.ndarray]:
    """Returns the indices of the rows in group 0, in group 1 and so on."""
    return np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])


def _ranks(dataset: Dataset) -> np.ndarray:
    labels = dataset.y if dataset._classes is None else dataset._classes
    return np.unique(labels, return_inverse=True)[1]


def _classes(dataset: Dataset) -> np.ndarray:
    ranks = _ranks(dataset)
    if dataset._classes is not None or ranks.max() < _MAX_LEVELS:
        return ranks
    rows_below = np.searchsorted(np.sort(ranks), ranks)
    return rows_below * _MAX_LEVELS // len(ranks)


def _dirichlet_owners(
    classes: np.ndarray, n: int, concentration: float, rng: np.random.Generator
) -> np.ndarray:
    owners = np.empty(len(classes), int)
    for members in _group_indices(classes):
        counts = rng.multinomial(len(members), rng.dirichlet(np.full(n, float(concentration))))
        owners[rng.permutation(members)] = np.repeat(np.arange(n), counts)
    # Redrawing until no node is empty might never end, so each empty node takes a spare row.
    order = rng.permutation(len(owners))
    served, firsts = np.unique(owners[order], return_index=True)
    empty = np.setdiff1d(np.arange(n), served)
    owners[np.delete(order, firsts)[: len(empty)]] = empty
    return owners


def _named_owners(nodes: np.ndarray | None, n: int, names: Sequence[Hashable] | None) -> np.ndarray:
    if nodes is None:
        complaint = "needs data=file and data.node_column; name the column"
        raise ArgumentError("partition", "column", complaint)
    written: dict[str, int] = {}
    codes = np.array([written.setdefault(node, len(written)) for node in nodes.tolist()])
    values, places = sort_names(list(written))
    index = {str(name): node for node, name in enumerate(() if names is None else names)}
    unknown = [value for value in values if str(value) not in index]
    if len(values) != n:
        known = set(map(str, values))
        without_rows = [name for name in index if name not in known]
        detail = ""
        if not unknown:
            detail = f" (no rows for {listed(without_rows, 3)})"
        elif len(unknown) < len(values):
            detail = f" ({listed(unknown, 3)} not in the graph)"
        raise InputError(
            f"data.node_column names {counted(len(values), 'node')} and the graph has {n}{detail}: "
            "make them agree, or choose another data.partition"
        )
    if not unknown and len(index) == n:
        places = np.array([index[str(value)] for value in values])[places]
    elif names is not None:
        notify(
            f"the graph has no node named {listed(unknown, 3)}, so the values of "
            "data.node_column go to its nodes in sorted order"
        )
    return places[codes]
