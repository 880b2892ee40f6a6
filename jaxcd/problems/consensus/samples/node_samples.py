"""The nodes' samples, checked and padded to one length, and the test samples that none holds."""

import math
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcd import limits
from jaxcd._arrays import Scalar, Vector, cast_floats, full_precision, namespace, power_of_two
from jaxcd._pytree import Pytree, static
from jaxcd.errors import InputError, require_number
from jaxcd.problems import validation
from jaxcd.problems.consensus.samples.features import SparseFeatures, stack_sparse
from jaxcd.problems.consensus.samples.sliced_ell import SPLIT_EVENLY
from jaxcd.problems.validation import SparseMatrix, as_floats, is_sparse
from jaxcd.solvers.newton import WIDEST_HESSIAN
from jaxcd.solvers.objective import Objective

# One array with the nodes along its first axis, or one array or SciPy sparse matrix per node.
PerNode = ArrayLike | Sequence[ArrayLike | SparseMatrix]
# Test features of shape (samples, d), dense or sparse, and a target for each sample.
Test = tuple[ArrayLike | SparseMatrix, ArrayLike]
# A `PerNode` after checking, which is one float array or a list of the nodes' parts.
_Checked = Array | list[SparseMatrix]

# Above this share of nonzeros, a dense product is as fast as a sparse one.
_DENSEST_SPARSE = 0.25
_LARGEST_DENSE_GRAM = 256
# With fewer features than this, a dense product is faster however few the nonzeros are.
_NARROWEST_SPARSE = 32

LossBuilder = Callable[["NodeSamples"], Objective]


class FlatSamples(NamedTuple):
    """All nodes' samples end to end, so that no shape depends on how they were split."""

    features: Float[Array, "m d"]
    targets: Float[Array, " m"]
    counts: Int[Array, " n"]
    l2: Float[Array, " n"]


class NodeSamples(NamedTuple):
    """The data of the functions f_i = Σ weight · loss + l2 · |θ|².

    Attributes:
        features: An (n, samples, d) array, or a list of one SciPy matrix for each node.
        weights: n/m for each of the m real samples, so that the optimum does not depend on the
            split, and 0 for padding.
        total: m, the number of real samples.
        counts: The number of real samples at each node.
    """

    features: _Checked
    targets: Float[Array, "n samples"]
    weights: Float[Array, "n samples"]
    l2: Float[Array, " n"]
    total: int
    dim: int
    counts: Int[np.ndarray, " n"]

    @property
    def is_sparse(self) -> bool:
        return isinstance(self.features, list)

    @property
    def dense(self) -> Float[Array, "n samples d"]:
        """The features, for a caller that knows them to be dense."""
        return cast(Array, self.features)

    def problem_fields(
        self, test: Test | None, loss: LossBuilder, sparse_from: float = _NARROWEST_SPARSE
    ) -> dict[str, object]:
        """Returns the fields of a `Consensus` that count these samples and hold the test loss."""
        uneven = self.counts.astype(np.int32) if np.ptp(self.counts) else None
        held = None if test is None else _held_out(test, self, loss, sparse_from)
        return {"samples": self.total, "row_counts": uneven, "test": held}

    def transposed(self) -> SparseFeatures | Array:
        """Returns the features in the layout that `matvec` and `rmatvec` take."""
        if isinstance(self.features, list):
            return stack_sparse(self.features, self.weights.shape[1])
        return self.features.mT

    def flat(self) -> FlatSamples:
        """Returns dense samples without their padding. If there is none, nothing is copied."""
        features, targets = self.dense.reshape(-1, self.dim), self.targets.ravel()
        real = self.weights > 0
        if len(targets) > self.total:
            kept = namespace(real).argsort(~real.ravel(), stable=True)[: self.total]
            features, targets = features[kept], targets[kept]
        return FlatSamples(features, targets, real.sum(axis=1, dtype=np.int32), self.l2)

    @full_precision
    def largest_curvatures(self) -> Float[Array, " n"]:
        """Returns λ_max(Xᵀ diag(weights) X) at every node."""
        if self.is_sparse:
            norms = np.array([_squared_norm(part) for part in self.features], self.weights.dtype)
            return self.weights[:, 0] * norms
        xp = namespace(self.features, self.weights)
        scaled = self.dense * xp.sqrt(self.weights)[..., None]
        gram = scaled @ scaled.mT if scaled.shape[1] < self.dim else scaled.mT @ scaled
        return xp.linalg.eigvalsh(gram)[:, -1]


def node_samples(
    X: PerNode, y: PerNode, l2: ArrayLike, *, sparse_from: float = _NARROWEST_SPARSE
) -> NodeSamples:
    """Checks each node's features and targets, and pads them to one length.

    Sparse matrices with at least `sparse_from` features stay sparse, unless dense ones would be
    faster. Narrower ones stay sparse only if they are too large to make dense. If `sparse_from` is
    infinite, all are made dense.
    """
    require_number("l2", l2, least=0)
    xp = namespace(X, y, l2)
    parts, counts, (dim,) = _checked_shapes(X, xp, "X must hold a (rows, d) array", 3)
    labels, target_counts, _ = _checked_shapes(y, xp, "y must hold a (rows,) array", 2)
    if not np.array_equal(counts, target_counts):
        raise InputError("X and y differ in their numbers of nodes or rows: give one y per row")
    if counts.min() == 0:
        raise InputError(f"node {counts.argmin()} has no rows: give each node at least one")
    n, total = len(counts), int(counts.sum())
    height = int(counts.max()) if np.ptp(counts) <= 1 else power_of_two(counts.max())
    hint = "lower n, or drop features"
    limits.require_within(n * dim, limits.STATE_VALUES, f"values in θ at {n:,} nodes", hint)
    if dim <= WIDEST_HESSIAN:
        what = f"values in {n:,} Hessians of {dim} × {dim}"
        limits.require_within(n * dim**2, limits.VALUES, what, hint)

    stays_sparse = isinstance(parts, list) and _stays_sparse(parts, total * dim, sparse_from)
    if isinstance(parts, list):
        width, limit = (1, limits.STATE_VALUES) if stays_sparse else (dim, limits.VALUES)
        what = f"values once every node is padded to {height:,} rows"
        limits.require_within(n * height * width, limit, what, SPLIT_EVENLY)
    features: _Checked
    if isinstance(parts, list) and stays_sparse:
        features = [part.tocsr() for part in parts]
        dtype = np.dtype(np.float32 if all(part.dtype == np.float32 for part in parts) else float)
        nonfinite = np.array([np.sum(~np.isfinite(part.data)) for part in features])
        validation.refuse_nonfinite("X", nonfinite)
    else:
        features = _padded(parts, counts, height, xp)
        dtype = features.dtype
        validation.require_finite("X", features)
    targets = _padded(labels, counts, height, xp).astype(dtype)
    validation.require_finite("y", targets)
    real = np.arange(height) < (counts[:, None] if np.ptp(counts) else height)
    weights = xp.asarray(np.broadcast_to(real * dtype.type(n / total), (n, height)))
    return NodeSamples(features, targets, weights, xp.full(n, l2, dtype), total, dim, counts)


class HeldOut(Pytree):
    """The mean loss over `rows` test samples, without a penalty, as a stack of one objective."""

    loss: Objective
    rows: int = static()

    def scores(self, theta: Vector) -> dict[str, Scalar]:
        """Returns the test loss at θ, and for a classifier the test accuracy."""

        def measure(loss: Objective) -> dict[str, Scalar]:
            accuracy = {"test_accuracy": loss.accuracy(theta)} if hasattr(loss, "accuracy") else {}
            return {"test_loss": loss.value(theta)} | accuracy

        return jax.tree.map(lambda stack: stack[0], self.loss.each(measure))


def _held_out(test: Test, like: NodeSamples, loss: LossBuilder, sparse_from: float) -> HeldOut:
    """Checks test samples against the training samples `like`, and builds their loss."""
    if not isinstance(test, tuple | list) or len(test) != 2:
        raise InputError("test must be a pair (X, y) of rows that no node holds")
    X, y = test
    if len(shape := getattr(X, "shape", None) or jnp.shape(jnp.asarray(X))) != 2 or not shape[0]:
        raise InputError(f"test must have features of shape (rows, {like.dim}), not {shape}")
    if shape[1] != like.dim:
        raise InputError(f"test has {shape[1]} features and X has {like.dim}: prepare them alike")
    try:
        samples = node_samples([X], [y], 0.0, sparse_from=sparse_from)
        return HeldOut(cast_floats(loss(samples), like.weights.dtype), samples.total)
    except InputError as error:
        raise InputError(f"in test, {error}") from None


def _stays_sparse(parts: list[SparseMatrix], size: int, sparse_from: float) -> bool:
    """Returns whether the matrices, of `size` values in all, are sparse and should stay so."""
    if not all(map(is_sparse, parts)):
        return False
    if size > limits.DENSIFIED_VALUES and sparse_from < math.inf:
        return True
    validation.require_fillable(size)
    is_wide = parts[0].shape[1] >= sparse_from
    return is_wide and sum(part.nnz for part in parts) <= _DENSEST_SPARSE * size


def _squared_norm(matrix: SparseMatrix) -> float:
    """Returns the square of a SciPy matrix's largest singular value."""
    from scipy.sparse.linalg import aslinearoperator, eigsh

    if not matrix.count_nonzero():
        return 0.0
    matrix = (matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T).astype(float)
    if matrix.shape[0] <= _LARGEST_DENSE_GRAM:
        return np.linalg.eigvalsh((matrix @ matrix.T).toarray())[-1]
    gram = aslinearoperator(matrix) @ aslinearoperator(matrix.T)
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    return eigsh(gram, k=1, v0=start, tol=1e-8)[0][0]


def _checked_shapes(
    arrays: PerNode, xp: ModuleType, message: str, ndim: int
) -> tuple[_Checked, np.ndarray, tuple[int, ...]]:
    """Returns the arrays as floats, each node's number of samples, and the shape of a sample."""
    if not isinstance(arrays, Sequence):
        stacked = arrays if is_sparse(arrays) else as_floats(arrays, xp)
        if stacked.ndim != ndim or not stacked.size or is_sparse(stacked):
            raise InputError(f"{message} for each node, but its shape is {stacked.shape}")
        return stacked, np.full(len(stacked), stacked.shape[1]), stacked.shape[2:]
    parts = [part if is_sparse(part) else as_floats(part, xp) for part in arrays]
    if {part.ndim for part in parts} != {ndim - 1} or len({part.shape[1:] for part in parts}) > 1:
        raise InputError(f"{message} for each node, differing in rows alone")
    return parts, np.array([part.shape[0] for part in parts]), parts[0].shape[1:]


def _padded(arrays: _Checked, counts: np.ndarray, height: int, xp: ModuleType) -> Array:
    """Stacks the arrays. Padding repeats a node's last sample, so a loss only sees real data."""
    if not isinstance(arrays, list):
        return arrays
    within = np.minimum(np.arange(height), counts[:, None] - 1)
    joined = xp.concatenate([as_floats(part, xp) for part in arrays])
    return joined[(np.cumsum(counts) - counts)[:, None] + within]
