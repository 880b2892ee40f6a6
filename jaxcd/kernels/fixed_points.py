"""The randomized Krasnosel'skii-Mann iteration (Bianchi, Hachem and Iutzeler, Theorem 3)."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, PRNGKeyArray, PyTree

from jaxcd._arrays import Index, Number, Tree, full_precision, is_concrete
from jaxcd.errors import InputError, require_count, require_number

Selector = Callable[[PRNGKeyArray], Bool[Array, " blocks"]]
Schedule = Callable[[Index], Number]


def krasnoselskii_mann(
    operator: Callable[[Tree], Tree],
    start: Tree,
    key: PRNGKeyArray,
    *,
    steps: int,
    relaxation: Number | Schedule = 1.0,
    select: Selector | None = None,
    blocks: PyTree = None,
) -> Tree:
    """Seeks a fixed point of T, a few blocks at a time. Returns x after some steps of

        x_j ← x_j + η_k (T(x)_j - x_j)   for each block j of a random set.

    If T is α-averaged and has a fixed point, x converges to one almost surely, provided that η_k
    stays away from 0 and from 1/α, and that every block has a chance. None of this is checked.
    Each step evaluates the whole of T.

    Args:
        operator: T, a JAX function from an array or a pytree of them to another of its shapes.
        start: The first x.
        key: A JAX random key. Step k = 0, 1, ... draws its set from `fold_in(key, k)`.
        steps: How many iterations to take.
        relaxation: η, or a function from k to η_k.
        select: Maps a key to a flag for each block. By default one block is drawn uniformly.
        blocks: For each array of x, a vector with the block of each of its rows, numbered from 0.
            By default row j of every array is in block j.

    >>> def halfway(x):
    ...     return (x + jnp.array([2.0, 4.0])) / 2
    >>> krasnoselskii_mann(halfway, jnp.zeros(2), jax.random.key(0), steps=200).round(5).tolist()
    [2.0, 4.0]
    """
    require_count("steps", steps)
    schedule, factor = (relaxation, 1.0) if callable(relaxation) else (None, relaxation)
    require_number("relaxation", factor, above=0)
    start = jax.tree.map(lambda leaf: jnp.asarray(leaf) * 1.0, start)
    if not jax.tree.leaves(start) or any(leaf.ndim == 0 for leaf in jax.tree.leaves(start)):
        raise InputError("start must hold arrays with a first axis, whose rows form the blocks")
    if _shapes(jax.eval_shape(operator, start)) != _shapes(start):
        raise InputError("operator must return arrays of the structure and shapes of start")
    blocks, count = _checked_blocks(blocks, start)
    try:
        jax.eval_shape(jax.random.fold_in, key, 0)
    except (TypeError, ValueError):
        raise InputError("key must be one JAX random key, such as jax.random.key(0)") from None
    if select is not None:
        if not callable(select):
            raise InputError("select must be a function from a key to a flag for each block")
        flags = jax.eval_shape(select, key)
        if getattr(flags, "shape", None) != (count,) or flags.dtype != bool:
            raise InputError(f"select must return {count} booleans, one for each block")
    return _iterate(operator, select, schedule, count, blocks, factor, steps, start, key)


def _shapes(tree: PyTree) -> tuple[object, list[tuple[int, ...]]]:
    leaves, structure = jax.tree.flatten(tree)
    return structure, [leaf.shape for leaf in leaves]


def _checked_blocks(blocks: PyTree, start: PyTree) -> tuple[PyTree, int]:
    """Checks `blocks`, and returns the block of each row and the number of blocks."""
    if blocks is None:
        blocks = jax.tree.map(lambda leaf: np.arange(len(leaf)), start)
    if not is_concrete(blocks):
        raise InputError("blocks must be known before tracing: build it with NumPy")
    message = "blocks must give each row of each array in start a whole number, at least 0"

    def checked(leaf: Array, given: object) -> np.ndarray:
        labels = np.asarray(given)
        if labels.shape != leaf.shape[:1] or labels.dtype.kind not in "iu" or (labels < 0).any():
            raise InputError(message)
        return labels

    try:
        blocks = jax.tree.map(checked, start, blocks)
    except ValueError:  # also for another structure
        raise InputError(message) from None
    return blocks, 1 + max(int(labels.max(initial=0)) for labels in jax.tree.leaves(blocks))


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
@full_precision
def _iterate(
    operator: Callable[[Tree], Tree],
    select: Selector | None,
    schedule: Schedule | None,
    count: int,
    blocks: PyTree,
    factor: Number,
    steps: Index,
    start: Tree,
    key: PRNGKeyArray,
) -> Tree:
    def one_block(key: PRNGKeyArray) -> Bool[Array, " blocks"]:
        return jnp.arange(count) == jax.random.randint(key, (), 0, count)

    def step(k: Index, x: Tree) -> Tree:
        chosen = (select or one_block)(jax.random.fold_in(key, k))
        eta = factor if schedule is None else schedule(k)

        def moved(old: Array, image: Array, labels: Array) -> Array:
            rows = jnp.expand_dims(chosen[labels], range(1, old.ndim))
            return jnp.where(rows, old + eta * (image - old), old).astype(old.dtype)

        return jax.tree.map(moved, x, operator(x), blocks)

    return lax.fori_loop(0, steps, step, start)
