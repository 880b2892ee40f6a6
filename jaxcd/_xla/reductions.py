"""Searches for the largest entries of an array, without the sorts and branches that slow a CPU."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxcd._arrays import Flag, Index
from jaxcd._xla.forms import gpu_form
from jaxcd._xla.loops import settled
from jaxcd._xla.native import map_rows

# Bisecting the range of values finds most thresholds. Bisecting their bits always ends.
_BISECTIONS_BY_VALUE = 16

# The number of passes, the interval's two ends as bits, and whether its lower end is the answer.
_Bisection = tuple[Index, Array, Array, Flag]


def ordered_ints(scores: Array) -> Int[Array, "..."]:
    """Returns integers in the order of the scores. They compare with no branch for NaN."""
    scores = scores * 1.0
    bits = lax.bitcast_convert_type(scores, f"int{8 * scores.dtype.itemsize}")
    return jnp.where(bits < 0, jnp.iinfo(bits.dtype).min - bits, bits)


def first_argmax(values: Int[Array, " size"], maximum: Array) -> Index:
    """Returns the first position at which a short vector takes its `maximum`."""
    if gpu_form.value:  # this is one reduction, whose kernel also computes the values
        return settled(lax.argmax(values, 0, jnp.int32))
    return jnp.min(jnp.arange(len(values), dtype=jnp.int32) + len(values) * (values < maximum))


def is_among_largest(sizes: Float[Array, "n d"], count: int) -> Bool[Array, "n d"]:
    """Marks the `count` largest entries in each row. None may be negative. Ties go to the first."""
    if count >= sizes.shape[1]:
        return jnp.ones(sizes.shape, bool)
    if gpu_form.value:
        least, last = (each[:, -1:] for each in lax.top_k(sizes, count))
    else:
        least, last = (each[:, None] for each in map_rows(lambda x: _threshold(x, count), sizes))
    return (sizes > least) | ((sizes == least) & (jnp.arange(sizes.shape[1]) <= last))


def _threshold(sizes: Float[Array, " d"], count: int) -> tuple[Array, Index]:
    """Returns a threshold, and the last position at which an entry equal to it is kept."""
    int_dtype = jnp.dtype(f"int{8 * sizes.dtype.itemsize}")
    # Floats that are not negative are ordered as their bits are. So is a NaN, which ends the loop.
    bits, last = lax.bitcast_convert_type(sizes, int_dtype), jnp.int32(len(sizes) - 1)

    def as_float(bits: Array) -> Array:
        return lax.bitcast_convert_type(bits, sizes.dtype)

    def bisect(loop: _Bisection) -> _Bisection:
        passes, low, high, _ = loop
        by_value = lax.bitcast_convert_type((as_float(low) + as_float(high)) / 2, int_dtype)
        middle = jnp.where(passes < _BISECTIONS_BY_VALUE, by_value, low + ((high - low) >> 1))
        middle = jnp.clip(middle, low + 1, high)
        surplus = jnp.sum(bits >= middle, dtype=jnp.int32) - count
        low, high = jnp.where(surplus < 0, low, middle), jnp.where(surplus < 0, middle - 1, high)
        return passes + 1, low, high, surplus == 0

    start = jnp.int32(0), jnp.zeros((), int_dtype), bits.max(), jnp.array(False)
    _, low, _, is_exact = lax.while_loop(lambda x: (x[1] < x[2]) & ~x[3], bisect, start)

    def bisect_ties(loop: tuple[Index, Index]) -> tuple[Index, Index]:
        middle = (loop[0] + loop[1]) >> 1
        kept = (bits > low) | ((bits == low) & (jnp.arange(len(bits), dtype=jnp.int32) <= middle))
        enough = jnp.sum(kept, dtype=jnp.int32) >= count
        return jnp.where(enough, loop[0], middle + 1), jnp.where(enough, middle, loop[1])

    positions = jnp.where(is_exact, last, 0), last
    return as_float(low), lax.while_loop(lambda x: x[0] < x[1], bisect_ties, positions)[1]
