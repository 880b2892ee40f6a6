"""The central solve against which runs are judged, and the check of its answer.

Both follow the curvature, so neither depends on the units of the features.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxcd._arrays import Flag, Index, Matrix, Number, Scalar, Vector
from jaxcd._xla.indexing import dot
from jaxcd._xla.linalg import solve_positive
from jaxcd.solvers import newton, proximal
from jaxcd.solvers.objective import Objective
from jaxcd.solvers.penalty import ElasticBox, Penalty

_MAX_STEPS, _MAX_HALVINGS = 400, 100
# Proximal gradient steps only guess the active set, which matters more where Newton's are costly.
_GUESS_STEPS, _WIDE_GUESS_STEPS = 2000, 100_000
# Equilibration makes this many passes, each with this many products.
_PASSES, _PROBES = 8, 4

# Solves a system that is restricted to the entries that a mask marks as free.
_MaskedSolve = Callable[[Vector, Bool[Array, " d"]], Vector]


def minimiser(f: Objective, penalty: Penalty | None, start: Vector) -> Vector:
    """Returns a point that minimises f + penalty, which need not be the only one."""
    if penalty is None:
        closed = f.minimiser()
        return _active_set_newton(f, ElasticBox(), start) if closed is None else closed
    if not isinstance(penalty, ElasticBox):  # its prox takes one step for all entries
        return proximal.minimise(f.gradient, penalty.prox, start)
    units = equilibrate(f.matrix_free(start).product, start)
    guess = proximal.minimise(
        lambda scaled: f.gradient(scaled * units) * units,
        lambda centre, step: penalty.prox(centre * units, step * units**2) / units,
        start / units,
        _GUESS_STEPS if len(start) <= newton.WIDEST_HESSIAN else _WIDE_GUESS_STEPS,
    )
    return _active_set_newton(f, penalty, guess * units)


def suboptimality_bound(f: Objective, penalty: Penalty | None, x: Vector) -> Scalar:
    """Returns how far f + penalty may be above its minimum at x.

    The result is rᵀ H⁻¹ r / 2 for a subgradient r. That is a bound if f is quadratic, and
    otherwise holds to second order.
    """
    if penalty is None and (closed := f.minimiser()) is not None:
        return f.divergence(x, closed)
    (diagonal, solve), moved = _damped_hessian(f, x), x
    if penalty is None:
        grad = f.gradient(x)
    elif isinstance(penalty, ElasticBox):
        grad = penalty.min_norm_subgradient(x, f.gradient(x))
    else:  # a proximal step shows a subgradient at the point where it lands
        step = 1 / diagonal.sum()
        centre = x - step * f.gradient(x)
        moved = penalty.prox(centre, step)
        grad = f.gradient(moved) + (centre - moved) / step
    return dot(grad, solve(grad, jnp.ones(len(x), bool))) / 2 + f.divergence(x, moved)


def is_negligible(bound: Scalar, minimum: Scalar, first_value: Scalar) -> Flag:
    """Returns whether a suboptimality is negligible beside both the minimum and the first gap."""
    eps = jnp.finfo(bound.dtype).eps
    sizes = jnp.abs(jnp.array([minimum, first_value - minimum]))
    return bound <= eps**0.5 * sizes.min() + eps**0.75 * sizes.max()


def solve_by_products(product: Callable[[Array], Array], vector: Array) -> Array:
    """Solves a semidefinite system whose diagonal is about 1, by conjugate gradients."""
    eps = jnp.finfo(vector.dtype).eps
    return jax.scipy.sparse.linalg.cg(
        lambda v: product(v) + eps**0.75 * v, vector, tol=eps**0.5, maxiter=newton.MAX_CG_STEPS
    )[0]


def _damped_hessian(f: Objective, x: Vector, ridge: Number = 0.0) -> tuple[Vector, _MaskedSolve]:
    """Returns a positive estimate of the diagonal of a possibly singular Hessian, and a solver."""
    model = f.model(x).plus_square(x, jnp.asarray(ridge, x.dtype))
    if isinstance(model, newton.Expansion):
        hessian, diagonal = model.hessian, jnp.diagonal(model.hessian)

        def directly(vector: Vector, free: Array) -> Vector:
            return solve_positive(_damped(hessian * free * free[:, None]), vector * free)

        return jnp.where(diagonal > 0, diagonal, 1), directly
    product, units = model.product, equilibrate(model.product, x)

    def iteratively(vector: Vector, free: Array) -> Vector:
        scale = units * free
        return scale * solve_by_products(lambda v: scale * product(scale * v), scale * vector)

    return units**-2, iteratively


def _damped(matrix: Matrix) -> Matrix:
    """Raises the diagonal by just more than elimination can lose, whatever each feature's unit."""
    diagonal = jnp.diagonal(matrix)
    rounding = 4 * len(matrix) * jnp.finfo(matrix.dtype).eps
    return matrix + jnp.diag(jnp.where(diagonal > 0, rounding * diagonal, 1))


def equilibrate(product: Callable[[Vector], Vector], like: Vector) -> Vector:
    """Returns powers of two u for which diag(u) H diag(u) has rows of about length 1 (Ruiz)."""
    size = _PASSES * _PROBES * len(like)
    # Any signs unrelated to the data show the rows' lengths.
    signs = jnp.sign(jnp.cos(jnp.arange(size, dtype=like.dtype) ** 2))

    def balance(units: Vector, probes: Array) -> tuple[Vector, None]:
        images = lax.map(lambda probe: units * product(units * probe), probes)
        lengths = jnp.abs(images).max(axis=0)
        return units * jnp.where(lengths > 0, lengths, 1) ** -0.5, None

    units, _ = lax.scan(balance, jnp.ones_like(like), signs.reshape(_PASSES, _PROBES, -1))
    return jnp.ldexp(jnp.ones_like(like), jnp.frexp(units)[1])


class _ActiveSetState(NamedTuple):
    number: Index
    x: Vector
    blocked: Flag
    idle_steps: Index


def _active_set_newton(f: Objective, term: ElasticBox, start: Vector) -> Vector:
    """Runs an active-set method: Newton's method on the entries that are at no kink or bound.

    A step stops at the first kink. After a step that met none, the held entry that promises the
    largest decrease is freed.
    """
    eps = jnp.finfo(start.dtype).eps

    def value(x: Vector) -> Scalar:
        return f.value(x) + term.value(x)

    def improve(last: _ActiveSetState) -> _ActiveSetState:
        x, before = last.x, value(last.x)
        diagonal, solve = _damped_hessian(f, x, 2 * term.l2)
        grad, held = term.min_norm_subgradient(x, f.gradient(x)), term.is_held(x)
        promise = jnp.where(held, grad**2 / diagonal, 0)
        freed = (jnp.arange(len(x)) == promise.argmax()) & (promise > 0) & ~last.blocked
        direction = -solve(grad, ~held | freed)
        end = term.next_kink(x, direction)
        # A freed entry may leave only to the side whose derivative was used.
        end = jnp.where(freed & (direction * grad > 0), x, end)
        room = jnp.where(direction == 0, jnp.inf, (end - x) / direction)
        gain, rounding = -dot(grad, direction), 4 * eps * jnp.abs(before) + floor

        def moved(length: Scalar) -> Vector:
            return jnp.where(room <= length, end, x + length * direction)

        def overshoots(trial: tuple[Index, Scalar]) -> Flag:
            count, length = trial
            reached = value(moved(length))
            fell = reached <= before - newton.SUFFICIENT_DECREASE * length * gain + rounding
            # Halving a gain that is lost in the values' noise would only waste the step.
            return ~fell & (gain > eps**0.5 * jnp.abs(before)) & (count < _MAX_HALVINGS)

        first = jnp.int32(0), jnp.minimum(1, room.min())
        _, length = lax.while_loop(overshoots, lambda t: (t[0] + 1, t[1] / 2), first)
        idle_steps = jnp.where(gain > rounding, 0, last.idle_steps + 1)
        return _ActiveSetState(last.number + 1, moved(length), room.min() <= length, idle_steps)

    def unfinished(last: _ActiveSetState) -> Flag:
        return (last.idle_steps < 3) & (last.number < _MAX_STEPS)

    floor = eps**1.5 * jnp.abs(value(start))  # for a minimum of 0
    first = _ActiveSetState(jnp.int32(0), start, jnp.array(False), jnp.int32(0))
    return lax.while_loop(unfinished, improve, first).x
