"""A node's feature matrix X, dense or sparse, and its products with vectors."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcd._arrays import PerSample, Vector, power_of_two
from jaxcd._pytree import Pytree, static
from jaxcd.problems.consensus.samples.sliced_ell import SlicedEll, stack_sliced
from jaxcd.problems.validation import SparseMatrix


class SparseFeatures(Pytree):
    """A sparse (samples, d) matrix stored beside its transpose, so that no product scatters.

    `longest` is an upper bound on the number of entries in a row, or None if unknown.
    """

    by_rows: SlicedEll
    by_columns: SlicedEll
    longest: int | None = static(default=None, repr=False)


# Dense features have the samples along the last axis, which the CPU vectorises.
Features = SparseFeatures | Float[Array, "d samples"]


def matvec(features: Features, theta: Vector) -> PerSample:
    """Returns X θ."""
    if isinstance(features, SparseFeatures):
        return features.by_rows @ theta
    return matmul(theta, features)


def rmatvec(features: Features, coefficients: PerSample) -> Vector:
    """Returns Xᵀ times the coefficients."""
    if isinstance(features, SparseFeatures):
        return features.by_columns @ coefficients
    return matmul(features, coefficients)


def matmul(a: Array, b: Array) -> Array:
    """Returns `a @ b` in full precision. Over many samples XLA compiles it better than a sum."""
    return jnp.matmul(a, b, precision="highest")


def stack_sparse(parts: Sequence[SparseMatrix], height: int) -> SparseFeatures:
    """Converts each node's SciPy matrix, padded to one height, and stacks them."""
    from scipy import sparse

    n, width = len(parts), parts[0].shape[1]
    entries = sparse.vstack(parts, format="coo")
    counts = np.array([part.shape[0] for part in parts])
    nodes = np.repeat(np.arange(n), counts)[entries.row]
    rows, columns = entries.row - (np.cumsum(counts) - counts)[nodes], entries.col
    values = entries.data.astype(np.float32 if entries.dtype == np.float32 else float, copy=False)

    def sliced(rows: np.ndarray, columns: np.ndarray, height: int, width: int) -> SlicedEll:
        matrix = sparse.csr_array((values, (nodes * height + rows, columns)), (n * height, width))
        matrix.eliminate_zeros()
        return stack_sliced(matrix, n)

    longest = power_of_two(np.bincount(entries.row).max(initial=1))
    by_rows, by_columns = sliced(rows, columns, height, width), sliced(columns, rows, width, height)
    return SparseFeatures(by_rows, by_columns, longest)
