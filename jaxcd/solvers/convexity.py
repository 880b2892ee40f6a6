"""Tests that can show a user's function to be non-convex, or a stationary point suboptimal.

No finite test can prove convexity. These tests only refute it, and always by function values, so
rounding in a derivative raises no false alarm.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxcd._arrays import Flag, Index, Number, Scalar, Vector, where
from jaxcd._xla.indexing import dot
from jaxcd.solvers import central

Function = Callable[[Vector], Scalar]

# Probes lie at these distances from the stationary point, as multiples of its size.
_DISTANCES = (0.0, 0.01, 0.03, 0.1, 0.3, 0.3, 1.0, 1.0, 3.0, 10.0, 30.0)
# More lie at these distances, because on a plateau around 0 the point's size says nothing.
_ABSOLUTE_DISTANCES = (0.3, 1.0, 1.0, 3.0, 3.0, 10.0)
# Others lie these shares of the way to the point. Restarts use relative distances.
_SHARES, _RESTARTS = (0.0, 0.25, 0.5, 0.75), (0.3, 1.0, 1.0, 3.0)
_MAX_CG_STEPS, _CHORDS = 100, 16


def has_negative_curvature(value: Function, point: Vector, start: Vector) -> Flag:
    """Returns whether the function lies above a chord, near the point or on the way to it.

    At each probe, conjugate gradients look for a direction in which the Hessian is negative. The
    chords follow that direction and a random one, which also finds kinks and flat saddles. Probes
    far above both the start and 0 do not count. No run goes there, and a loss that guards its
    logarithm with a small constant is convex everywhere else.
    """
    shares = jnp.array(_SHARES, point.dtype)[:, None]
    on_the_way = start + shares * (point - start), shares * point
    relative = jnp.concatenate([*on_the_way, _scattered(point, _size(point), _DISTANCES)])
    absolute = _scattered(point, 1.0, _ABSOLUTE_DISTANCES)
    probes = jnp.concatenate([relative, absolute])
    units = jnp.full(len(relative), _size(point))
    sizes = jnp.concatenate([units, jnp.array(_ABSOLUTE_DISTANCES, point.dtype)])

    def at_probe(arguments: tuple[Vector, Vector, Scalar]) -> Flag:
        probe, random, size = arguments
        lengths = size * 2.0 ** -jnp.arange(_CHORDS, dtype=point.dtype)
        directions = jnp.stack([_least_curved(value, probe, random), random])
        directions /= jnp.abs(directions).max(axis=1, keepdims=True)
        shifts = (lengths[:, None, None] * directions).reshape(-1, len(point))
        values = lax.map(value, jnp.concatenate([probe[None], probe + shifts, probe - shifts]))
        chords = values[1:].reshape(2, -1).mean(axis=0)
        return (values[0] <= highest) & _is_clearly_below(chords, values[0], first).any()

    at_zero, last = value(0 * point), value(point)
    first = jnp.maximum(value(start), jnp.where(jnp.isfinite(at_zero), at_zero, -jnp.inf))
    highest = jnp.maximum(first, last) + jnp.maximum(jnp.abs(first - last), jnp.abs(last) / 2)
    return lax.map(at_probe, (probes, _normal(probes, 1), sizes)).any()


def has_lower_point(value: Function, minimise: Callable[[Vector], Vector], point: Vector) -> Flag:
    """Returns whether the solver ends below the point when it starts somewhere else."""
    ends = lax.map(lambda start: value(minimise(start)), _scattered(point, _size(point), _RESTARTS))
    return _is_clearly_below(ends, value(point), value(0 * point)).any()


def _is_clearly_below(values: Array, reference: Scalar, scale: Scalar) -> Array:
    size = jnp.abs(reference) + jnp.where(jnp.isfinite(scale), jnp.abs(scale), 0)
    margin = jnp.finfo(values.dtype).eps ** 0.5 * size
    return jnp.isfinite(values) & (values < reference - margin)


def _least_curved(value: Function, point: Vector, start: Vector) -> Vector:
    """Runs conjugate gradients on the Hessian until a direction has no positive curvature."""
    _, hessian = jax.linearize(jax.grad(value), point)
    units = central.equilibrate(hessian, point)

    def step(_: Index, state: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
        residual, direction = state
        image = units * hessian(units * direction)
        curvature, size = dot(direction, image), dot(residual, residual)
        after = residual - size / curvature * image
        advanced = after, after + dot(after, after) / size * direction
        return where((curvature > 0) & (dot(after, after) > 0), advanced, state)

    return units * lax.fori_loop(0, min(len(point), _MAX_CG_STEPS), step, (start, start))[1]


def _scattered(point: Vector, unit: Number, distances: Sequence[float]) -> Float[Array, "probes d"]:
    radii = unit * jnp.array(distances, point.dtype)[:, None]
    return point + radii * _normal(radii * point, 0)


def _size(point: Vector) -> Scalar:
    """Returns the point's largest entry, or 1 for a point that is 0 to rounding."""
    largest = jnp.abs(point).max()
    return jnp.where(largest > jnp.finfo(point.dtype).eps ** 0.5, largest, 1)


def _normal(like: Array, seed: int) -> Array:
    return jax.random.normal(jax.random.key(seed), like.shape, like.dtype)
