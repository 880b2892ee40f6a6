"""Convex terms that need not be smooth, each known by its proximal operator."""

import abc
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcd._arrays import Number, Scalar
from jaxcd._pytree import Pytree, static
from jaxcd.errors import ArgumentError

# Values this many rounding errors apart count as equal.
_ULPS = 32


def is_near(x: Array, base: Array) -> Array:
    """Returns which entries differ by rounding alone."""
    return jnp.abs(x - base) <= _ULPS * jnp.finfo(x.dtype).eps * jnp.max(jnp.abs(base))


class Penalty(Pytree, abc.ABC):
    """A convex g. A constraint counts as 0 in `value`, since `prox` never leaves it."""

    @abc.abstractmethod
    def value(self, x: Array) -> Scalar: ...

    @abc.abstractmethod
    def prox(self, centre: Array, step: Number) -> Array:
        """Returns argmin g(x) + |x - centre|² / (2 step)."""

    @abc.abstractmethod
    def require_fit(self, x: jax.ShapeDtypeStruct) -> None:
        """Raises an error if the term cannot take an x of this shape."""

    def marked(self, x: jax.ShapeDtypeStruct) -> "Penalty":
        """Returns the term, with a user's functions wrapped by `user_function` for this x."""
        return self

    def divergence(self, x: Array, base: Array, subgradient: Array) -> Scalar:
        """Returns g(x) - g(base) - <subgradient, x - base>, or 0 if that is lost in rounding."""
        value, base_value = self.value(x), self.value(base)
        direct = value - base_value - jnp.vdot(subgradient, x - base, precision="highest")
        rounding = 4 * jnp.finfo(x.dtype).eps * (jnp.abs(value) + jnp.abs(base_value))
        return jnp.where(direct <= rounding, 0, direct)

    def times(self, count: int) -> "Penalty":
        """Returns the sum of `count` copies."""
        return _Multiple(self, count)


class _Multiple(Penalty):
    term: Penalty
    count: int = static()

    def value(self, x: Array) -> Scalar:
        return self.count * self.term.value(x)

    def prox(self, centre: Array, step: Number) -> Array:
        return self.term.prox(centre, self.count * step)

    def require_fit(self, x: jax.ShapeDtypeStruct) -> None:
        self.term.require_fit(x)


class ElasticBox(Penalty):
    """The elastic net g(x) = l1 |x|₁ + l2 |x|², within lower ≤ x ≤ upper."""

    l1: Number = 0.0
    l2: Number = 0.0
    lower: Number = -math.inf
    upper: Number = math.inf

    def value(self, x: Array) -> Scalar:
        return jnp.sum(self.l1 * jnp.abs(x) + self.l2 * x**2)

    def prox(self, centre: Array, step: Number) -> Array:
        # A node's multiplier can settle right at the threshold, and leave a rounding error for 0.
        is_zero = jnp.abs(centre) < step * self.l1 * (1 + _ULPS * jnp.finfo(centre.dtype).eps)
        shrunk = jnp.where(is_zero, 0, centre - jnp.sign(centre) * step * self.l1)
        return jnp.clip(shrunk / (1 + 2 * step * self.l2), self.lower, self.upper)

    def require_fit(self, x: jax.ShapeDtypeStruct) -> None:
        for key, bound in {"lower": self.lower, "upper": self.upper}.items():
            if np.shape(bound) not in ((), x.shape):
                raise ArgumentError(key, f"[{np.size(bound)} numbers]", f"give one, or {x.size}")
        for key, weight in {"l1": self.l1, "l2": self.l2}.items():
            if np.ndim(weight) > x.ndim:
                raise ArgumentError(key, f"[{np.size(weight)} numbers]", "give one")

    def divergence(self, x: Array, base: Array, subgradient: Array) -> Scalar:
        # This is summed entry by entry, so that nothing cancels near `base`.
        slopes = self.l2 * (x + base) - subgradient
        entries = self.l1 * (jnp.abs(x) - jnp.abs(base)) + slopes * (x - base)
        # At a kink this is linear in the error, and rounding would hold the gap far above ε².
        return jnp.sum(jnp.where(is_near(x, base), 0, jnp.maximum(entries, 0)))

    def times(self, count: int) -> "ElasticBox":
        return self.replace(l1=count * self.l1, l2=count * self.l2)

    def is_held(self, x: Array) -> Array:
        """Returns which entries are at a kink or a bound."""
        return ((x == 0) & (self.l1 > 0)) | (x <= self.lower) | (x >= self.upper)

    def min_norm_subgradient(self, x: Array, gradient: Array) -> Array:
        """Returns the shortest subgradient of f + g at x, given f's gradient."""
        smooth = gradient + 2 * self.l2 * x
        left = jnp.where(x <= self.lower, -jnp.inf, smooth + jnp.where(x > 0, self.l1, -self.l1))
        right = jnp.where(x >= self.upper, jnp.inf, smooth + jnp.where(x < 0, -self.l1, self.l1))
        return jnp.clip(0, left, right)

    def next_kink(self, x: Array, direction: Array) -> Array:
        """Returns the first kink or bound that each entry would meet along the direction."""
        bound = jnp.where(direction > 0, self.upper, self.lower)
        to_zero = (x * direction < 0) & (self.l1 > 0)
        return jnp.where(to_zero, jnp.clip(0, self.lower, self.upper), bound).astype(x.dtype)
