"""A node's matrix of features, dense or sparse, and the products that a linear model needs."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxcd._arrays import Matrix, Vector, power_of_two
from jaxcd._pytree import Pytree, static
from jaxcd._xla.linalg import weighted_gram
from jaxcd.problems.consensus.samples.sliced_ell import SlicedEll, stack_tiles

PerSample = Float[Array, " rows"]

_LANES = 16


class SparseFeatures(Pytree):
    """A (rows, d) matrix and its transpose, so that neither product scatters.

    No row has more entries than `longest`, if that is known.
    """

    by_rows: SlicedEll
    by_columns: SlicedEll
    longest: int | None = static(default=None, repr=False)


# Dense rows lie along the last axis, which the CPU vectorises.
Features = SparseFeatures | Float[Array, "d rows"]


def predict(features: Features, theta: Vector) -> PerSample:
    """X θ."""
    return (
        features.by_rows @ theta if isinstance(features, SparseFeatures) else times(theta, features)
    )


def combine(features: Features, coefficients: PerSample) -> Vector:
    """Xᵀ coefficients."""
    if isinstance(features, SparseFeatures):
        return features.by_columns @ coefficients
    return times(features, coefficients)


def feature_gram(features: Features, weights: PerSample, *, looped: bool = False) -> Matrix:
    """Xᵀ diag(weights) X. A small or `looped` one is built by rows, which the CPU loop allows."""
    if isinstance(features, SparseFeatures):
        identity = jnp.eye(features.by_rows.width, dtype=weights.dtype)
        return _in_lanes(lambda v: combine(features, weights * predict(features, v)), identity)
    return weighted_gram(features, weights, looped=looped)


def row_gram(features: Features, scales: PerSample) -> Float[Array, "rows rows"]:
    """diag(scales) X Xᵀ diag(scales), built by rows."""

    def product(v: PerSample) -> PerSample:
        return scales * predict(features, combine(features, v))

    if isinstance(features, SparseFeatures):
        return _in_lanes(product, jnp.diag(scales))
    return lax.map(product, jnp.diag(scales))


def _in_lanes(product: Callable[[Array], Array], vectors: Matrix) -> Matrix:
    """Map a sparse product over vectors, several to each pass over the entries."""
    padded = jnp.pad(vectors, ((0, -len(vectors) % _LANES), (0, 0)))
    return lax.map(product, padded, batch_size=_LANES)[: len(vectors)]


def times(a: Array, b: Array) -> Array:
    """`a @ b` in full precision. Over many rows, XLA compiles it far better than a sum."""
    return jnp.matmul(a, b, precision="highest")


def stack_sparse(parts: Sequence[Any], height: int) -> SparseFeatures:
    """Each node's SciPy matrix, padded to one height, along a first axis."""
    from scipy import sparse

    n, width = len(parts), parts[0].shape[1]
    entries = sparse.vstack(parts, format="coo")
    counts = np.array([part.shape[0] for part in parts])
    nodes = np.repeat(np.arange(n), counts)[entries.row]
    rows, columns = entries.row - (np.cumsum(counts) - counts)[nodes], entries.col
    values = entries.data.astype(np.float32 if entries.dtype == np.float32 else float, copy=False)

    def tiled(rows: np.ndarray, columns: np.ndarray, height: int, width: int) -> SlicedEll:
        whole = sparse.csr_array((values, (nodes * height + rows, columns)), (n * height, width))
        whole.eliminate_zeros()
        return stack_tiles(whole, n)

    longest = power_of_two(np.bincount(entries.row).max(initial=1))
    return SparseFeatures(
        tiled(rows, columns, height, width), tiled(columns, rows, width, height), longest
    )
