"""Loops that carry large arrays in place, under `vmap` too."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxcd._arrays import Flag, Index, Scalar, Tree
from jaxcd._xla.forms import gpu_form
from jaxcd._xla.indexing import row, set_row


def apply_if(condition: Flag, function: Callable[[Tree], Tree], operand: Tree) -> Tree:
    """A `lax.cond` that works in place: a loop of one pass or none."""

    def once(carry: tuple[Array, Tree]) -> tuple[Array, Tree]:
        return jnp.array(False), function(carry[1])

    return lax.while_loop(lambda carry: carry[0], once, (condition, operand))[1]


def for_range(
    first: ArrayLike,
    end: ArrayLike,
    visit: Callable[[Index, Flag, Tree], Tree],
    carry: Any,
    most: int | None = None,
) -> Tree:
    """Fold `visit(index, live, carry)` over a range whose length differs between lanes.

    Under `vmap`, `lax.fori_loop` would mask the whole carry at every pass. Here a lane that is past
    its end sees its last index with `live` false, and `visit` masks the rows that it writes.
    Given the `most` passes of a range that is not empty, a GPU makes them all, and never waits.
    """

    def advance(loop: tuple[Index, Tree]) -> tuple[Index, Tree]:
        index = loop[0]
        return index + 1, visit(jnp.minimum(index, end - 1), index < end, loop[1])

    start = jnp.asarray(first, jnp.int32), carry
    if most is not None and gpu_form.value:
        return lax.fori_loop(0, most, lambda _, loop: advance(loop), start)[1]
    return lax.while_loop(lambda loop: any_in_batch(loop[0] < end), advance, start)[1]


def highest_in_range(
    first: Index, end: Index, most: int, value: Callable[[Index], Scalar], floor: Scalar
) -> Scalar:
    """The largest of `floor` and each `value(index)`, over a range of 1 to `most` indices."""
    if gpu_form.value:
        return jnp.maximum(floor, jax.vmap(value)(_window(first, end, most)[0]).max())
    return for_range(first, end, lambda index, _, top: jnp.maximum(top, value(index)), floor)


def write_range(
    first: Index,
    end: Index,
    most: int,
    visit: Callable[[Index, Array], tuple[Index, Array, Tree]],
    array: Array,
    total: Any = None,
    when: ArrayLike = True,
) -> tuple[Array, Tree]:
    """Write a row for each of 1 to `most` indices, and add a term for each to `total`.

    `visit(index, array)` gives the row's place, its value and the term. No pass may read or write
    another's row, so a GPU makes them all at once.
    """
    if gpu_form.value:
        indices, live = _window(first, end, most)
        places, rows, terms = jax.vmap(visit, (0, None))(indices, array)
        total = jax.tree.map(lambda a, b: a + jnp.where(live, b.T, 0).T.sum(axis=0), total, terms)
        rows, total = settled((rows.astype(array.dtype), total))
        places = jnp.where(live & when, places, len(array) + jnp.arange(most, dtype=jnp.int32))
        return array.at[places].set(rows, mode="drop", unique_indices=True), total

    def one_pass(index: Index, live: Flag, carry: tuple[Array, Tree]) -> tuple[Array, Tree]:
        array, total = carry
        place, value, term = visit(index, array)
        value, total = settled((value, jax.tree.map(lambda a, b: a + live * b, total, term)))
        return set_row(array, place, value, live & when), total

    return for_range(first, end, one_pass, (array, total))


def fill_range(
    first: Index, end: Index, most: int, place: Callable[[Index], Index], array: Array, value: Array
) -> Array:
    """Write one value to the row `place(index)`, for each of 1 to `most` indices."""
    if gpu_form.value:
        return write_range(first, end, most, lambda index, _: (place(index), value, None), array)[0]
    return for_range(first, end, lambda index, _, rows: set_row(rows, place(index), value), array)


def _window(first: Index, end: Index, most: int) -> tuple[Array, Array]:
    """A range padded by its last index, and which indices are its own."""
    indices = first + jnp.arange(most, dtype=jnp.int32)
    return jnp.minimum(indices, end - 1), indices < end


def for_both(function: Callable[..., Tree], first: Any, second: Any) -> tuple[Tree, Tree]:
    """Call a function on two tuples of arguments. On a GPU the calls share kernels and loops."""
    if not gpu_form.value:
        return function(*first), function(*second)
    results = jax.vmap(function)(*jax.tree.map(lambda *both: jnp.stack(both), first, second))
    return jax.tree.map(lambda both: both[0], results), jax.tree.map(lambda both: both[1], results)


def sum_rows(function: Callable[[Any], Tree], stacks: Any, at_once: int) -> Tree:
    """Σ function(row) over a first axis, with no more than `at_once` rows' results in memory."""
    count = len(jax.tree.leaves(stacks)[0])

    def block(first: ArrayLike, size: int) -> Tree:
        if size == 1:  # without a batch axis, XLA picks better matrix products
            return function(jax.tree.map(lambda leaf: row(leaf, first), stacks))
        rows = jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, first, size), stacks)
        return jax.tree.map(lambda each: each.sum(axis=0), jax.vmap(function)(rows))

    def add_block(number: Index, total: Tree) -> Tree:
        return jax.tree.map(jnp.add, total, block(odd + number * at_once, at_once))

    if count <= at_once:
        return block(0, count)
    blocks, odd = divmod(count, at_once)
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: block(0, at_once)))
    return lax.fori_loop(0, blocks, add_block, block(0, odd) if odd else zeros)


@jax.custom_batching.custom_vmap
def any_in_batch(flag: Flag) -> Flag:
    """Whether the flag is set in any lane of any enclosing `vmap`. All lanes share the answer."""
    return flag


@any_in_batch.def_vmap
def _reduce_lanes(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return any_in_batch(jnp.any(flags)), False


@jax.custom_batching.custom_vmap
def min_in_batch(value: Index) -> Index:
    """The least value in any lane of any enclosing `vmap`. All lanes share the answer."""
    return value


@min_in_batch.def_vmap
def _least_lane(size: int, batched: list[bool], values: Array) -> tuple[Array, bool]:
    return min_in_batch(jnp.min(values)), False


def settled(values: Tree) -> Tree:
    """Finish computing some small values before anything that uses them.

    XLA repeats a cheap read inside each of its uses. If one use comes after the array was written,
    it keeps a copy of the whole array. No read moves across a loop, even one that never runs.
    A GPU would wait at such a loop, and its compiler heeds a barrier, which the CPU's does not.
    """
    if gpu_form.value:
        return lax.optimization_barrier(values)
    leaves = jax.tree.leaves(values)
    first = jnp.ravel(leaves[0])[0]
    never = any_in_batch((first < 0) & (first > 0))
    return apply_if(never, lambda tree: jax.tree.map(lambda leaf: leaf + leaf, tree), values)
