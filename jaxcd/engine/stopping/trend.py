"""How a run's errors have moved over its last few doublings of the iteration count."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxcd._arrays import Flag, Index, Scalar, where

# The two oldest and the two newest of these are compared, which lie a factor of 16 apart.
_DOUBLINGS = 6
# A smaller fall of the logarithm between those pairs is no progress, unless it is speeding up.
_MIN_FALL = 0.01


class Trend(NamedTuple):
    """The means of some errors over each doubling. One noisy doubling decides nothing.

    Attributes:
        sums: The sum of each error over the samples of the current doubling.
        samples: The number of those samples.
        history: The logarithm of each error's mean in the completed doublings, the oldest first.
    """

    sums: Float[Array, " errors"]
    samples: Scalar
    history: Float[Array, "doublings errors"]

    @classmethod
    def of(cls, first: Float[Array, " errors"]) -> Self:
        history = jnp.broadcast_to(_logarithm(first), (_DOUBLINGS, len(first)))
        return cls(jnp.zeros_like(first), jnp.zeros((), first.dtype), history)

    def add(self, errors: Float[Array, " errors"], ends_doubling: Flag) -> Self:
        sums, count = self.sums + errors, self.samples + 1
        history = jnp.concatenate([self.history[1:], _logarithm(sums / count)[None]])
        closed = type(self)(jnp.zeros_like(sums), jnp.zeros_like(count), history)
        return where(ends_doubling, closed, type(self)(sums, count, self.history))

    @property
    def is_falling(self) -> Bool[Array, " errors"]:
        """Whether each error has fallen clearly, or falls by more in each doubling."""
        falls = self.history[:-1] - self.history[1:]
        fall = self.history[:2].mean(axis=0) - self.history[-2:].mean(axis=0)
        return (fall > _MIN_FALL) | ((falls > 0).all(axis=0) & (falls[-1] > falls[-2]))

    def iterations_to_fall(self, distance: Scalar, iteration: Index) -> Float[Array, " errors"]:
        """Returns an optimistic count of the further iterations in which a logarithm falls so far.

        The count assumes a linear rate. It is 0 for an error too noisy to extrapolate, and
        infinite for one that is not falling.
        """
        is_steady = (self.history[:-1] > self.history[1:]).all(axis=0)
        # These two doublings lie at least 3/8 of the iterations apart.
        recent_fall = self.history[-3] - self.history[-1]
        extrapolated = jnp.where(is_steady, 3 / 8 * iteration * distance / recent_fall, 0)
        return jnp.where(self.is_falling, extrapolated, jnp.inf)


class Oscillation(NamedTuple):
    """The largest factor by which the error has risen, in this doubling and in the one before."""

    lowest: Scalar
    current: Scalar
    previous: Scalar

    @classmethod
    def of(cls, first: Scalar) -> Self:
        return cls(first, jnp.ones_like(first), jnp.ones_like(first))

    def add(self, error: Scalar, ends_doubling: Flag) -> Self:
        rise = jnp.maximum(self.current, error / self.lowest)
        closed = type(self)(error, jnp.ones_like(rise), rise)
        continued = type(self)(jnp.minimum(self.lowest, error), rise, self.previous)
        return where(ends_doubling, closed, continued)

    @property
    def largest_rise(self) -> Scalar:
        return jnp.maximum(self.current, self.previous)


def _logarithm(errors: Array) -> Array:
    return jnp.log(jnp.maximum(errors, jnp.finfo(errors.dtype).tiny))
