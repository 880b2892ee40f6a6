"""Nonlinear conjugate gradients, for an argmin near one whose Hessian is known."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxcd._arrays import Flag, Index, Scalar, Vector, where
from jaxcd._xla.indexing import dot

_MOST_EVALUATIONS, _MOST_IDLE = 100, 4
# The next step is trusted to shrink the error as the last did, but by this factor at most.
_BEST_CONTRACTION = 1e-3
# An error that has stopped shrinking is put down to rounding within this many roundings.
_NOISE = 100
# Only a line minimum within this factor of the trial step is interpolated.
_FARTHEST = 20


class Solution(NamedTuple):
    """The best θ met, the gradients that it took, and whether it is the argmin to rounding."""

    theta: Vector
    evaluations: Index
    solved: Flag


class _Iterate(NamedTuple):
    """`step` is the preconditioned gradient. Errors are squared, and in units of the function."""

    theta: Vector
    gradient: Vector
    step: Vector
    direction: Vector
    least_error: Scalar
    idle: Index
    best: Solution


def minimise(
    gradient_at: Callable[[Vector], Vector],
    precondition: Callable[[Vector], Vector],
    start: Vector,
    first_gradient: Vector,
    scale: Scalar,
) -> Solution:
    """Seek the zero of a convex function's gradient, given about the inverse of its Hessian.

    An iteration takes one gradient, a full step ahead, and finds the line's minimum and the
    gradient there by interpolation. On a quadratic that is exactly the linear method. Only the
    gradients taken decide when to stop. Far from the minimum it may fail, and then says so.

    Args:
        gradient_at: The gradient.
        precondition: The product with about H⁻¹.
        start: The first θ.
        first_gradient: The gradient there.
        scale: The size of the function's terms, which sets that of rounding.
    """
    rounding = jnp.finfo(start.dtype).eps ** 2 * scale

    def advance(last: _Iterate) -> _Iterate:
        trial = last.theta - last.direction
        gradient = gradient_at(trial)
        step = precondition(gradient)
        error = jnp.abs(dot(gradient, step))
        fell = error < last.least_error
        shrinkage = jnp.clip(error / last.least_error, _BEST_CONTRACTION**2, 1)
        solved = error * shrinkage <= rounding * jnp.where(fell, 4, _NOISE**2)
        best = where(solved, trial - step, where(fell, trial, last.best.theta))

        # How far the line's minimum lies short of the trial, as a share of the step.
        short = dot(gradient, last.direction) / dot(gradient - last.gradient, last.direction)
        trusted = (1 - short > 1 / _FARTHEST) & (1 - short < _FARTHEST)
        short = jnp.where(trusted, short, 0)
        gradient += short * (last.gradient - gradient)
        step += short * (last.step - step)
        # Polak and Ribière's weight.
        weight = dot(gradient, step - last.step) / dot(last.gradient, last.step)
        return _Iterate(
            trial + short * last.direction,
            gradient,
            step,
            step + jnp.where(trusted & (weight > 0), weight, 0) * last.direction,
            jnp.where(fell, error, last.least_error),
            jnp.where(fell, 0, last.idle + 1),
            Solution(best, last.best.evaluations + 1, solved),
        )

    def unfinished(last: _Iterate) -> Flag:
        hopeful = (last.idle < _MOST_IDLE) & (last.best.evaluations < _MOST_EVALUATIONS)
        return ~last.best.solved & hopeful

    step, zero = precondition(first_gradient), jnp.int32(0)
    error = jnp.abs(dot(first_gradient, step))
    first = _Iterate(
        start, first_gradient, step, step, error, zero, Solution(start, zero, error == 0)
    )
    return lax.while_loop(unfinished, advance, first).best
