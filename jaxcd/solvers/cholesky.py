"""A Cholesky solve that is safe to batch on a CPU."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxcd._arrays import Vector, full_precision


@full_precision
def cholesky_solve(matrix: Float[Array, "d d"], vector: Vector) -> Vector:
    """Solve a positive definite system. Under `vmap`, a CPU takes the systems one at a time.

    jaxlib deals a batch of factorizations out to XLA's threads, and blocks one of them until the
    rest are done. With a device on every core, all can end up waiting, and the process hangs.
    """
    return lax.custom_linear_solve(
        matrix.__matmul__, vector, lambda _, right: _in_turn(matrix, right), symmetric=True
    )


def _solve(matrix: Array, vector: Vector) -> Vector:
    return jax.scipy.linalg.cho_solve(jax.scipy.linalg.cho_factor(matrix), vector)


_in_turn = jax.custom_batching.custom_vmap(_solve)


@_in_turn.def_vmap
def _solve_lanes(size: int, batched: list[bool], *operands: Array) -> tuple[Array, bool]:
    def one_by_one(*stacks: Array) -> Any:
        return lax.map(lambda system: _in_turn(*system), stacks)

    stacks = (
        operand if marked else jnp.broadcast_to(operand, (size, *operand.shape))
        for operand, marked in zip(operands, batched, strict=True)
    )
    return lax.platform_dependent(*stacks, cpu=one_by_one, default=jax.vmap(_solve)), True
