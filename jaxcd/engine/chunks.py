"""The steps between two records on a GPU, in chunks of a fixed length.

At each pass of a loop whose length is not known, the host waits for the GPU to say whether to go
on. So it asks once for a chunk, and the steps of a chunk that lie past the record are switched off.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxcd._arrays import Flag, Index
from jaxcd._xla.hoisting import scan_ahead
from jaxcd._xla.indexing import row
from jaxcd._xla.masking import masked
from jaxcd.engine.run import Run
from jaxcd.engine.stepping import Block, StepState, add_counts, random_bits, transition
from jaxcd.engine.volumes import amounts, stated

USUAL_LENGTH, _LONGEST = 32, 64


def short_span(points: np.ndarray) -> int | None:
    """The most steps between two records, if one chunk can take them."""
    span = int(np.diff(points).max())
    return span if span <= _LONGEST else None


def take_steps(
    run: Run, live: StepState, block: Block, first: Index, end: Index, span: int | None = None
) -> tuple[StepState, Block]:
    """`stepping.take_steps`, in one chunk if there are known to be no more than `span`."""
    take = chunk_taker(run, live, span or USUAL_LENGTH)
    if span is not None:
        return take(live, first, end - first), block

    def next_chunk(carry: tuple[Index, StepState]) -> tuple[Index, StepState]:
        first, live = carry
        count = jnp.minimum(end - first, USUAL_LENGTH)
        return first + count, take(live, first, count)

    return lax.while_loop(lambda carry: carry[0] < end, next_chunk, (first, live))[1], block


def chunk_taker(
    run: Run, start: StepState, length: int
) -> Callable[[StepState, Index, Index], StepState]:
    """A function that takes from 1 to `length` steps, from `start` or from any later state."""
    whole = start.vectors.dtype
    is_stated: list[bool] = []  # for bits and for samples, once the step is traced

    def step(carry: Any, turn: tuple[Index, Flag]) -> tuple[Any, list[Array]]:
        iteration, active = turn

        def taken(carry: Any) -> tuple[Any, list[Array]]:
            words = random_bits(run, iteration[None])[0]
            state, times, info = transition(run, carry[0], carry[1], iteration, words)
            numbers = info.vectors, info.gradients, info.link.edge
            known = stated(run.problem, info)
            is_stated[:] = [each is not None for each in known]
            # Numbers of one dtype are stored by one kernel, so floats pass as integers.
            floats = [jnp.asarray(each, float).view(whole) for each in known if each is not None]
            return (state, times), [*(jnp.asarray(each, whole) for each in numbers), *floats]

        return masked(taken, active, carry)

    scan = scan_ahead(step, (start.state, start.times), (np.int32(0), np.True_), scope="steps")

    def take(live: StepState, first: Index, count: Index) -> StepState:
        places = jnp.arange(length, dtype=jnp.int32)
        iterations, active = first + jnp.minimum(places, count - 1), places < count
        (state, times), (vectors, gradients, edges, *floats) = scan(
            (live.state, live.times), (iterations, active)
        )
        edges, counts = edges.astype(jnp.int32), live.edge_counts
        bits, samples = (floats.pop(0).view(float) if each else None for each in is_stated)
        bits, samples = amounts(run.problem, vectors, gradients, (bits, samples))
        return StepState(
            state,
            times,
            add_counts(live.vectors, jnp.sum(vectors, where=active)),
            add_counts(live.gradients, jnp.sum(gradients, where=active)),
            live.volumes.plus((jnp.sum(bits, where=active), jnp.sum(samples, where=active))),
            row(edges, count - 1),
            None if counts is None else counts.at[edges + 1].add(active.astype(counts.dtype)),
        )

    return take
