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

_MAX_TRIALS = 200
_MAX_ITERATIONS = 100_000
# The central solver has met rounding once its steps are tiny and have not shrunk for this long.
_PATIENCE = 200


class _Endpoint(NamedTuple):
    """One end of a bracket on the multipliers, and the Σ A_i d_i of the step that it gives."""

    multiplier: Multiplier
    violation: Multiplier


# The number of trials so far, the width of the next widening, and the two ends.
_Bracket = tuple[Index, Multiplier, _Endpoint, _Endpoint]


def descend(
    coupling: Coupling,
    penalty: Penalty | None,
    x: Blocks,
    gradient: Blocks,
    step: Number,
    metric: Number = 1.0,
) -> Blocks:
    """Returns x + d, where d is the proximal gradient step that keeps the constraints.

    d minimises <gradient, d> + Σ |d_i|²/(2 step s_i) + h(x + d), subject to Σ A_i d_i = 0.
    """
    if penalty is None:
        return x - step * coupling.project(metric * gradient, metric)
    return descend_with_penalty(coupling, penalty, x, gradient, step * metric)[0]


def descend_with_penalty(
    coupling: Coupling, penalty: Penalty, x: Blocks, gradient: Blocks, step: Number
) -> tuple[Blocks, Multiplier]:
    """Returns the result of `descend` under a penalty, and the constraints' multiplier ν.

    The penalty is stacked over the blocks. Given ν, each block takes a plain proximal step, and the
    constraints' violation rises with ν. Each constraint must have coordinates of its own, so that
    all roots can be found at once.
    """
    steps = jnp.broadcast_to(step, (len(x), 1))
    eps = jnp.finfo(x.dtype).eps

    def moved(multiplier: Multiplier) -> Blocks:
        centre = x - steps * (gradient - coupling.adjoint(multiplier))
        return jax.vmap(lambda own, *args: own.prox(*args))(penalty, centre, steps[:, 0])

    def probe(multiplier: Multiplier) -> _Endpoint:
        return _Endpoint(multiplier, coupling.apply(moved(multiplier) - x))

    first = probe(coupling.solve(coupling.apply(steps * gradient), steps))
    signs = jnp.sign(coupling.adjoint(jnp.ones_like(first.multiplier)))
    noise = 4 * eps * coupling.apply(signs * (jnp.abs(x) + steps * jnp.abs(gradient)))
    width = 2 * coupling.solve(jnp.abs(first.violation) + noise, steps)
    low, high = _bracket_root(probe, first, width, noise)

    # A blend of the two ends cancels the violation exactly, and stays in the penalty's domain.
    # The fraction has one entry for each coordinate of a block, or one for all.
    below, above = moved(low.multiplier), moved(high.multiplier)
    blend = below + _root_fraction(low, high) * (above - below)
    blend = jnp.clip(blend, jnp.minimum(below, above), jnp.maximum(below, above))
    return jnp.where(_brackets(low, high), blend, x), _secant(low, high)


def _bracket_root(
    probe: Callable[[Multiplier], _Endpoint], first: _Endpoint, width: Multiplier, noise: Multiplier
) -> tuple[_Endpoint, _Endpoint]:
    """Widens a bracket until the sign changes, then alternates secant steps and bisection.

    With l1 and boxes the violation is piecewise linear, so an early secant lands on the root.
    """

    def found(low: _Endpoint, high: _Endpoint) -> Array:
        return _brackets(low, high) & (jnp.minimum(-low.violation, high.violation) <= noise)

    def narrow(carry: _Bracket) -> _Bracket:
        count, width, low, high = carry
        inside = jnp.where(count % 2, _secant(low, high), (low.multiplier + high.multiplier) / 2)
        too_high, too_low = low.violation > 0, high.violation < 0
        outside = jnp.where(too_high, low.multiplier - width, high.multiplier + width)
        trial = probe(jnp.where(too_high | too_low, outside, inside))
        new_low = where(too_high | (trial.violation <= 0), trial, low)
        new_high = where(too_low | (trial.violation >= 0), trial, high)
        return count + 1, 4 * width, *where(found(low, high), (low, high), (new_low, new_high))

    def unfinished(carry: _Bracket) -> Array:
        return ~jnp.all(found(*carry[2:])) & (carry[0] < _MAX_TRIALS)

    return lax.while_loop(unfinished, narrow, (jnp.int32(0), width, first, first))[2:]


def _brackets(low: _Endpoint, high: _Endpoint) -> Array:
    return (low.violation <= 0) & (high.violation >= 0)


def _root_fraction(low: _Endpoint, high: _Endpoint) -> Multiplier:
    """Returns how far from `low` to `high` the violation would vanish if it were linear."""
    is_rising = low.violation < high.violation
    return low.violation / jnp.where(is_rising, low.violation - high.violation, 1)


def _secant(low: _Endpoint, high: _Endpoint) -> Multiplier:
    return low.multiplier + _root_fraction(low, high) * (high.multiplier - low.multiplier)


class _MomentumState(NamedTuple):
    """The state of `minimise`.

    Attributes:
        y: The extrapolated point, at which the next gradient is taken.
        age: The number of iterations since momentum was last restarted.
        shortest: The least squared length of a step so far.
        stalled: For how many iterations no progress has been made.
    """

    number: Index
    x: Blocks
    y: Blocks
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
    """Minimises by accelerated `descend` on all blocks at once, with backtracking and restarts.

    Both tests use gradients, which stay informative long after values are lost in rounding.
    """
    eps = jnp.finfo(start.dtype).eps

    def squared(shift: Blocks) -> Scalar:
        return jnp.sum(shift**2 / metric)

    def iterate(last: _MomentumState) -> _MomentumState:
        grad = gradient(last.y)
        # Momentum is added to the gradient at the last x, so that it is projected too.
        direction = grad - (last.y - last.x) / (last.step * metric)
        x = descend(coupling, penalty, last.x, direction, last.step, metric)
        shift, size = x - last.y, squared(x) + squared(start) + squared(metric * grad)
        length = squared(shift)
        curvature = jnp.sum((gradient(x) - grad) * shift)
        fits = (last.step * curvature <= 1.01 * length) | (length <= eps**1.5 * size)
        age = jnp.where(jnp.sum(shift * (x - last.x) / metric) < 0, 0, last.age + 1)
        y = x + age / (age + 3) * (x - last.x)
        moving = (length < last.shortest) | (squared(x - last.x) > eps * size)
        stalled = jnp.where(moving, 0, last.stalled + 1)
        stalled = jnp.where(length <= eps**2 * size, _PATIENCE, stalled)
        shortest = jnp.minimum(length, last.shortest)
        accepted = _MomentumState(last.number, x, y, age, last.step, shortest, stalled)
        retried = last._replace(y=last.x, step=last.step / 2)
        return where(fits, accepted, retried)._replace(number=last.number + 1)

    def unfinished(last: _MomentumState) -> Array:
        return (last.stalled < _PATIENCE) & (last.number < _MAX_ITERATIONS) & (last.step > 0)

    zero, one = jnp.int32(0), jnp.ones((), start.dtype)
    first = _MomentumState(zero, start, start, 0 * one, one, jnp.inf * one, zero)
    last = lax.while_loop(unfinished, iterate, first)
    # NaN if there is no minimum in reach, so that no gap is measured from a wrong one.
    return jnp.where(last.stalled >= _PATIENCE, last.x, jnp.nan)
