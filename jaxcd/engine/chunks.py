"""The steps between two records on a GPU, in chunks of a fixed length.

At each pass of a loop whose length is not known, the host waits for the GPU to say whether to go
on. So it asks once for a chunk, and the steps of a chunk that lie past the record are switched off.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from jaxcd._arrays import Flag, Index
from jaxcd._xla.hoisting import scan_ahead
from jaxcd._xla.indexing import row
from jaxcd._xla.masking import masked
from jaxcd.engine.run import Run
from jaxcd.engine.stepping import RandomBlock, StepState, random_bits, transition

DEFAULT_LENGTH, _LONGEST = 32, 64


def short_span(points: np.ndarray) -> int | None:
    """Returns the most steps between two records, if one chunk can take that many."""
    span = int(np.diff(points).max())
    return span if span <= _LONGEST else None


def take_steps(
    run: Run, current: StepState, block: RandomBlock, first: Index, end: Index, span: int | None
) -> tuple[StepState, RandomBlock]:
    """Takes the steps from `first` to `end`. If `span` bounds their number, they are one chunk."""
    take_chunk = chunk_function(run, current, span or DEFAULT_LENGTH)
    if span is not None:
        return take_chunk(current, first, end - first), block

    def next_chunk(carry: tuple[Index, StepState]) -> tuple[Index, StepState]:
        first, current = carry
        count = jnp.minimum(end - first, DEFAULT_LENGTH)
        return first + count, take_chunk(current, first, count)

    return lax.while_loop(lambda carry: carry[0] < end, next_chunk, (first, current))[1], block


def chunk_function(
    run: Run, start: StepState, length: int
) -> Callable[[StepState, Index, Index], StepState]:
    """Returns a function that takes 1 to `length` steps, from `start` or from any later state."""
    integer = start.total.integers.dtype
    sums, structure = jax.tree.flatten(jax.eval_shape(lambda: start.total.costs))

    def step(carry: PyTree, turn: tuple[Index, Flag]) -> tuple[PyTree, list[Array]]:
        iteration, is_active = turn

        def take(carry: PyTree) -> tuple[PyTree, list[Array]]:
            bits = random_bits(run, iteration[None])[0]
            state, times, costs, edge = transition(run, carry[0], carry[1], iteration, bits)
            # Numbers of one dtype are stored by one kernel, so floats pass as integers.
            amounts = [each.view(integer) for each in jax.tree.leaves(costs)]
            return (state, times), [edge.astype(integer), *amounts]

        return masked(take, is_active, carry)

    scan = scan_ahead(step, (start.rule_state, start.times), (np.int32(0), np.True_), scope="steps")

    def take_chunk(current: StepState, first: Index, count: Index) -> StepState:
        places = jnp.arange(length, dtype=jnp.int32)
        iterations, is_active = first + jnp.minimum(places, count - 1), places < count
        carry = current.rule_state, current.times
        (state, times), (edges, *amounts) = scan(carry, (iterations, is_active))
        pairs = zip(amounts, sums, strict=True)
        spent = [jnp.sum(each.view(like.dtype), where=is_active) for each, like in pairs]
        edges, counts = edges.astype(jnp.int32), current.edge_counts
        if counts is not None:
            counts = counts.at[edges + 1].add(is_active.astype(counts.dtype))
        total = current.total.plus(jax.tree.unflatten(structure, spent))
        return StepState(state, times, total, row(edges, count - 1), counts)

    return take_chunk
