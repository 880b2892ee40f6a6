"""The loop's three forms: one run at a time, runs in lockstep on a CPU, and chunks on a GPU."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Literal

import jax
from jax import lax
from jaxtyping import Array, PyTree

from jaxcd._xla import native
from jaxcd._xla.deferred import deferred
from jaxcd._xla.forms import gpu_form, unroll_dots
from jaxcd.engine import chunks, loop, stepping
from jaxcd.engine.loop import LoopState
from jaxcd.engine.run import Run
from jaxcd.engine.trace import Trace

Batching = Literal["auto", "vmap", "map"]
BATCHINGS = ("auto", "vmap", "map")
Advance = Callable[[Run, LoopState, Array], tuple[LoopState, Trace]]

# In lockstep a loop waits for its slowest run, so neighbours are scored all at once up to here.
_WIDEST_WINDOW = 64

_sequential = jax.jit(loop.advance)


def advance_alone(run: Run, state: LoopState, points: Array) -> tuple[LoopState, Trace]:
    """Advances one run, which is fastest on a CPU. This must not be put under `vmap`."""
    if native.STEPS_ARE_NATIVE_BY_DEFAULT:
        return _sequential(run, state, points)
    if native.fits_one_function(_sequential, run, state, points):
        return native.as_one_function(_sequential, run, state, points)
    # The gap of a large problem does not fit, but the steps between records still may.
    take_steps = functools.partial(native.as_one_function, stepping.take_steps)
    return loop.advance(run, state, points, take_steps=take_steps)


def advance_in_lockstep(run: Run, state: LoopState, points: Array) -> tuple[LoopState, Trace]:
    """Advances a run of a batch under `vmap` on a CPU."""
    with unroll_dots(True):
        return loop.advance(_widened(run), state, points, lockstep=True)


def advance_in_chunks(
    run: Run, state: LoopState, points: Array, span: int | None = None
) -> tuple[LoopState, Trace]:
    """Advances a run on a GPU, under `vmap` or alone. No two points are over `span` apart."""
    if run.stopping.ends_run or run.stopping.tolerance is not None:
        span = None  # These criteria also check between records.
    take_steps = functools.partial(chunks.take_steps, span=span)
    with for_gpu():
        return loop.advance(_widened(run), state, points, lockstep=True, take_steps=take_steps)


@contextlib.contextmanager
def for_gpu() -> Iterator[None]:
    with unroll_dots(True), gpu_form(True):
        yield


def _widened(run: Run) -> Run:
    return run.replace(graph=run.graph.replace(window=min(run.graph.max_degree, _WIDEST_WINDOW)))


def advance_anywhere(batching: Batching, span: int | None) -> Advance:
    """Returns the form for the device, which under a caller's `vmap` follows `batching`."""
    in_chunks = functools.partial(advance_in_chunks, span=span)

    def by_device(on_cpu: Advance, elsewhere: Advance, *args: PyTree) -> tuple[LoopState, Trace]:
        jitted = jax.jit(on_cpu)  # Its shapes then cost no second trace.
        shapes = jitted.eval_shape(*args)
        return lax.platform_dependent(*args, cpu=jitted, default=deferred(elsewhere, shapes))

    @jax.custom_batching.custom_vmap
    def advance(*args: PyTree) -> tuple[LoopState, Trace]:
        if jax.default_backend() == "cpu":
            return advance_alone(*args)
        return by_device(advance_alone, in_chunks, *args)

    @advance.def_vmap
    def advance_batch(size: int, batched: list[PyTree], *args: PyTree) -> tuple[PyTree, PyTree]:
        in_sequence = functools.partial(native.map_batch, advance, batched)
        in_axes = native.in_axes(batched)
        if batching == "map":
            results = in_sequence(*args)
        else:
            on_cpu = in_sequence if batching == "auto" else jax.vmap(advance_in_lockstep, in_axes)
            results = by_device(on_cpu, jax.vmap(in_chunks, in_axes), *args)
        return results, jax.tree.map(lambda _: True, results)

    return advance
