"""Data rows held by nodes, checked and padded to one length."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcd import limits
from jaxcd._arrays import full_precision, namespace, power_of_two
from jaxcd.errors import InputError, require_number
from jaxcd.problems.consensus.samples.features import SparseFeatures, stack_sparse
from jaxcd.problems.validation import (
    as_floats,
    is_sparse,
    require_fillable,
    require_finite,
    require_none,
)
from jaxcd.solvers.newton import WIDEST_HESSIAN

# One array with the nodes along its first axis, or one array or SciPy sparse matrix per node.
PerNode = ArrayLike | Sequence[Any]

# Above this share of nonzeros, a dense product is as fast as a sparse one.
_DENSEST_SPARSE = 0.25
_LARGEST_DENSE_GRAM = 256
# Narrower rows are faster filled in, however few their nonzeros.
NARROWEST_SPARSE = 32

_X_SHAPE = "X must hold a (rows, d) array for each node"
_Y_SHAPE = "y must hold a (rows,) array for each node"


class FlatSamples(NamedTuple):
    """One node's rows after another's. No shape depends on how they were split."""

    features: Float[Array, "m d"]
    targets: Float[Array, " m"]
    counts: Int[Array, " n"]
    l2: Float[Array, " n"]


class NodeSamples(NamedTuple):
    """The terms of f_i = Σ weight · loss + l2 · |θ|².

    Real rows weigh n/m for m rows in all, so the optimum does not depend on the split.
    Padding weighs 0. The features are an (n, rows, d) array, or a list of SciPy's matrices.
    """

    features: Any
    targets: Float[Array, "n rows"]
    weights: Float[Array, "n rows"]
    l2: Float[Array, " n"]
    samples: int
    dim: int
    counts: Int[np.ndarray, " n"]

    @property
    def sizes(self) -> dict[str, Any]:
        """The fields of a `Consensus` that measure its data."""
        uneven = self.counts.astype(np.int32) if np.ptp(self.counts) else None
        return {"dim": self.dim, "samples": self.samples, "row_counts": uneven}

    @property
    def is_sparse(self) -> bool:
        return isinstance(self.features, list)

    def by_feature(self) -> SparseFeatures | Array:
        """The features as `predict` and `combine` take them."""
        if self.is_sparse:
            return stack_sparse(self.features, self.weights.shape[1])
        return self.features.mT

    def flat(self) -> FlatSamples:
        """Dense rows without their padding. If there is none, nothing is copied."""
        features, targets = self.features.reshape(-1, self.dim), self.targets.ravel()
        real = self.weights > 0
        if len(targets) > self.samples:
            kept = namespace(real).argsort(~real.ravel(), stable=True)[: self.samples]
            features, targets = features[kept], targets[kept]
        return FlatSamples(features, targets, real.sum(axis=1, dtype=np.int32), self.l2)

    @full_precision
    def largest_curvatures(self) -> Float[Array, " n"]:
        """λ_max(Xᵀ diag(weights) X) at every node."""
        if self.is_sparse:
            norms = np.array([_squared_norm(part) for part in self.features], self.weights.dtype)
            return self.weights[:, 0] * norms
        xp = namespace(self.features, self.weights)
        scaled = self.features * xp.sqrt(self.weights)[..., None]
        gram = scaled @ scaled.mT if scaled.shape[1] < self.dim else scaled.mT @ scaled
        return xp.linalg.eigvalsh(gram)[:, -1]


def node_samples(
    X: PerNode, y: PerNode, l2: ArrayLike, *, sparse_from: float = math.inf
) -> NodeSamples:
    """Check the rows and pad them.

    Sparse rows of `sparse_from` features or more stay sparse, unless they are faster filled in.
    Narrower ones do only if they are too many to fill in, and by default none do.
    """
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

    sparse = isinstance(X, list) and all(map(is_sparse, X))
    stays_sparse = sparse and _stays_sparse(X, samples, dim, sparse_from)
    if sparse and not stays_sparse:
        require_fillable(samples * dim)
    if isinstance(X, list):
        limits.require_within(
            n * height * (1 if stays_sparse else dim),
            limits.STATE_VALUES if stays_sparse else limits.VALUES,
            f"values once every node is padded to {height:,} rows",
            "split the rows more evenly, or lower n",
        )
    if stays_sparse:
        features = [part.tocsr() for part in X]
        dtype = np.dtype(np.float32 if all(part.dtype == np.float32 for part in X) else float)
        require_none("X", np.array([np.sum(~np.isfinite(part.data)) for part in features]))
    else:
        features = _padded(X, counts, height, xp)
        dtype = features.dtype
        require_finite("X", features)
    targets = _padded(y, counts, height, xp).astype(dtype)
    require_finite("y", targets)
    real = np.arange(height) < (counts[:, None] if np.ptp(counts) else height)
    weights = np.broadcast_to(real * dtype.type(n / samples), (n, height))
    return NodeSamples(
        features, targets, xp.asarray(weights), xp.full(n, l2, dtype), samples, dim, counts
    )


def require_hessians(n: int, dim: int) -> None:
    what = f"values in {n:,} Hessians of {dim} × {dim}"
    limits.require_within(n * dim**2, limits.VALUES, what, "lower n, or drop features")


def _stays_sparse(parts: Sequence[Any], samples: int, dim: int, sparse_from: float) -> bool:
    if samples * dim > limits.DENSIFIED_VALUES:
        return sparse_from < math.inf
    return dim >= sparse_from and sum(part.nnz for part in parts) <= _DENSEST_SPARSE * samples * dim


def _squared_norm(matrix: Any) -> float:
    """The square of a SciPy matrix's largest singular value."""
    from scipy.sparse.linalg import aslinearoperator, eigsh

    if not matrix.count_nonzero():
        return 0.0
    matrix = (matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T).astype(float)
    if matrix.shape[0] <= _LARGEST_DENSE_GRAM:
        return np.linalg.eigvalsh((matrix @ matrix.T).toarray())[-1]
    gram = aslinearoperator(matrix) @ aslinearoperator(matrix.T)
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    return eigsh(gram, k=1, v0=start, tol=1e-8)[0][0]


def _measured(
    arrays: PerNode, xp: Any, complaint: str, ndim: int
) -> tuple[Any, np.ndarray, tuple[int, ...]]:
    """The arrays as one array or a list, each node's number of rows, and the shape of a row."""
    if not isinstance(arrays, Sequence):
        stacked: Any = arrays if is_sparse(arrays) else as_floats(arrays, xp)
        if stacked.ndim != ndim or not stacked.size or is_sparse(stacked):
            raise InputError(f"{complaint}, but its shape is {stacked.shape}")
        return stacked, np.full(len(stacked), stacked.shape[1]), stacked.shape[2:]
    parts = [part if is_sparse(part) else as_floats(part, xp) for part in arrays]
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
