"""Loops and barriers that let XLA update large arrays in place, under `vmap` too.

A range's length may differ between the runs of a batch. Where it has a `max_length`, a GPU always
covers that many indices and masks the spare ones, so that the host never waits for it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxcd._arrays import Flag, Index, Result, Scalar, Tree, where
from jaxcd._xla.forms import gpu_form
from jaxcd._xla.indexing import row, set_row

# Maps an index and an array to the position of a row, that row's new value, and a term of a sum.
_RowUpdate = Callable[[Index, Array], tuple[Index, Array, Tree]]


def apply_if(condition: Flag, function: Callable[[Tree], Tree], operand: Tree) -> Tree:
    """Applies `function` if the condition holds. Unlike `lax.cond`, it works in place."""

    def once(carry: tuple[Array, Tree]) -> tuple[Array, Tree]:
        return jnp.array(False), function(carry[1])

    return lax.while_loop(lambda carry: carry[0], once, (condition, operand))[1]


def apply_if_needed(needed: Flag, function: Callable[[Tree], Tree], operand: Tree) -> Tree:
    """Applies a function that changes nothing unless it is `needed`. A CPU then skips the work."""
    if gpu_form.value:
        return function(operand)
    return apply_if(any_in_batch(needed), function, operand)


def for_range(
    first: ArrayLike,
    end: ArrayLike,
    visit: Callable[[Index, Flag, Tree], Tree],
    carry: Tree,
    max_length: int | None = None,
) -> Tree:
    """Folds `visit(index, in_range, carry)` over a range, which is not empty if it has a bound.

    Under `vmap`, `lax.fori_loop` would mask the whole carry at every pass. Here a run that is past
    its end sees its last index with `in_range` false, and `visit` masks the rows that it writes.
    """

    def advance(loop: tuple[Index, Tree]) -> tuple[Index, Tree]:
        index = loop[0]
        return index + 1, visit(jnp.minimum(index, end - 1), index < end, loop[1])

    start = jnp.asarray(first, jnp.int32), carry
    if max_length is not None and gpu_form.value:
        return lax.fori_loop(0, max_length, lambda _, loop: advance(loop), start)[1]
    return lax.while_loop(lambda loop: any_in_batch(loop[0] < end), advance, start)[1]


class IndexRange(NamedTuple):
    """The indices from `first` to `end - 1`. There is at least one, and at most `max_length`."""

    first: Index
    end: Index
    max_length: int

    def fold_windows(
        self, width: int, update: Callable[[Tree, Array, Array], Tree], carry: Tree
    ) -> Tree:
        """Folds `update(carry, indices, in_range)` over the range, `width` indices at a time.

        The range's last index pads the last window. The first window is taken outside the loop, so
        it may change the carry's structure.
        """
        first, end, max_length = self

        def visit(loop: tuple[Index, Tree]) -> tuple[Index, Tree]:
            indices = loop[0] + jnp.arange(width, dtype=jnp.int32)
            return loop[0] + width, update(loop[1], jnp.minimum(indices, end - 1), indices < end)

        loop, count = visit((first, carry)), -(-max_length // width)
        if count > 1 and gpu_form.value:
            loop = lax.fori_loop(1, count, lambda _, at: where(at[0] < end, visit(at), at), loop)
        elif count > 1:
            loop = lax.while_loop(lambda at: at[0] < end, visit, loop)
        return loop[1]

    def max(self, value: Callable[[Index], Scalar], floor: Scalar) -> Scalar:
        """Returns the largest of `floor` and each `value(index)`."""
        if gpu_form.value:
            return jnp.maximum(floor, jax.vmap(value)(self._padded()[0]).max())
        return for_range(self.first, self.end, lambda i, _, top: jnp.maximum(top, value(i)), floor)

    def write(
        self, visit: _RowUpdate[Tree], array: Array, total: Tree, when: ArrayLike = True
    ) -> tuple[Array, Tree]:
        """Writes a row, and adds a term to `total`, for each index.

        No `visit` may read or write the row of another, because a GPU makes them all at once.
        """
        if gpu_form.value:
            indices, real = self._padded()
            targets, rows, terms = jax.vmap(visit, (0, None))(indices, array)
            total = jax.tree.map(lambda a, b: a + jnp.where(real, b.T, 0).T.sum(0), total, terms)
            rows, total = settled((rows.astype(array.dtype), total))
            past_end = len(array) + jnp.arange(self.max_length, dtype=jnp.int32)
            targets = jnp.where(real & when, targets, past_end)
            return array.at[targets].set(rows, mode="drop", unique_indices=True), total

        def one_pass(index: Index, real: Flag, carry: tuple[Array, Tree]) -> tuple[Array, Tree]:
            array, total = carry
            target, value, term = visit(index, array)
            value, total = settled((value, jax.tree.map(lambda a, b: a + real * b, total, term)))
            return set_row(array, target, value, real & when), total

        return for_range(self.first, self.end, one_pass, (array, total))

    def fill(self, target: Callable[[Index], Index], array: Array, value: Array) -> Array:
        """Writes `value` to the row `target(index)`, for each index."""
        if gpu_form.value:
            return self.write(lambda i, _: (target(i), value, ()), array, ())[0]
        return for_range(self.first, self.end, lambda i, _, x: set_row(x, target(i), value), array)

    def _padded(self) -> tuple[Array, Array]:
        """Returns `max_length` indices, clipped to the range, and which were inside it."""
        indices = self.first + jnp.arange(self.max_length, dtype=jnp.int32)
        return jnp.minimum(indices, self.end - 1), indices < self.end


def vmap_shared(function: Callable[[Index, Index], Tree], shared: Index, indices: Array) -> Tree:
    """Returns `function(shared, index)` for each of the indices, stacked."""
    if gpu_form.value:  # a row that all the calls share would be read by a kernel of its own
        return jax.vmap(function)(jnp.full_like(indices, shared), indices)
    return jax.vmap(lambda index: function(shared, index))(indices)


def sum_rows(function: Callable[[Tree], Result], stacks: Tree, block_size: int) -> Result:
    """Returns Σ function(row) over a first axis, with `block_size` results in memory at most."""
    count = len(jax.tree.leaves(stacks)[0])

    def block(first: ArrayLike, size: int) -> Result:
        if size == 1:  # without a batch axis, XLA picks better matrix products
            return function(jax.tree.map(lambda leaf: row(leaf, first), stacks))
        rows = jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, first, size), stacks)
        return jax.tree.map(lambda each: each.sum(axis=0), jax.vmap(function)(rows))

    def add_block(number: Index, total: Result) -> Result:
        return jax.tree.map(jnp.add, total, block(rest + number * block_size, block_size))

    if count <= block_size:
        return block(0, count)
    blocks, rest = divmod(count, block_size)
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: block(0, block_size)))
    return lax.fori_loop(0, blocks, add_block, block(0, rest) if rest else zeros)


def _over_batch(reduce: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Returns the identity on scalars, except that every enclosing `vmap` applies `reduce`."""
    reduced = jax.custom_batching.custom_vmap(lambda value: value)
    reduced.def_vmap(lambda size, batched, values: (reduced(reduce(values)), False))
    return reduced


# These reduce a scalar over all the runs of a batch, which then share the result.
any_in_batch, min_in_batch = _over_batch(jnp.any), _over_batch(jnp.min)


def settled(values: Tree) -> Tree:
    """Returns some small values, and makes XLA finish computing them before any of their uses.

    XLA repeats a cheap read inside each of its uses. If one use comes after the array was written,
    XLA keeps a copy of the whole array. No read moves across a loop, even one that never runs, so
    a CPU gets such a loop. A GPU would wait at it, and gets a barrier, which a CPU would ignore.
    """
    if gpu_form.value:
        return lax.optimization_barrier(values)
    first = jnp.ravel(jax.tree.leaves(values)[0])[0]
    never = any_in_batch((first < 0) & (first > 0))
    return apply_if(never, lambda tree: jax.tree.map(lambda leaf: leaf + leaf, tree), values)


def fusion_barrier(values: Tree) -> Tree:
    """Returns values that were computed from an array, kept apart from that array's update.

    On a GPU, a kernel that reads other entries of an array could update it only through a copy.
    """
    return settled(values) if gpu_form.value else values


def vectorization_barrier(values: Tree) -> Tree:
    """Returns values that a CPU vectorizes only apart from their use, such as a division."""
    return values if gpu_form.value else settled(values)
