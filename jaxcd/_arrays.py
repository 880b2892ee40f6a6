"""Type aliases and small helpers for arrays and pytrees."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

Tree = TypeVar("Tree")
Function = TypeVar("Function", bound=Callable[..., Any])
Index = Int[Array, ""]
Scalar = Float[Array, ""]
Flag = Bool[Array, ""]
Vector = Float[Array, " d"]
Matrix = Float[Array, "d d"]
# A setting: a Python number, or an array if it is traced or batched.
Number = float | Array


def where(condition: ArrayLike, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` over two pytrees."""
    if condition is True:
        return if_true
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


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
