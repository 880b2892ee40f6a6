"""The central solve against which runs are judged, and the check of its answer.

Both follow the curvature, so neither depends on the units of the features.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxcd._arrays import Flag, Index, Matrix, Scalar, Vector
from jaxcd._xla.indexing import dot
from jaxcd._xla.linalg import solve_positive
from jaxcd.solvers import newton, proximal
from jaxcd.solvers.objective import Objective
from jaxcd.solvers.penalty import ElasticBox, Penalty

_MOST_STEPS, _MOST_HALVINGS, _MOST_PRODUCTS = 400, 100, 2000
# Proximal gradient steps only guess the active set, which matters more where Newton's are costly.
_GUESSES, _WIDE_GUESSES = 2000, 100_000
_PASSES, _PROBES = 8, 4


def minimiser(f: Objective, penalty: Penalty | None, start: Vector) -> Vector:
    """A point that minimises f + penalty, which need not be the only one."""
    if penalty is None:
        closed = f.minimiser()
        return _newton(f, ElasticBox(), start) if closed is None else closed
    if not isinstance(penalty, ElasticBox):  # its prox takes one step for all entries
        return proximal.minimise(f.gradient, penalty.prox, start)
    units = balancing_units(f.matrix_free(start).product, start)
    guess = proximal.minimise(
        lambda scaled: f.gradient(scaled * units) * units,
        lambda centre, step: penalty.prox(centre * units, step * units**2) / units,
        start / units,
        _GUESSES if len(start) <= newton.WIDEST_HESSIAN else _WIDE_GUESSES,
    )
    return _newton(f, penalty, guess * units)


def suboptimality_bound(f: Objective, penalty: Penalty | None, x: Vector) -> Scalar:
    """How far f + penalty may be above its minimum at x: rᵀ H⁻¹ r / 2 for a subgradient r.

    This is a bound if f is quadratic, and otherwise holds to second order.
    """
    if penalty is None and (closed := f.minimiser()) is not None:
        return f.divergence(x, closed)
    curvature, moved = _Curvature.of(f, x), x
    if penalty is None:
        slope = f.gradient(x)
    elif isinstance(penalty, ElasticBox):
        slope = penalty.least_slope(x, f.gradient(x))
    else:  # a proximal step shows a subgradient at the point where it lands
        step = 1 / curvature.diagonal.sum()
        centre = x - step * f.gradient(x)
        moved = penalty.prox(centre, step)
        slope = f.gradient(moved) + (centre - moved) / step
    return dot(slope, curvature.solve(slope, jnp.ones(len(x), bool))) / 2 + f.divergence(x, moved)


def is_negligible(doubt: Scalar, minimum: Scalar, first_value: Scalar) -> Flag:
    """Whether the doubt is negligible beside both the minimum and the way down to it."""
    eps = jnp.finfo(doubt.dtype).eps
    sizes = jnp.abs(jnp.array([minimum, first_value - minimum]))
    return doubt <= eps**0.5 * sizes.min() + eps**0.75 * sizes.max()


def solve_by_products(product: Callable[[Array], Array], vector: Array) -> Array:
    """Solve a semidefinite system whose diagonal is about 1."""
    eps = jnp.finfo(vector.dtype).eps
    return jax.scipy.sparse.linalg.cg(
        lambda v: product(v) + eps**0.75 * v, vector, tol=eps**0.5, maxiter=_MOST_PRODUCTS
    )[0]


class _Curvature(NamedTuple):
    """A Hessian that may be singular: about its diagonal, and a solve on some of the entries."""

    diagonal: Vector
    solve: Callable[[Vector, Bool[Array, " d"]], Vector]

    @classmethod
    def of(cls, f: Objective, x: Vector, ridge: Scalar | float = 0.0) -> "_Curvature":
        model = f.model(x).plus_square(x, jnp.asarray(ridge, x.dtype))
        if isinstance(model, newton.Expansion):
            hessian, diagonal = model.hessian, jnp.diagonal(model.hessian)

            def directly(vector: Vector, free: Array) -> Vector:
                return solve_positive(_damped(hessian * free * free[:, None]), vector * free)

            return cls(jnp.where(diagonal > 0, diagonal, 1), directly)
        product, units = model.product, balancing_units(model.product, x)

        def iteratively(vector: Vector, free: Array) -> Vector:
            scale = units * free
            return scale * solve_by_products(lambda v: scale * product(scale * v), scale * vector)

        return cls(units**-2, iteratively)


def _damped(matrix: Matrix) -> Matrix:
    """Raise the diagonal by just more than elimination can lose, whatever each feature's unit."""
    diagonal = jnp.diagonal(matrix)
    rounding = 4 * len(matrix) * jnp.finfo(matrix.dtype).eps
    return matrix + jnp.diag(jnp.where(diagonal > 0, rounding * diagonal, 1))


def balancing_units(product: Callable[[Vector], Vector], like: Vector) -> Vector:
    """Powers of two u for which the rows of diag(u) H diag(u) are about 1 long (Ruiz's scaling)."""
    size = _PASSES * _PROBES * len(like)
    # Any signs unrelated to the data show the rows' lengths.
    signs = jnp.sign(jnp.cos(jnp.arange(size, dtype=like.dtype) ** 2))

    def balance(units: Vector, probes: Array) -> tuple[Vector, None]:
        images = lax.map(lambda probe: units * product(units * probe), probes)
        lengths = jnp.abs(images).max(axis=0)
        return units * jnp.where(lengths > 0, lengths, 1) ** -0.5, None

    units, _ = lax.scan(balance, jnp.ones_like(like), signs.reshape(_PASSES, _PROBES, -1))
    return jnp.ldexp(jnp.ones_like(like), jnp.frexp(units)[1])


class _Iterate(NamedTuple):
    number: Index
    x: Vector
    blocked: Flag
    idle_steps: Index


def _newton(f: Objective, term: ElasticBox, start: Vector) -> Vector:
    """Newton's method on the entries that are at no kink or bound: an active-set method.

    A step stops at the first kink. After one that met none, the entry that pulls hardest goes free.
    """
    eps = jnp.finfo(start.dtype).eps

    def value(x: Vector) -> Scalar:
        return f.value(x) + term.value(x)

    def improve(last: _Iterate) -> _Iterate:
        x, before = last.x, value(last.x)
        curvature = _Curvature.of(f, x, 2 * term.l2)
        slope, held = term.least_slope(x, f.gradient(x)), term.is_held(x)
        pull = jnp.where(held, slope**2 / curvature.diagonal, 0)
        freed = (jnp.arange(len(x)) == pull.argmax()) & (pull > 0) & ~last.blocked
        direction = -curvature.solve(slope, ~held | freed)
        end = term.next_kink(x, direction)
        # A freed entry may leave only to the side whose slope was used.
        end = jnp.where(freed & (direction * slope > 0), x, end)
        room = jnp.where(direction == 0, jnp.inf, (end - x) / direction)
        gain, rounding = -dot(slope, direction), 4 * eps * jnp.abs(before) + floor

        def moved(length: Scalar) -> Vector:
            return jnp.where(room <= length, end, x + length * direction)

        def overshoots(trial: tuple[Index, Scalar]) -> Flag:
            count, length = trial
            fell = value(moved(length)) <= before - 1e-4 * length * gain + rounding
            # Halving a gain that is lost in the values' noise would only waste the step.
            return ~fell & (gain > eps**0.5 * jnp.abs(before)) & (count < _MOST_HALVINGS)

        first = jnp.int32(0), jnp.minimum(1, room.min())
        _, length = lax.while_loop(overshoots, lambda t: (t[0] + 1, t[1] / 2), first)
        idle_steps = jnp.where(gain > rounding, 0, last.idle_steps + 1)
        return _Iterate(last.number + 1, moved(length), room.min() <= length, idle_steps)

    def unfinished(last: _Iterate) -> Flag:
        return (last.idle_steps < 3) & (last.number < _MOST_STEPS)

    floor = eps**1.5 * jnp.abs(value(start))  # for a minimum of 0
    zero = jnp.int32(0)
    return lax.while_loop(unfinished, improve, _Iterate(zero, start, jnp.array(False), zero)).x
