"""Nonlinear conjugate gradients, for an argmin near one whose Hessian is known."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxcd._arrays import Flag, Index, Scalar, Vector, where
from jaxcd._xla.indexing import dot

_MAX_EVALUATIONS, _MAX_IDLE = 100, 4
# The next step is trusted to shrink the error as the last did, but by this factor at most.
_BEST_CONTRACTION = 1e-3
# An error that has stopped shrinking is put down to rounding within this many roundings.
_NOISE = 100
# Only a line minimum within this factor of the trial step is interpolated.
_FARTHEST = 20


class CgResult(NamedTuple):
    """The best θ found, the number of gradients taken, and whether θ is exact to rounding."""

    theta: Vector
    evaluations: Index
    solved: Flag


class _CgState(NamedTuple):
    """The state of the iteration.

    Attributes:
        step: The preconditioned gradient.
        least_error: The least squared error so far, in units of the function.
        idle: The number of iterations since the error last fell.
    """

    theta: Vector
    gradient: Vector
    step: Vector
    direction: Vector
    least_error: Scalar
    idle: Index
    best: CgResult


def minimise(
    gradient_at: Callable[[Vector], Vector],
    precondition: Callable[[Vector], Vector],
    start: Vector,
    first_gradient: Vector,
    scale: Scalar,
) -> CgResult:
    """Seeks the zero of a convex function's gradient, given an approximate inverse Hessian.

    An iteration takes one gradient, a full step ahead, and finds the line's minimum and the
    gradient there by interpolation. On a quadratic that is exactly the linear method. Only the
    gradients taken decide when to stop. Far from the minimum it may fail, and then says so.

    Args:
        gradient_at: The gradient.
        precondition: Multiplies a vector by an approximation of H⁻¹.
        start: The first θ.
        first_gradient: The gradient there.
        scale: The size of the function's terms, which sets that of rounding.
    """
    rounding = jnp.finfo(start.dtype).eps ** 2 * scale

    def advance(last: _CgState) -> _CgState:
        trial = last.theta - last.direction
        gradient = gradient_at(trial)
        step = precondition(gradient)
        error = jnp.abs(dot(gradient, step))
        fell = error < last.least_error
        shrinkage = jnp.clip(error / last.least_error, _BEST_CONTRACTION**2, 1)
        solved = error * shrinkage <= rounding * jnp.where(fell, 4, _NOISE**2)
        best = where(solved, trial - step, where(fell, trial, last.best.theta))

        # The line's minimum lies short of the trial by this share of the step.
        short = dot(gradient, last.direction) / dot(gradient - last.gradient, last.direction)
        trusted = (1 - short > 1 / _FARTHEST) & (1 - short < _FARTHEST)
        short = jnp.where(trusted, short, 0)
        gradient += short * (last.gradient - gradient)
        step += short * (last.step - step)
        # This is the Polak-Ribière weight.
        weight = dot(gradient, step - last.step) / dot(last.gradient, last.step)
        theta = trial + short * last.direction
        direction = step + jnp.where(trusted & (weight > 0), weight, 0) * last.direction
        least_error = jnp.where(fell, error, last.least_error)
        idle = jnp.where(fell, 0, last.idle + 1)
        result = CgResult(best, last.best.evaluations + 1, solved)
        return _CgState(theta, gradient, step, direction, least_error, idle, result)

    def unfinished(last: _CgState) -> Flag:
        hopeful = (last.idle < _MAX_IDLE) & (last.best.evaluations < _MAX_EVALUATIONS)
        return ~last.best.solved & hopeful

    step, zero = precondition(first_gradient), jnp.int32(0)
    error = jnp.abs(dot(first_gradient, step))
    best = CgResult(start, zero, error == 0)
    first = _CgState(start, first_gradient, step, step, error, zero, best)
    return lax.while_loop(unfinished, advance, first).best
