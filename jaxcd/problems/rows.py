"""Data rows held by nodes, checked and padded to one length."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import is_concrete, namespace
from jaxcd.errors import InputError, require_number

# One array with the nodes along its first axis, or one array per node.
PerNode = ArrayLike | Sequence[Any]


class Rows(NamedTuple):
    """The terms of f_i = Σ weight · loss + l2 · |θ|².

    Real rows weigh n/m for m rows in all, so the optimum does not depend on the split.
    Padding weighs 0.
    """

    features: Float[Array, "n rows d"]
    targets: Float[Array, "n rows"]
    weights: Float[Array, "n rows"]
    l2: Float[Array, " n"]
    samples: int


def gather_rows(X: PerNode, y: PerNode, l2: ArrayLike) -> Rows:
    require_number("l2", l2, least=0)
    xp = namespace(X, y, l2)
    features, counts = _pad_nodes(X, xp, "X must hold a (rows, d) array for each node", 3)
    targets, target_counts = _pad_nodes(y, xp, "y must hold a (rows,) array for each node", 2)
    if not np.array_equal(counts, target_counts):
        raise InputError("X and y differ in their numbers of nodes or rows: give one y per row")
    if counts.min() == 0:
        raise InputError(f"node {counts.argmin()} has no rows: give each node at least one")
    require_finite("X", features)
    require_finite("y", targets)
    n, samples, dtype = len(counts), int(counts.sum()), features.dtype
    weights = (np.arange(counts.max()) < counts[:, None]) * dtype.type(n / samples)
    return Rows(
        features, targets.astype(dtype), xp.asarray(weights), xp.full(n, l2, dtype), samples
    )


def as_floats(values: Any, xp: Any) -> Any:
    """Keep float32 and float64 as they are, and give anything else the default precision."""
    array = xp.asarray(values.toarray() if hasattr(values, "toarray") else values)
    return array if array.dtype in (np.float32, np.float64) else array.astype(float)


def require_finite(name: str, array: Any) -> None:
    if is_concrete(array) and not np.isfinite(array).all():
        bad = np.argwhere(~np.isfinite(array))
        raise InputError(
            f"{name} holds {len(bad)} NaN or infinite values, first at node {bad[0][0]}: "
            "drop or fill them"
        )


def _pad_nodes(arrays: PerNode, xp: Any, complaint: str, ndim: int) -> tuple[Any, np.ndarray]:
    if not isinstance(arrays, Sequence):
        stacked = as_floats(arrays, xp)
        if stacked.ndim != ndim or not stacked.size:
            raise InputError(f"{complaint}, but its shape is {stacked.shape}")
        return stacked, np.full(len(stacked), stacked.shape[1])
    parts = [as_floats(part, xp) for part in arrays]
    if {part.ndim for part in parts} != {ndim - 1} or len({part.shape[1:] for part in parts}) > 1:
        raise InputError(f"{complaint}, differing in rows alone")
    counts = np.array([len(part) for part in parts])
    # Padding repeats a node's last row, so a loss is only ever evaluated on real data.
    within = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
    return xp.concatenate(parts)[(np.cumsum(counts) - counts)[:, None] + within], counts
