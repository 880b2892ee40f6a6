"""Reads and writes of rows, in the forms that XLA compiles well inside a loop."""

import functools
import operator
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, PyTree

from jaxcd._arrays import Tree, where
from jaxcd._pytree import Pytree
from jaxcd._xla.forms import gpu_form, unroll_dots

_LONGEST_UNROLLED_DOT = 8


class LazyRow(Pytree):
    """Stands for `stack[index]` until it is read. XLA would copy a slice that a loop reads."""

    stack: Array
    index: ArrayLike

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stack.shape[1:]


class LazilyIndexed(Pytree):
    """A pytree whose arrays are only read by `row`, so that `rows_at` need not slice them."""


def row(array: ArrayLike | LazyRow, index: ArrayLike) -> Array:
    """Returns `array[index]`, for an index that is known to be in bounds."""
    return lax.dynamic_index_in_dim(jnp.asarray(read(array)), _unsigned(index), keepdims=False)


def rows_at(stacks: Tree, index: ArrayLike) -> Tree:
    """Returns one row of every array in a pytree."""

    def pick(part: Array | LazilyIndexed) -> Array | LazilyIndexed:
        return lazy_rows_at(part, index) if isinstance(part, LazilyIndexed) else row(part, index)

    return jax.tree.map(pick, stacks, is_leaf=lambda part: isinstance(part, LazilyIndexed))


def lazy_rows_at(stacks: Tree, index: ArrayLike) -> Tree:
    """Works like `rows_at`, but returns a `LazyRow` for each row that is not a scalar."""
    return jax.tree.map(lambda a: LazyRow(a, index) if a.ndim > 1 else row(a, index), stacks)


def read(tree: PyTree) -> PyTree:
    """Replaces each `LazyRow` in a pytree by its array."""

    def array(part: Array | LazyRow) -> Array:
        return row(part.stack, part.index) if isinstance(part, LazyRow) else part

    return jax.tree.map(array, tree, is_leaf=lambda part: isinstance(part, LazyRow))


def elementwise_at(function: Callable[[Array], Array], array: Array, index: ArrayLike) -> Array:
    """Returns `function(array[index])`, for a function that acts on each entry separately."""
    if gpu_form.value:  # applied to the whole array, it can leave the loop and save a kernel there
        return row(function(array), index)
    return function(row(array, index))


def set_row(array: Array, index: ArrayLike, value: ArrayLike, when: ArrayLike = True) -> Array:
    """Returns `array.at[index].set(value)` without a scatter, which would break up the CPU loop.

    If `when` is false, the row keeps its value. That costs one row's work, not the whole array's.
    """
    value = where(when, jnp.asarray(value, array.dtype), row(array, index))
    return lax.dynamic_update_index_in_dim(array, value, _unsigned(index), 0)


def add_row(array: Array, index: ArrayLike, value: ArrayLike, when: ArrayLike = True) -> Array:
    """Returns `array.at[index].add(value)` without a scatter."""
    return set_row(array, index, row(array, index) + value, when)


def set_rows(array: Array, indices: Array, values: Array) -> Array:
    """Returns `array.at[indices].set(values)`. An index that repeats must repeat its value."""
    if gpu_form.value:
        return array.at[indices].set(values, mode="clip")
    return lax.fori_loop(
        0, len(indices), lambda k, array: set_row(array, row(indices, k), row(values, k)), array
    )


def _unsigned(index: ArrayLike) -> Array:
    # An unsigned index needs no wrap-around and only half a bounds check.
    return jnp.asarray(index).astype(jnp.uint32)


def dot(a: Array, b: Array) -> Array:
    """Returns the inner product over the last axis. Unlike `@`, it fuses with nearby reads."""
    if unroll_dots.value and 1 < a.shape[-1] == b.shape[-1] <= _LONGEST_UNROLLED_DOT:
        terms = map(operator.mul, jnp.unstack(a, axis=-1), jnp.unstack(b, axis=-1))
        return functools.reduce(operator.add, terms)
    return jnp.sum(a * b, axis=-1)
