"""The running sum of a run's costs, which is the same on a CPU and on a GPU."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxcd.protocol.costs import INTEGER_COSTS, Costs

_FLOAT_COSTS = [name for name in vars(Costs()) if name not in INTEGER_COSTS]


class CostTotal(NamedTuple):
    """The costs so far. No sum wraps around, and none drifts in float32.

    Costs of one dtype are stacked, so that a GPU adds them in one kernel.

    Attributes:
        integers: The sums of the integer costs, which stop at the largest integer.
        floats: The sums of the other costs.
        compensation: What those sums have lost to rounding, as in Kahan's summation.
    """

    integers: Int[Array, " integers"]
    floats: Float[Array, " floats"]
    compensation: Float[Array, " floats"]

    @classmethod
    def of(cls, costs: Costs) -> Self:
        integers, floats = _stacked(costs)
        return cls(integers, floats, jnp.zeros_like(floats))

    def plus(self, costs: Costs) -> Self:
        integers, floats = _stacked(costs)
        room = jnp.iinfo(integers.dtype).max - integers
        floats += self.compensation
        sums = self.floats + floats
        lost = floats - (sums - self.floats)
        return type(self)(jnp.minimum(self.integers, room) + integers, sums, lost)

    @property
    def costs(self) -> Costs:
        integers = zip(INTEGER_COSTS, jnp.moveaxis(self.integers, -1, 0), strict=True)
        floats = zip(_FLOAT_COSTS, jnp.moveaxis(self.floats, -1, 0), strict=True)
        return Costs(**dict(integers), **dict(floats))


def _stacked(costs: Costs) -> tuple[Array, Array]:
    integers = jnp.stack([getattr(costs, name) for name in INTEGER_COSTS])
    return integers, jnp.stack([getattr(costs, name) for name in _FLOAT_COSTS])
