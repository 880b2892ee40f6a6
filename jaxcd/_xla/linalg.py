"""Dense linear algebra, in forms that suit a loop on a CPU or on a GPU."""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxcd._arrays import Index, Matrix, Vector, full_precision
from jaxcd._xla.forms import gpu_form
from jaxcd._xla.indexing import row, set_row
from jaxcd._xla.loops import settled

# Up to this dimension, plain loops beat a call to LAPACK or BLAS.
LARGEST_INLINE = 32
_LARGEST_UNROLLED = 6


def weighted_gram(matrix: Float[Array, "d m"], weights: Array, *, looped: bool = False) -> Matrix:
    """Returns A diag(weights) Aᵀ.

    A CPU builds a small or `looped` result row by row, which keeps the enclosing loop native.
    """
    times = functools.partial(jnp.matmul, precision="highest")
    if gpu_form.value or (len(matrix) > LARGEST_INLINE and not looped):
        return times(matrix * weights, matrix.T)
    return lax.map(lambda line: times(matrix, line * weights), matrix)


def solve_positive(matrix: Matrix, vector: Vector) -> Vector:
    """Solves a positive definite system, which needs no pivoting."""
    dim = len(vector)
    if dim > LARGEST_INLINE:
        return _cholesky_solve(matrix, vector)
    if gpu_form.value and dim <= _LARGEST_UNROLLED:
        return _unrolled_solve(matrix, vector)

    def eliminate(pivot: Index, system: Array) -> Array:
        column = row(system.T, pivot)
        pivot_row = row(system, pivot) / row(column, pivot)
        is_pivot = (jnp.arange(dim) == pivot)[:, None]
        return jnp.where(is_pivot, pivot_row, system - column[:, None] * pivot_row)

    return lax.fori_loop(0, dim, eliminate, jnp.column_stack([matrix, vector]))[:, -1]


def invert_positive(matrix: Matrix) -> Matrix:
    """Inverts a positive definite matrix by symmetric sweeps, which keep a CPU's loop native."""

    def sweep(pivot: Index, swept: Matrix) -> Matrix:
        line = settled(row(swept, pivot))
        size = row(line, pivot)
        scaled = line / jnp.sqrt(size)
        line = set_row(line, pivot, -1) / size
        swept = set_row(swept - scaled[:, None] * scaled, pivot, line)
        return lax.dynamic_update_index_in_dim(swept, line, pivot, 1)

    return -lax.fori_loop(0, len(matrix), sweep, matrix)


def _unrolled_solve(matrix: Matrix, vector: Vector) -> Vector:
    """Eliminates entry by entry, which a GPU fuses. A loop would cost kernels at every pivot."""
    rows = [[*line, last] for line, last in zip(matrix, vector, strict=True)]
    for pivot, line in enumerate(rows):
        line[pivot:] = scaled = [entry / line[pivot] for entry in line[pivot:]]
        for other in rows[:pivot] + rows[pivot + 1 :]:
            rest = other[pivot:]
            other[pivot:] = [a - rest[0] * b for a, b in zip(rest, scaled, strict=True)]
    # XLA would lay a stack out with its entries first, and then transpose it.
    positions = jnp.arange(len(rows))
    entries = (jnp.where(positions == k, line[-1], 0) for k, line in enumerate(rows))
    return functools.reduce(jnp.add, entries)


@full_precision
def _cholesky_solve(matrix: Matrix, vector: Vector) -> Vector:
    """Solves by LAPACK. Under `vmap`, a CPU takes the systems one at a time.

    jaxlib spreads a batch of factorizations over XLA's threads, and blocks one of them until the
    rest are done. With a device on every core, all can end up waiting, and the process hangs.
    """
    return lax.custom_linear_solve(
        matrix.__matmul__, vector, lambda _, right: _sequential(matrix, right), symmetric=True
    )


def _factor_and_solve(matrix: Matrix, vector: Vector) -> Vector:
    return jax.scipy.linalg.cho_solve(jax.scipy.linalg.cho_factor(matrix), vector)


_sequential = jax.custom_batching.custom_vmap(_factor_and_solve)


@_sequential.def_vmap
def _solve_batch(size: int, batched: list[bool], *operands: Array) -> tuple[Array, bool]:
    def one_by_one(*stacks: Array) -> Array:
        return lax.map(lambda system: _sequential(*system), stacks)

    stacks = (
        operand if is_batched else jnp.broadcast_to(operand, (size, *operand.shape))
        for operand, is_batched in zip(operands, batched, strict=True)
    )
    together = jax.vmap(_factor_and_solve)
    return lax.platform_dependent(*stacks, cpu=one_by_one, default=together), True
