"""Convex terms that need not be smooth, each known by its proximal operator."""

import abc
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxcd._arrays import Number, Scalar, is_concrete, namespace
from jaxcd._pytree import Pytree, static
from jaxcd.errors import ArgumentError, require_number


class Penalty(Pytree, abc.ABC):
    """A convex g. A constraint counts as 0 in `value`, since `prox` never leaves it."""

    @abc.abstractmethod
    def value(self, x: Array) -> Scalar: ...

    @abc.abstractmethod
    def prox(self, centre: Array, step: Number) -> Array:
        """argmin g(x) + |x - centre|² / (2 step)."""

    def excess(self, x: Array, base: Array) -> Scalar:
        """g(x) - g(base)."""
        return self.value(x) - self.value(base)


class ElasticBox(Penalty):
    """g(x) = l1 |x|₁ + l2 |x|², within lower ≤ x ≤ upper."""

    l1: Number = 0.0
    l2: Number = 0.0
    lower: Number = -math.inf
    upper: Number = math.inf

    def value(self, x: Array) -> Scalar:
        return self.excess(x, jnp.zeros_like(x))

    def prox(self, centre: Array, step: Number) -> Array:
        shrunk = centre - jnp.clip(centre, -step * self.l1, step * self.l1)
        return jnp.clip(shrunk / (1 + 2 * step * self.l2), self.lower, self.upper)

    def excess(self, x: Array, base: Array) -> Scalar:
        # Entry by entry, so that nothing cancels near `base`.
        return jnp.sum(self.l1 * (jnp.abs(x) - jnp.abs(base)) + self.l2 * (x - base) * (x + base))


class OwnPenalty(Penalty):
    function: Callable[[Array], Scalar] = static()
    operator: Callable[[Array, Number], Array] = static()

    def value(self, x: Array) -> Scalar:
        return jnp.asarray(self.function(x), x.dtype)

    def prox(self, centre: Array, step: Number) -> Array:
        return jnp.asarray(self.operator(centre, step), centre.dtype)


def elastic_net(
    l1: Number = 0.0, l2: Number = 0.0, *, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf
) -> Penalty:
    """g(x) = l1 |x|₁ + l2 |x|², within bounds that are numbers or have one entry per entry of x.

    >>> elastic_net(l1=1.0, upper=1.5).prox(jnp.array([-3.0, 0.5, 4.0]), 1.0).tolist()
    [-2.0, 0.0, 1.5]
    """
    require_number("l1", l1, least=0)
    require_number("l2", l2, least=0)
    for key, bound in {"lower": lower, "upper": upper}.items():
        if is_concrete(bound) and np.asarray(bound).dtype.kind not in "iuf":
            raise ArgumentError(key, bound, "must be a number")
    low, high = (namespace(bound).asarray(bound, float) for bound in (lower, upper))
    if is_concrete(low, high) and not np.all(low <= high):
        raise ArgumentError("lower", lower, f"must be at most the upper bound, {upper!s}")
    return ElasticBox(l1 * 1.0, l2 * 1.0, low, high)


def l1(weight: Number) -> Penalty:
    """g(x) = weight · |x|₁."""
    return elastic_net(l1=weight)


def box(lower: ArrayLike, upper: ArrayLike) -> Penalty:
    """The constraint lower ≤ x ≤ upper."""
    return elastic_net(lower=lower, upper=upper)


def penalty(value: Callable[[Array], Scalar], prox: Callable[[Array, Number], Array]) -> Penalty:
    """Your own g, from `value(x)` and `prox(centre, step)`. A constraint's value is 0."""
    return OwnPenalty(value, prox)
