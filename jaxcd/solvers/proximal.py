"""Proximal gradient descent, for a smooth function plus any term that has a prox."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxcd._arrays import Flag, Index, Scalar, full_precision, where


class _FistaState(NamedTuple):
    """The state of the iteration.

    Attributes:
        ahead: The extrapolated point, at which `grad` is taken.
        curvature: The estimate of L. The step is its inverse.
        shortest: The squared length of a move, updated whenever one has half that or less.
        shortest_at: The trial that made that move.
    """

    x: Array
    ahead: Array
    grad: Array
    momentum: Scalar
    curvature: Scalar
    shortest: Scalar
    shortest_at: Index


@full_precision
def minimise(
    gradient: Callable[[Array], Array],
    prox: Callable[[Array, Scalar], Array],
    start: Array,
    max_trials: int = 1_000_000,
) -> Array:
    """Minimises f + g from ∇f and the prox of g, to rounding or for `max_trials` trial steps.

    This is FISTA with restarts and a searched step. Both tests use gradients and not values, which
    would cancel long before the optimum.
    """
    eps = jnp.finfo(start.dtype).eps

    def try_step(carry: tuple[Index, _FistaState]) -> tuple[Index, _FistaState]:
        count, last = carry
        x = prox(last.ahead - last.grad / last.curvature, 1 / last.curvature)
        move = x - last.ahead
        length = jnp.vdot(move, move)
        is_safe = jnp.vdot(gradient(x) - last.grad, move) <= last.curvature * length
        momentum = jnp.where(jnp.vdot(move, x - last.x) < 0, 1, last.momentum)
        following = (1 + jnp.sqrt(1 + 4 * momentum**2)) / 2
        ahead = x + (momentum - 1) / following * (x - last.x)
        shortest = where(length < last.shortest / 2, (length, count), last[-2:])
        advanced = _FistaState(
            x, ahead, gradient(ahead), following, 0.99 * last.curvature, *shortest
        )
        return count + 1, where(is_safe, advanced, last._replace(curvature=2 * last.curvature))

    def unfinished(carry: tuple[Index, _FistaState]) -> Flag:
        count, last = carry
        size = jnp.vdot(last.x, last.x)
        stalled = (last.shortest <= eps * size) & (count > 2 * last.shortest_at + 200)
        failed = ~jnp.isfinite(last.curvature) | (count >= max_trials)
        return (last.shortest > eps**4 * size) & ~stalled & ~failed

    one = jnp.ones((), start.dtype)
    first = _FistaState(start, start, gradient(start), one, 1e-9 * one, jnp.inf * one, jnp.int32(0))
    _, last = lax.while_loop(unfinished, try_step, (jnp.int32(0), first))
    # If no step was ever safe, the result is NaN, so that the run is marked as diverged.
    return jnp.where(jnp.isfinite(last.curvature), last.x, jnp.nan)
