"""The proximal gradient step under linear constraints, and a central solver that repeats it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxcd._arrays import Index, Number, Scalar, where
from jaxcd.problems.constraints.coupling import Blocks, Coupling, Multiplier
from jaxcd.solvers.penalty import Penalty

_MOST_TRIALS = 200
_MOST_ITERATIONS = 100_000
# The central solver has met rounding once its steps are tiny and have not shrunk for this long.
_PATIENCE = 200


class _End(NamedTuple):
    """One end of a bracket on each multiplier, and Σ A_i (the shift that it causes)."""

    multiplier: Multiplier
    excess: Multiplier


def descend(
    coupling: Coupling,
    penalty: Penalty | None,
    x: Blocks,
    gradient: Blocks,
    step: Number,
    metric: Number = 1.0,
) -> Blocks:
    """x + argmin_d <gradient, d> + Σ |d_i|²/(2 step s_i) + h(x + d), subject to Σ A_i d_i = 0."""
    if penalty is None:
        return x - step * coupling.project(metric * gradient, metric)
    return descend_with_penalty(coupling, penalty, x, gradient, step * metric)[0]


def descend_with_penalty(
    coupling: Coupling, penalty: Penalty, x: Blocks, gradient: Blocks, step: Number
) -> tuple[Blocks, Multiplier]:
    """`descend` for any prox, with its multiplier ν. The penalty is stacked over the blocks.

    Given ν, each block takes a plain proximal step, and the constraints' excess rises with ν.
    Each constraint must have coordinates of its own, so that the roots can be found side by side.
    """
    steps = jnp.broadcast_to(step, (len(x), 1))
    eps = jnp.finfo(x.dtype).eps

    def moved(multiplier: Multiplier) -> Blocks:
        centre = x - steps * (gradient - coupling.spread(multiplier))
        return jax.vmap(lambda own, *args: own.prox(*args))(penalty, centre, steps[:, 0])

    def end_at(multiplier: Multiplier) -> _End:
        return _End(multiplier, coupling.apply(moved(multiplier) - x))

    first = end_at(coupling.solve(coupling.apply(steps * gradient), steps))
    signs = jnp.sign(coupling.spread(jnp.ones_like(first.multiplier)))
    noise = 4 * eps * coupling.apply(signs * (jnp.abs(x) + steps * jnp.abs(gradient)))
    reach = 2 * coupling.solve(jnp.abs(first.excess) + noise, steps)
    low, high = _bracket_root(end_at, first, reach, noise)

    # A blend of the two ends cancels the excess exactly, and stays in the penalty's domain.
    # `share` has one entry for each coordinate of a block, or one for all.
    below, above, share = moved(low.multiplier), moved(high.multiplier), _share(low, high)
    blend = below + share * (above - below)
    blend = jnp.clip(blend, jnp.minimum(below, above), jnp.maximum(below, above))
    return jnp.where(_brackets(low, high), blend, x), _secant(low, high)


def _bracket_root(
    end_at: Callable[[Multiplier], _End], first: _End, reach: Multiplier, noise: Multiplier
) -> tuple[_End, _End]:
    """Widen until the sign changes, then take turns at secants and halving.

    With l1 and boxes the excess is piecewise linear, so an early secant lands on the root.
    """

    def found(low: _End, high: _End) -> Array:
        return _brackets(low, high) & (jnp.minimum(-low.excess, high.excess) <= noise)

    def narrow(carry: tuple[Index, Multiplier, _End, _End]) -> tuple[Index, Multiplier, _End, _End]:
        count, reach, low, high = carry
        inside = jnp.where(count % 2, _secant(low, high), (low.multiplier + high.multiplier) / 2)
        too_high, too_low = low.excess > 0, high.excess < 0
        outside = jnp.where(too_high, low.multiplier - reach, high.multiplier + reach)
        trial = end_at(jnp.where(too_high | too_low, outside, inside))
        ends = (
            where(too_high | (trial.excess <= 0), trial, low),
            where(too_low | (trial.excess >= 0), trial, high),
        )
        return count + 1, 4 * reach, *where(found(low, high), (low, high), ends)

    def unfinished(carry: tuple[Index, Multiplier, _End, _End]) -> Array:
        return ~jnp.all(found(*carry[2:])) & (carry[0] < _MOST_TRIALS)

    return lax.while_loop(unfinished, narrow, (jnp.int32(0), reach, first, first))[2:]


def _brackets(low: _End, high: _End) -> Array:
    return (low.excess <= 0) & (high.excess >= 0)


def _share(low: _End, high: _End) -> Multiplier:
    """How far from `low` to `high` the excess would vanish if it were linear."""
    return low.excess / jnp.where(low.excess < high.excess, low.excess - high.excess, 1)


def _secant(low: _End, high: _End) -> Multiplier:
    return low.multiplier + _share(low, high) * (high.multiplier - low.multiplier)


class _Iterate(NamedTuple):
    number: Index
    x: Blocks
    ahead: Blocks
    age: Scalar
    step: Scalar
    shortest: Scalar
    stalled: Index


def minimise(
    gradient: Callable[[Blocks], Blocks],
    coupling: Coupling,
    penalty: Penalty | None,
    start: Blocks,
    metric: Array,
) -> Blocks:
    """Accelerated `descend` on all blocks at once, with backtracking and restarts.

    Both tests use gradients, which stay informative long after values are lost in rounding.
    """
    eps = jnp.finfo(start.dtype).eps

    def squared(shift: Blocks) -> Scalar:
        return jnp.sum(shift**2 / metric)

    def iterate(last: _Iterate) -> _Iterate:
        slope = gradient(last.ahead)
        # Momentum enters as a force on the last x, so that it is projected too.
        force = slope - (last.ahead - last.x) / (last.step * metric)
        x = descend(coupling, penalty, last.x, force, last.step, metric)
        shift, size = x - last.ahead, squared(x) + squared(start) + squared(metric * slope)
        length = squared(shift)
        curvature = jnp.sum((gradient(x) - slope) * shift)
        fits = (last.step * curvature <= 1.01 * length) | (length <= eps**1.5 * size)
        age = jnp.where(jnp.sum(shift * (x - last.x) / metric) < 0, 0, last.age + 1)
        ahead = x + age / (age + 3) * (x - last.x)
        moving = (length < last.shortest) | (squared(x - last.x) > eps * size)
        stalled = jnp.where(moving, 0, last.stalled + 1)
        stalled = jnp.where(length <= eps**2 * size, _PATIENCE, stalled)
        shortest = jnp.minimum(length, last.shortest)
        accepted = _Iterate(last.number, x, ahead, age, last.step, shortest, stalled)
        retried = last._replace(ahead=last.x, step=last.step / 2)
        return where(fits, accepted, retried)._replace(number=last.number + 1)

    def unfinished(last: _Iterate) -> Array:
        return (last.stalled < _PATIENCE) & (last.number < _MOST_ITERATIONS) & (last.step > 0)

    zero, one = jnp.int32(0), jnp.ones((), start.dtype)
    last = lax.while_loop(
        unfinished, iterate, _Iterate(zero, start, start, 0 * one, one, jnp.inf * one, zero)
    )
    # NaN if there is no minimum in reach, so that no gap is measured from a wrong one.
    return jnp.where(last.stalled >= _PATIENCE, last.x, jnp.nan)
