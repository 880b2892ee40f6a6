"""Newton's method with a line search."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxcd._arrays import Flag, Index, Matrix, Scalar, Vector, full_precision, where
from jaxcd._xla.indexing import dot
from jaxcd._xla.linalg import solve_positive

# Above this dimension no Hessian is formed, and conjugate gradients find each Newton step.
WIDEST_HESSIAN = 256
_MAX_EVALUATIONS, MAX_CG_STEPS = 200, 2000
# This is the constant of Armijo's condition.
SUFFICIENT_DECREASE = 1e-4


class Expansion(NamedTuple):
    """A function's second-order Taylor expansion at one point."""

    value: Scalar
    gradient: Vector
    hessian: Matrix

    def plus_square(self, offset: Vector, weight: Scalar) -> "Expansion":
        """Adds weight · |offset|² / 2, where `offset` is θ less a constant."""
        return Expansion(
            self.value + weight * dot(offset, offset) / 2,
            self.gradient + weight * offset,
            self.hessian + weight * jnp.eye(len(offset), dtype=offset.dtype),
        )

    def solve(self, vector: Vector) -> Vector:
        return solve_positive(self.hessian, vector)


class MatrixFree(NamedTuple):
    """An `Expansion` that knows the Hessian only by its `product` with a vector."""

    value: Scalar
    gradient: Vector
    product: Callable[[Vector], Vector]
    preconditioner: Callable[[Vector], Vector] | None = None

    def plus_square(self, offset: Vector, weight: Scalar) -> "MatrixFree":
        return MatrixFree(
            self.value + weight * dot(offset, offset) / 2,
            self.gradient + weight * offset,
            lambda vector: self.product(vector) + weight * vector,
        )

    def solve(self, vector: Vector) -> Vector:
        tol = jnp.finfo(vector.dtype).eps ** 0.5
        return jax.scipy.sparse.linalg.cg(
            self.product, vector, tol=tol, maxiter=MAX_CG_STEPS, M=self.preconditioner
        )[0]


Model = Expansion | MatrixFree


def expand(function: Callable[[Vector], Scalar], theta: Vector) -> Expansion:
    """Expands a function by automatic differentiation."""
    return Expansion(*jax.value_and_grad(function)(theta), jax.hessian(function)(theta))


def expand_matrix_free(function: Callable[[Vector], Scalar], theta: Vector) -> MatrixFree:
    return MatrixFree(function(theta), *jax.linearize(jax.grad(function), theta))


@functools.partial(jax.jit, static_argnums=0)
@full_precision
def newton_solve(function: Callable[[Vector], Scalar], y: Vector, start: Vector) -> Vector:
    """Finds argmin function(θ) - <y, θ> to rounding, for a strongly convex function.

    >>> theta = newton_solve(lambda x: jnp.sum(jnp.cosh(x)), jnp.sinh(jnp.ones(2)), jnp.zeros(2))
    >>> bool(jnp.allclose(theta, 1))
    True
    """
    model = expand if len(start) <= WIDEST_HESSIAN else expand_matrix_free
    return minimise(functools.partial(model, function), y, start)


class _NewtonState(NamedTuple):
    theta: Vector
    value: Scalar
    direction: Vector
    decrement: Scalar
    length: Scalar
    done: Flag


def minimise(expansion: Callable[[Vector], Model], y: Vector, start: Vector) -> Vector:
    """Works like `newton_solve`, for a function that supplies its own derivatives.

    Backtracking shares the Newton loop, so each pass expands the function once and a batch
    waits for its slowest run in one loop, not two.
    """
    eps = jnp.finfo(start.dtype).eps

    def try_step(carry: tuple[Index, _NewtonState]) -> tuple[Index, _NewtonState]:
        count, last = carry
        theta = last.theta - last.length * last.direction
        local = expansion(theta)
        value, gradient = local.value - dot(y, theta), local.gradient - y
        rounding = 4 * eps * (jnp.abs(local.value) + jnp.abs(dot(y, theta)))
        direction = local.solve(gradient)
        decrement = dot(gradient, direction)
        # Once the gain is lost in rounding, one last full step squares the error.
        done = ~(decrement > rounding)
        fell = value <= last.value - SUFFICIENT_DECREASE * last.length * last.decrement + rounding
        # By convexity a slope that still points down proves descent, however noisy the values.
        accepted = jnp.isfinite(value) & (fell | (dot(gradient, last.direction) >= 0))
        advanced = _NewtonState(theta, value, direction, decrement, jnp.ones_like(value), done)
        return count + 1, where(accepted, advanced, last._replace(length=last.length / 2))

    def unfinished(carry: tuple[Index, _NewtonState]) -> Flag:
        count, last = carry
        return ~last.done & (count < _MAX_EVALUATIONS)

    zero = jnp.zeros((), start.dtype)
    first = _NewtonState(start, zero + jnp.inf, jnp.zeros_like(start), zero, zero, jnp.array(False))
    _, last = lax.while_loop(unfinished, try_step, (jnp.int32(0), first))
    # If the function was never finite, the result is NaN, so that the run is marked as diverged.
    theta = jnp.where(last.done, last.theta - last.direction, last.theta)
    return jnp.where(jnp.isfinite(last.value), theta, jnp.nan)
