"""Type aliases and small helpers for arrays and pytrees."""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Bool, Float, Int

Tree = TypeVar("Tree")
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., object])
Index = Int[Array, ""]
Scalar = Float[Array, ""]
Flag = Bool[Array, ""]
Vector = Float[Array, " d"]
PerNodeVectors = Float[Array, "n d"]
Matrix = Float[Array, "d d"]
PerSample = Float[Array, " samples"]
# A hyperparameter is a Python number, or an array if it is traced or batched.
Number = float | Array


def where(condition: ArrayLike, if_true: Tree, if_false: Tree) -> Tree:
    """Applies `jnp.where` to each pair of leaves of two pytrees."""
    if condition is True:
        return if_true
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def full_precision(function: Function) -> Function:
    """Keeps a function's float32 products exact. A GPU would round their factors to 11 bits."""

    @functools.wraps(function)
    def exact(*args: object, **kwargs: object) -> object:
        with jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return cast(Function, exact)


def is_concrete(*trees: object) -> bool:
    """Returns whether no leaf is a tracer, so that the values can be inspected."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def is_zero(value: ArrayLike) -> bool:
    """Returns whether a value is known to be 0 while tracing. A JAX array never is."""
    return isinstance(value, int | float | np.number) and value == 0


def namespace(*trees: object) -> ModuleType:
    """Returns NumPy for concrete values, so that set-up compiles nothing, or else `jax.numpy`."""
    return np if is_concrete(*trees) else jnp


def cast_floats(tree: Tree, dtype: DTypeLike) -> Tree:
    """Converts the leaves to arrays, and those that are floating-point to `dtype`."""

    def converted(leaf: ArrayLike) -> Array:
        array = namespace(leaf).asarray(leaf)
        is_float = jnp.issubdtype(array.dtype, jnp.floating)
        return array.astype(dtype, copy=False) if is_float else array

    return jax.tree.map(converted, tree)


def power_of_two(count: int) -> int:
    """Rounds up to a power of two, so that sizes that vary by seed share a compiled program."""
    return 1 << (max(int(count), 1) - 1).bit_length()
