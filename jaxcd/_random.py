"""Counter-based random bits, which compile into a loop without breaking it up."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, UInt32

from jaxcd._arrays import Index, Scalar

RandomBits = UInt32[Array, ""]


def random_index(bits: UInt32[Array, "*shape"], count: ArrayLike) -> Int[Array, "*shape"]:
    """Maps 32 random bits to 0, ..., count - 1, with a bias below count / 2³²."""
    return lax.rem(bits, jnp.full_like(bits, count)).astype(jnp.int32)


def random_fraction(bits: UInt32[Array, "*shape"], dtype: DTypeLike) -> Float[Array, "*shape"]:
    """Maps 32 random bits to [0, 1), and drops the bits that could round up to 1."""
    kept = min(31, jnp.finfo(dtype).nmant + 1)
    return (bits >> (32 - kept)).astype(jnp.int32).astype(dtype) * 2.0**-kept


def random_exponential(bits: UInt32[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Maps 32 random bits to an exponential number of mean 1, in JAX's widest float."""
    return -jnp.log1p(-random_fraction(bits, jnp.result_type(float)))


def pick_index(draw: Scalar, count: ArrayLike) -> Index:
    """Maps a number in [0, 1) to 0, ..., count - 1."""
    return jnp.minimum(jnp.asarray(draw * count).astype(jnp.int32), count - 1).astype(jnp.int32)


def fold_in_bits(seed: UInt32[Array, "2"], counters: ArrayLike) -> UInt32[Array, "*shape 2"]:
    """Returns two random 32-bit integers for each counter, by encrypting it with the seed.

    `jax.random.fold_in` gives the same bits, but a CPU runs its Threefry rounds as a slower loop.
    """
    keys = seed[0], seed[1], seed[0] ^ seed[1] ^ np.uint32(0x1BD11BDA)
    low = jnp.asarray(counters).astype(jnp.uint32) + keys[1]
    high = jnp.broadcast_to(keys[0], low.shape)
    for group in range(1, 6):
        for shift in (13, 15, 26, 6) if group % 2 else (17, 29, 16, 24):
            high += low
            low = (low << shift | low >> (32 - shift)) ^ high
        high, low = high + keys[group % 3], low + keys[(group + 1) % 3] + group
    return jnp.stack([high, low], axis=-1)


def random_bits(key: PRNGKeyArray, shape: tuple[int, ...]) -> UInt32[Array, "*shape"]:
    """Draws random bits. `jax.random.bits` would break up the CPU's native loop."""
    counters = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)
    # If both halves of each result were used, XLA would not vectorize the cipher.
    return fold_in_bits(jax.random.key_data(key), counters)[..., 0]


def uniform(key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike) -> Float[Array, "*shape"]:
    """Draws numbers from [0, 1) by `random_bits`."""
    return random_fraction(random_bits(key, shape), dtype)
