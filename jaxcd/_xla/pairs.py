"""Work on two rows, such as the ends of an edge. A CPU takes them in turn, and a GPU together."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxcd._arrays import Index, Result, Tree, Vector
from jaxcd._xla.forms import gpu_form
from jaxcd._xla.indexing import add_row, row, rows_at, set_row
from jaxcd._xla.loops import settled

Pair = tuple[Index, Index]
# A vector for each of two indices, as a function of the index or already stacked.
PairInputs = Callable[[Index], Vector] | Float[Array, "2 d"]


def map_pair(
    function: Callable[..., Tree], first: tuple[Array, ...], second: tuple[Array, ...]
) -> tuple[Tree, Tree]:
    """Calls a function on two tuples of arguments. On a GPU the calls share kernels and loops."""
    if not gpu_form.value:
        return function(*first), function(*second)
    results = jax.vmap(function)(*jax.tree.map(lambda *both: jnp.stack(both), first, second))
    return jax.tree.map(lambda both: both[0], results), jax.tree.map(lambda both: both[1], results)


def transfer(array: Array, pair: Pair, amount: Vector) -> tuple[Array, PairInputs]:
    """Adds `amount` to the first row and subtracts it from the second.

    Returns the new array, and its two new rows as inputs for `update_pair`.
    """
    if gpu_form.value:
        rows = settled(array[jnp.stack(pair)] + jnp.array([[1], [-1]], amount.dtype) * amount)
        first, second = rows
        return set_row(set_row(array, pair[0], first), pair[1], second), rows
    # The rows are read back after the write. If they were computed from the old array, XLA could
    # not order that read before the write, and would copy the array at every step.
    array = add_row(add_row(array, pair[0], amount), pair[1], -amount)
    return array, lambda index: row(array, index)


def update_pair(
    pair: Pair,
    inputs: PairInputs,
    compute: Callable[[Tree, Index, Vector], Result],
    store: Callable[[Tree, Index, Result], Tree],
    carry: Tree,
    *,
    unroll: bool,
) -> Tree:
    """Stores `compute(carry, index, input)` in the carry, for each of two indices.

    Neither computation may read what the other stores. Unless `unroll` is set, a CPU loops over
    the two, so that a long computation is compiled once.
    """
    if gpu_form.value:
        indices = jnp.stack(pair)
        rows = settled(jax.vmap(inputs)(indices)) if callable(inputs) else inputs
        results = jax.vmap(lambda *own: compute(carry, *own))(indices, rows)
        for side, index in enumerate(pair):
            carry = store(carry, index, rows_at(results, side))
        return carry

    def visit(carry: Tree, index: Index) -> Tree:
        assert callable(inputs)
        return store(carry, index, compute(carry, index, inputs(index)))

    if unroll:
        return visit(visit(carry, pair[0]), pair[1])
    return lax.scan(lambda carry, index: (visit(carry, index), None), carry, jnp.stack(pair))[0]
