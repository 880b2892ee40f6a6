"""Finding the largest entries of each row. On a CPU, XLA's sort is many times slower."""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxcd._arrays import Index
from jaxcd._xla.forms import gpu_form
from jaxcd._xla.native import map_rows

# Halving the range of values finds most thresholds. Halving their bits always ends.
_HALVINGS_BY_VALUE = 16


def is_among_largest(sizes: Float[Array, "n d"], count: int) -> Bool[Array, "n d"]:
    """Mark `count` entries in each row of numbers that are not negative. Ties go to the first."""
    if count >= sizes.shape[1]:
        return jnp.ones(sizes.shape, bool)
    if gpu_form.value:
        values, places = (each[:, -1:] for each in lax.top_k(sizes, count))
    else:
        values, places = (each[:, None] for each in map_rows(lambda x: _cut(x, count), sizes))
    return (sizes > values) | ((sizes == values) & (jnp.arange(sizes.shape[1]) <= places))


def _cut(sizes: Float[Array, " d"], count: int) -> tuple[Array, Index]:
    """A threshold, and the last place at which an entry equal to it is kept."""
    whole = jnp.dtype(f"int{8 * sizes.dtype.itemsize}")
    # Floats that are not negative are ordered as their bits are. So is a NaN, which ends the loop.
    bits, last = lax.bitcast_convert_type(sizes, whole), jnp.int32(len(sizes) - 1)

    def as_float(word: Array) -> Array:
        return lax.bitcast_convert_type(word, sizes.dtype)

    def halve(loop: Any) -> Any:
        turn, low, high, _ = loop
        by_value = lax.bitcast_convert_type((as_float(low) + as_float(high)) / 2, whole)
        middle = jnp.where(turn < _HALVINGS_BY_VALUE, by_value, low + ((high - low) >> 1))
        middle = jnp.clip(middle, low + 1, high)
        surplus = _count(bits >= middle) - count
        low, high = jnp.where(surplus < 0, low, middle), jnp.where(surplus < 0, middle - 1, high)
        return turn + 1, low, high, surplus == 0

    start = jnp.int32(0), jnp.zeros((), whole), bits.max(), jnp.array(False)
    _, low, _, is_exact = lax.while_loop(lambda x: (x[1] < x[2]) & ~x[3], halve, start)

    def halve_ties(loop: tuple[Index, Index]) -> tuple[Index, Index]:
        middle = (loop[0] + loop[1]) >> 1
        kept = (bits > low) | ((bits == low) & (jnp.arange(len(bits), dtype=jnp.int32) <= middle))
        enough = _count(kept) >= count
        return jnp.where(enough, loop[0], middle + 1), jnp.where(enough, middle, loop[1])

    places = jnp.where(is_exact, last, 0), last
    return as_float(low), lax.while_loop(lambda x: x[0] < x[1], halve_ties, places)[1]


def _count(marks: Bool[Array, " d"]) -> Int[Array, ""]:
    return jnp.sum(marks, dtype=jnp.int32)
