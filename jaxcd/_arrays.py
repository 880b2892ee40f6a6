"""Array helpers in the forms that XLA compiles well inside a loop."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, UInt32

from jaxcd._pytree import Pytree

Tree = TypeVar("Tree")
Function = TypeVar("Function", bound=Callable[..., Any])
Index = Int[Array, ""]
Scalar = Float[Array, ""]
Vector = Float[Array, " d"]
# A setting: a Python number, or an array if it is traced or batched.
Number = float | Array

# While true, `dot` traces a short sum term by term. Over many lanes XLA would otherwise hand it to
# a library that is made for long sums, which doubles the cost of a step.
written_out = jax.make_user_context(default_value=False)
_LONGEST_WRITTEN_OUT = 8
# While true, code is traced for a GPU, which pays for each kernel and for each loop whose length
# the host must ask for, and hardly for arithmetic. What is traced so still runs on any device.
gpu_form = jax.make_user_context(default_value=False)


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


def where(condition: ArrayLike, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` over two pytrees."""
    if condition is True:
        return if_true
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def random_index(bits: UInt32[Array, "*shape"], count: ArrayLike) -> Int[Array, "*shape"]:
    """Map random words to 0, ..., count - 1, with a bias below count / 2³²."""
    return lax.rem(bits, jnp.full_like(bits, count)).astype(jnp.int32)


def random_fraction(bits: UInt32[Array, "*shape"], dtype: Any) -> Float[Array, "*shape"]:
    """Map random words to [0, 1), dropping the bits that could round up to 1."""
    kept = min(31, jnp.finfo(dtype).nmant + 1)
    return (bits >> (32 - kept)).astype(jnp.int32).astype(dtype) * 2.0**-kept


def pick_index(draw: Scalar, count: ArrayLike) -> Index:
    """Map a number in [0, 1) to 0, ..., count - 1."""
    return jnp.minimum(jnp.asarray(draw * count).astype(jnp.int32), count - 1).astype(jnp.int32)


def more_words(seed: UInt32[Array, "2"], counters: ArrayLike) -> UInt32[Array, "*shape 2"]:
    """Two random words for each counter: its cipher under the seed.

    This is `jax.random.fold_in`. On a CPU, JAX runs Threefry's rounds as a loop, which is slower.
    """
    keys = seed[0], seed[1], seed[0] ^ seed[1] ^ np.uint32(0x1BD11BDA)
    low = jnp.asarray(counters).astype(jnp.uint32) + keys[1]
    high = jnp.broadcast_to(keys[0], low.shape)
    for group in range(1, 6):
        for turn in (13, 15, 26, 6) if group % 2 else (17, 29, 16, 24):
            high += low
            low = (low << turn | low >> (32 - turn)) ^ high
        high, low = high + keys[group % 3], low + keys[(group + 1) % 3] + group
    return jnp.stack([high, low], axis=-1)


def random_words(key: PRNGKeyArray, shape: tuple[int, ...]) -> UInt32[Array, "*shape"]:
    """Like `jax.random.bits`, which would break up the CPU loop."""
    counters = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)
    # With both words of each cipher, XLA would not vectorise it.
    return more_words(jax.random.key_data(key), counters)[..., 0]


def uniform(key: PRNGKeyArray, shape: tuple[int, ...], dtype: Any) -> Float[Array, "*shape"]:
    return random_fraction(random_words(key, shape), dtype)


def full_precision(function: Function) -> Function:
    """Keep a function's float32 products exact. A GPU would round their factors to 11 bits."""

    @functools.wraps(function)
    def exact(*args: Any, **kwargs: Any) -> Any:
        with jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return cast(Function, exact)


def is_concrete(*trees: Any) -> bool:
    """Whether the values can be looked at, which under `jit` or `vmap` they cannot."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def is_zero(value: ArrayLike) -> bool:
    """Whether a number is 0 whatever the run, which a traced one is not known to be."""
    return isinstance(value, int | float | np.number) and value == 0


def namespace(*trees: Any) -> Any:
    """NumPy for concrete values, so that set-up compiles nothing, and `jax.numpy` otherwise."""
    return np if is_concrete(*trees) else jnp


def cast_floats(tree: Tree, dtype: Any) -> Tree:
    """Give every floating-point leaf one precision."""

    def converted(leaf: Any) -> Any:
        leaf = namespace(leaf).asarray(leaf)
        return leaf.astype(dtype, copy=False) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf

    return jax.tree.map(converted, tree)


def power_of_two(count: int) -> int:
    """Round up a size that varies by seed, so that seeds share a compiled program."""
    return 1 << (max(int(count), 1) - 1).bit_length()
