"""Data rows held by nodes, checked and padded to one length."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcd import limits
from jaxcd._arrays import is_concrete, namespace
from jaxcd.errors import InputError, require_number
from jaxcd.problems.features import Sparse, power_of_two, stack_sparse
from jaxcd.problems.newton import WIDEST_HESSIAN

# One array with the nodes along its first axis, or one array or SciPy sparse matrix per node.
PerNode = ArrayLike | Sequence[Any]

_X_SHAPE = "X must hold a (rows, d) array for each node"
_Y_SHAPE = "y must hold a (rows,) array for each node"


class Rows(NamedTuple):
    """The terms of f_i = Σ weight · loss + l2 · |θ|².

    Real rows weigh n/m for m rows in all, so the optimum does not depend on the split.
    Padding weighs 0. The features are an (n, rows, d) array, or `Sparse`.
    """

    features: Any
    targets: Float[Array, "n rows"]
    weights: Float[Array, "n rows"]
    l2: Float[Array, " n"]
    samples: int
    dim: int

    @property
    def by_feature(self) -> Any:
        """The features as `predict` and `combine` take them."""
        return self.features if isinstance(self.features, Sparse) else self.features.mT


def gather_rows(X: PerNode, y: PerNode, l2: ArrayLike, *, keep_sparse: bool = False) -> Rows:
    """With `keep_sparse`, sparse rows are filled in only if they are narrow and not too many."""
    require_number("l2", l2, least=0)
    xp = namespace(X, y, l2)
    X, counts, (dim,) = _measured(X, xp, _X_SHAPE, 3)
    y, target_counts, _ = _measured(y, xp, _Y_SHAPE, 2)
    if not np.array_equal(counts, target_counts):
        raise InputError("X and y differ in their numbers of nodes or rows: give one y per row")
    if counts.min() == 0:
        raise InputError(f"node {counts.argmin()} has no rows: give each node at least one")
    n, samples = len(counts), int(counts.sum())
    height = int(counts.max()) if np.ptp(counts) <= 1 else power_of_two(counts.max())
    limits.require_within(
        n * dim, limits.STATE_VALUES, f"values in θ at {n:,} nodes", "lower n, or drop features"
    )
    if dim <= WIDEST_HESSIAN:
        require_hessians(n, dim)

    sparse = isinstance(X, list) and all(map(_is_sparse, X))
    stays_sparse = sparse and keep_sparse and _is_large(samples, dim)
    if sparse and not stays_sparse:
        _require_fillable(samples * dim)
    if isinstance(X, list):
        limits.require_within(
            n * height * (1 if stays_sparse else dim),
            limits.STATE_VALUES if stays_sparse else limits.VALUES,
            f"values once every node is padded to {height:,} rows",
            "split the rows more evenly, or lower n",
        )
    features: Any = stack_sparse(X, height) if stays_sparse else _padded(X, counts, height, xp)
    values = features.values if stays_sparse else features
    targets = _padded(y, counts, height, xp).astype(values.dtype)
    require_finite("X", values)
    require_finite("y", targets)
    real = np.arange(height) < (counts[:, None] if np.ptp(counts) else height)
    weights = np.broadcast_to(real * values.dtype.type(n / samples), (n, height))
    return Rows(features, targets, xp.asarray(weights), xp.full(n, l2, values.dtype), samples, dim)


def require_hessians(n: int, dim: int) -> None:
    what = f"values in {n:,} Hessians of {dim} × {dim}"
    limits.require_within(n * dim**2, limits.VALUES, what, "lower n, or drop features")


def as_floats(values: Any, xp: Any) -> Any:
    """Keep float32 and float64 as they are, and give anything else the default precision."""
    if _is_sparse(values):
        _require_fillable(np.prod(values.shape, dtype=float))
        values = values.toarray()
    array = xp.asarray(values)
    return array if array.dtype in (np.float32, np.float64) else array.astype(float)


def require_finite(name: str, array: Any) -> None:
    if is_concrete(array) and not np.isfinite(array).all():
        bad = np.argwhere(~np.isfinite(array))
        raise InputError(
            f"{name} holds {len(bad)} NaN or infinite values, first at node {bad[0][0]}: "
            "drop or fill them"
        )


def _is_sparse(values: Any) -> bool:
    return hasattr(values, "tocoo")


def _is_large(samples: int, dim: int) -> bool:
    return dim > WIDEST_HESSIAN or samples * dim > limits.DENSIFIED_VALUES


def _require_fillable(values: float) -> None:
    limits.require_within(
        values,
        limits.DENSIFIED_VALUES,
        "values once the zeros of sparse rows are filled in",
        "use least_squares or logistic, which keep them sparse",
    )


def _measured(
    arrays: PerNode, xp: Any, complaint: str, ndim: int
) -> tuple[Any, np.ndarray, tuple[int, ...]]:
    """The arrays as one array or a list, each node's number of rows, and the shape of a row."""
    if not isinstance(arrays, Sequence):
        stacked: Any = arrays if _is_sparse(arrays) else as_floats(arrays, xp)
        if stacked.ndim != ndim or not stacked.size or _is_sparse(stacked):
            raise InputError(f"{complaint}, but its shape is {stacked.shape}")
        return stacked, np.full(len(stacked), stacked.shape[1]), stacked.shape[2:]
    parts = [part if _is_sparse(part) else as_floats(part, xp) for part in arrays]
    if {part.ndim for part in parts} != {ndim - 1} or len({part.shape[1:] for part in parts}) > 1:
        raise InputError(f"{complaint}, differing in rows alone")
    return parts, np.array([part.shape[0] for part in parts]), parts[0].shape[1:]


def _padded(arrays: Any, counts: np.ndarray, height: int, xp: Any) -> Any:
    """Padding repeats a node's last row, so a loss is only ever evaluated on real data."""
    if not isinstance(arrays, list):
        return arrays
    within = np.minimum(np.arange(height), counts[:, None] - 1)
    joined = xp.concatenate([as_floats(part, xp) for part in arrays])
    return joined[(np.cumsum(counts) - counts)[:, None] + within]
