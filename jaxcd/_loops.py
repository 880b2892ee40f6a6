"""Loops that carry large arrays in place, under `vmap` too."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool

from jaxcd._arrays import Index, Tree

Flag = Bool[Array, ""]


def apply_if(condition: Flag, function: Callable[[Tree], Tree], operand: Tree) -> Tree:
    """A `lax.cond` that works in place: a loop of one pass or none."""

    def once(carry: tuple[Array, Tree]) -> tuple[Array, Tree]:
        return jnp.array(False), function(carry[1])

    return lax.while_loop(lambda carry: carry[0], once, (condition, operand))[1]


def for_range(
    first: ArrayLike, end: ArrayLike, visit: Callable[[Index, Flag, Tree], Tree], carry: Any
) -> Tree:
    """Fold `visit(index, live, carry)` over a range whose length differs between lanes.

    Under `vmap`, `lax.fori_loop` would mask the whole carry at every pass. Here a lane that is past
    its end sees its last index with `live` false, and `visit` masks the rows that it writes.
    """

    def advance(loop: tuple[Index, Tree]) -> tuple[Index, Tree]:
        index = loop[0]
        return index + 1, visit(jnp.minimum(index, end - 1), index < end, loop[1])

    start = jnp.asarray(first, jnp.int32), carry
    return lax.while_loop(lambda loop: in_any_lane(loop[0] < end), advance, start)[1]


@jax.custom_batching.custom_vmap
def in_any_lane(flag: Flag) -> Flag:
    """Whether the flag is set in any lane of any enclosing `vmap`. All lanes share the answer."""
    return flag


@in_any_lane.def_vmap
def _reduce_lanes(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return in_any_lane(jnp.any(flags)), False


def settled(values: Tree) -> Tree:
    """Finish computing some small values before anything that uses them.

    XLA repeats a cheap read inside each of its uses. If one use comes after the array was written,
    it keeps a copy of the whole array. No read moves across a loop, even one that never runs.
    """
    leaves = jax.tree.leaves(values)
    first = jnp.ravel(leaves[0])[0]
    never = in_any_lane((first < 0) & (first > 0))
    return apply_if(never, lambda tree: jax.tree.map(lambda leaf: leaf + leaf, tree), values)
