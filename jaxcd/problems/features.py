"""A node's matrix of features, dense or sparse, and the two products that a linear model needs."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcd import limits
from jaxcd._arrays import Vector, namespace
from jaxcd._pytree import Pytree, static
from jaxcd.problems.newton import Matrix

PerRow = Float[Array, " rows"]

_WIDEST_BY_ROWS = 32
_LARGEST_DENSE_GRAM = 256


class Sparse(Pytree):
    """The nonzeros of a (rows, d) matrix, padded with zeros."""

    values: Float[Array, " entries"]
    rows: Int[Array, " entries"]
    columns: Int[Array, " entries"]
    height: int = static()
    width: int = static()


# Dense rows lie along the last axis, which the CPU vectorises.
Features = Sparse | Float[Array, "d rows"]


def predict(features: Features, theta: Vector) -> PerRow:
    """X θ."""
    if not isinstance(features, Sparse):
        return times(theta, features)
    terms = features.values * jnp.asarray(theta)[features.columns]
    return jax.ops.segment_sum(terms, features.rows, features.height)


def combine(features: Features, coefficients: PerRow) -> Vector:
    """Xᵀ coefficients."""
    if not isinstance(features, Sparse):
        return times(features, coefficients)
    terms = features.values * coefficients[features.rows]
    return jax.ops.segment_sum(terms, features.columns, features.width)


def weighted_gram(features: Float[Array, "d rows"], weights: PerRow) -> Matrix:
    """Xᵀ diag(weights) X. A small one is built by rows, which the CPU loop allows."""
    if len(features) > _WIDEST_BY_ROWS:
        return times(features * weights, features.T)
    return jax.lax.map(lambda feature: times(features, feature * weights), features)


def times(a: Array, b: Array) -> Array:
    """`a @ b` in full precision. Over many rows, XLA compiles it far better than a sum."""
    return jnp.matmul(a, b, precision="highest")


def stack_sparse(parts: Sequence[Any], height: int) -> Sparse:
    """Each node's SciPy matrix, along a first axis."""
    parts = [part.tocoo() for part in parts]
    shape = len(parts), power_of_two(max(part.nnz for part in parts))
    limits.require_within(
        shape[0] * shape[1],
        limits.STATE_VALUES,
        "nonzeros once every node is padded to the largest share",
        "split the rows more evenly, or lower n",
    )
    single = all(part.dtype == np.float32 for part in parts)
    values: Any = np.zeros(shape, np.float32 if single else float)
    rows: Any = np.zeros(shape, np.int32)
    columns: Any = np.zeros(shape, np.int32)
    for node, part in enumerate(parts):
        own = node, slice(part.nnz)
        values[own], rows[own], columns[own] = part.data, part.row, part.col
    return Sparse(values, rows, columns, height, parts[0].shape[1])


def power_of_two(count: int) -> int:
    """Round up a size that varies by seed, so that seeds share a compiled program."""
    return 1 << (max(int(count), 1) - 1).bit_length()


def scale_rows(features: Any, factors: Float[Array, "n rows"]) -> Any:
    """Multiply each row of every node's features by its own factor."""
    if not isinstance(features, Sparse):
        return features * factors[:, None]
    per_entry = namespace(factors).take_along_axis(factors, features.rows, axis=1)
    return features.replace(values=features.values * per_entry)


def largest_curvatures(features: Any, weights: Float[Array, "n rows"]) -> Float[Array, " n"]:
    """λ_max(Xᵀ diag(weights) X) at every node."""
    xp = namespace(features, weights)
    scaled = scale_rows(features, xp.sqrt(weights))
    if not isinstance(scaled, Sparse):
        return xp.linalg.norm(scaled, ord=2, axis=(1, 2)) ** 2
    nodes = zip(scaled.values, scaled.rows, scaled.columns, strict=True)
    return xp.asarray([_squared_norm(*node) for node in nodes], weights.dtype)


def _squared_norm(values: Any, rows: Any, columns: Any) -> float:
    from scipy import sparse
    from scipy.sparse.linalg import aslinearoperator, eigsh

    if not values.any():
        return 0.0
    matrix = sparse.csr_array((values.astype(float), (rows, columns)))
    if matrix.shape[0] <= _LARGEST_DENSE_GRAM:
        return np.linalg.eigvalsh((matrix @ matrix.T).toarray())[-1]
    gram = aslinearoperator(matrix) @ aslinearoperator(matrix.T)
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    return eigsh(gram, k=1, v0=start, tol=1e-8)[0][0]
