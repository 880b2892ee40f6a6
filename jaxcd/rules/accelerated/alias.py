"""Walker's alias method, which draws an index with given probabilities, in constant time."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, UInt32

from jaxcd._arrays import Index, namespace
from jaxcd._random import random_fraction, random_index
from jaxcd._xla.indexing import row


class AliasTable(NamedTuple):
    """Draws an index uniformly, and keeps it with probability `keep` or else takes its alias."""

    keep: Float[Array, " length"]
    alias: Int[Array, " length"]

    def draw(self, bits: UInt32[Array, ""], count: ArrayLike) -> Index:
        # The index is the remainder and the fraction the leading bits, so one draw serves both.
        index = random_index(bits, count)
        kept = random_fraction(bits, self.keep.dtype) < row(self.keep, index)
        return jnp.where(kept, index, row(self.alias, index))


def alias_table(shares: Float[Array, " count"]) -> AliasTable:
    """Builds the table for shares of mean 1. Trailing shares of exactly 1 may be left undrawn.

    Indices above 1 fill those below, both in order. One that gives too much is in turn filled by
    the next. Running totals say who fills whom, so there is no loop.

    The length is rounded up to a power of two, so that graphs of like size share a program.
    """
    xp = namespace(shares)
    length = 1 << (len(shares) - 1).bit_length()
    shares = xp.pad(shares, (0, length - len(shares)), constant_values=1)
    needed = xp.cumsum(xp.pad(xp.maximum(1 - shares, 0), (1, 0)))
    spare = xp.cumsum(xp.pad(xp.maximum(shares - 1, 0), (1, 0)))
    gives = spare[1:] > spare[:-1]
    given = needed[xp.minimum(xp.searchsorted(needed, spare[1:]), length)]
    keep = xp.where(gives, 1 - (given - spare[1:]), shares)
    alias = xp.searchsorted(spare[1:], xp.where(gives, spare[1:], needed[:-1]), side="right")
    # Rounding can leave the last few with nobody to fill them.
    return AliasTable(keep, xp.where(alias < length, alias, xp.arange(length)).astype("int32"))
