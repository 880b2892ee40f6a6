"""Reading and writing rows in the forms that XLA compiles well inside a loop."""

import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxcd._arrays import Index, Tree, where
from jaxcd._pytree import Pytree
from jaxcd._xla.forms import written_out

_LONGEST_WRITTEN_OUT = 8


class View(Pytree):
    """`stack[index]`, not yet read. XLA would copy a slice before a loop that reads it."""

    stack: Any
    index: Index

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stack.shape[1:]


class Viewed(Pytree):
    """Its tables are read only by `row`, so that `rows_at` can leave them in place."""


def row(array: ArrayLike | View, index: ArrayLike) -> Array:
    """`array[index]` for an index known to be in bounds."""
    return lax.dynamic_index_in_dim(jnp.asarray(read(array)), _unsigned(index), keepdims=False)


def rows_at(stacks: Tree, index: ArrayLike) -> Tree:
    """`row` of every array in a pytree."""

    def pick(part: Any) -> Any:
        return view_at(part, index) if isinstance(part, Viewed) else row(part, index)

    return jax.tree.map(pick, stacks, is_leaf=lambda part: isinstance(part, Viewed))


def view_at(stacks: Tree, index: Any) -> Tree:
    """`rows_at`, with a `View` of each row that is more than a number."""
    return jax.tree.map(lambda a: View(a, index) if a.ndim > 1 else row(a, index), stacks)


def read(tree: Any) -> Any:
    """Replace each `View` by its array."""

    def array(part: Any) -> Any:
        return row(part.stack, part.index) if isinstance(part, View) else part

    return jax.tree.map(array, tree, is_leaf=lambda part: isinstance(part, View))


def set_row(array: Array, index: ArrayLike, value: ArrayLike, when: ArrayLike = True) -> Array:
    """`array.at[index].set(value)` without a scatter, which would break up the CPU loop.

    If `when` is false the row keeps its value, at the cost of one row and not the whole array.
    """
    value = where(when, jnp.asarray(value, array.dtype), row(array, index))
    return lax.dynamic_update_index_in_dim(array, value, _unsigned(index), 0)


def add_row(array: Array, index: ArrayLike, value: ArrayLike, when: ArrayLike = True) -> Array:
    """`array.at[index].add(value)` without a scatter."""
    return set_row(array, index, row(array, index) + value, when)


def _unsigned(index: ArrayLike) -> Array:
    # An unsigned index needs no wrap-around and only half a bounds check.
    return jnp.asarray(index).astype(jnp.uint32)


def dot(a: Array, b: Array) -> Array:
    """Inner product over the last axis. Unlike `@`, it fuses with the reads around it."""
    if written_out.value and 1 < a.shape[-1] == b.shape[-1] <= _LONGEST_WRITTEN_OUT:
        terms = map(operator.mul, jnp.unstack(a, axis=-1), jnp.unstack(b, axis=-1))
        return functools.reduce(operator.add, terms)
    return jnp.sum(a * b, axis=-1)
