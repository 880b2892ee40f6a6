"""Many runs of one shape, in batches that fit in memory and advance a segment at a time."""

import contextlib
import functools
import math
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxcd.engine import chunks, forms, loop, placement
from jaxcd.engine.forms import Batching
from jaxcd.engine.loop import LoopState
from jaxcd.engine.run import Run, RunSummary
from jaxcd.engine.sharding import BatchSharding, join, select_runs
from jaxcd.engine.trace import RUNNING, Status, Trace
from jaxcd.graphs import Graph

# A CPU gains nothing from larger batches.
_CPU_BATCH_BYTES, _LARGE_RUN_BYTES = 2**28, 2**27
# A run's arrays exist on the host, stacked, and on the device. In lockstep each run has temporaries
# too, so there this is a first guess, which the compiled program's own figures correct.
_COPIES, _COPIES_IN_LOCKSTEP = 3, 4
# A segment is one call of the compiled program. Progress is shown and saved between segments.
_SEGMENT_RECORDS, _SEGMENT_SECONDS = 512, 1.0
# Runs with a target or a budget share their program with tuning trials, which come a few at a time.
_TRIALS_PER_WORKER = 2
# Up to this size a network can be drawn, so runs count how often they choose each edge.
MAX_NODES_COUNTED = 100


class Snapshot(NamedTuple):
    """The leaves of a batch's loop state and of its trace so far, with a row per run."""

    progress: list[np.ndarray]
    trace: list[np.ndarray]


class Finished(NamedTuple):
    """A batch at its end, as NumPy arrays with a row per run."""

    summary: RunSummary
    trace: Trace
    edge_counts: np.ndarray | None


# An observer is called after each segment, with the fraction done and a way to take a snapshot.
Observer = Callable[[float, Callable[[], Snapshot]], None]


class BatchTooLarge(Exception):
    """The program's `size` has fallen below the number of runs given. Give it fewer at a time."""


def nbytes(tree: PyTree) -> int:
    arrays = (leaf for leaf in jax.tree.leaves(tree) if hasattr(leaf, "dtype"))
    return sum(array.size * array.dtype.itemsize for array in arrays)


class Program:
    """The compiled loop for `count` runs that are shaped like `example`.

    The runs are split into batches that fit in memory, unless they should stay `together`.
    `points` are the iterations at which they are recorded.

    Attributes:
        size: The most runs that one call of `execute` takes. It falls if memory proves short.
        placement: Where the runs execute.
    """

    def __init__(
        self, example: Run, count: int, points: np.ndarray, batching: Batching, *, together: bool
    ) -> None:
        self.placement = devices, threads, form, _ = placement.place(example, count, batching)
        self._lockstep = form != "map"
        in_chunks = functools.partial(forms.advance_in_chunks, span=chunks.short_span(points))
        on_cpu = forms.advance_in_lockstep if self._lockstep else forms.advance_alone
        self._form: forms.Advance = in_chunks if form == "chunks" else on_cpu
        self._segment_length, self._compiled_size = min(len(points) - 1, _SEGMENT_RECORDS), 0
        self._example, self._shapes = example, jax.eval_shape(_start, None, example)

        copies = _COPIES_IN_LOCKSTEP if self._lockstep else _COPIES
        run_bytes = copies * nbytes((example, self._shapes))
        run_bytes += 2 * len(points) * nbytes(self._shapes.record)
        if example.stopping.ends_run and not together:
            trials = _TRIALS_PER_WORKER * len(devices) * threads
            count = max(trials, count) if self._lockstep else trials
        devices = devices[:count]
        self._count = count
        threads = min(threads, math.ceil(count / len(devices)))
        self._sharding = BatchSharding(devices, threads, self._lockstep)
        # XLA drops a loop over one run and then rounds differently, so keep two if they fit.
        self._fewest = 2 if run_bytes < _LARGE_RUN_BYTES else 1
        memory, workers = devices[0].memory_stats(), self._sharding.workers
        self._budget = memory["bytes_limit"] // 2 if memory else _CPU_BATCH_BYTES // workers
        self.size = self._even_size(count if together else self._budget // run_bytes)

    def _even_size(self, per_worker: int) -> int:
        """Returns the size of the fewest equal batches that give no worker more runs than this."""
        workers = self._sharding.workers
        batches = math.ceil(self._count / (max(self._fewest, per_worker) * workers))
        return workers * max(self._fewest, math.ceil(self._count / (batches * workers)))

    def compile(self, pool: Executor) -> None:
        """Traces the loop, and leaves XLA's work to the pool, where it runs beside other work."""
        if self._compiled_size == self.size:
            return

        def advance(points: Array, one_run: tuple[Run, LoopState]) -> PyTree:
            state, trace = self._form(*one_run, points)
            return state, trace, loop.finish(one_run[0], state)

        points = np.zeros(self._segment_length + 1, np.int32)
        for_batch = functools.partial(self._sharding.compile, size=self.size, pool=pool)
        self._start = for_batch(_start, self._example, None)
        self._advance = for_batch(advance, (self._example, self._shapes), points)
        self._compiled_size = self.size

    def wait(self) -> None:
        """Blocks until the loop is compiled, and compiles it for fewer runs until they fit."""
        while True:
            with self._halving(), ThreadPoolExecutor(2) as pool:
                self.compile(pool)
                needed = max(self._start.bytes_needed(), self._advance.bytes_needed())
                per_worker = self.size // self._sharding.workers
                # Runs in sequence share their temporaries, so fewer of them would save nothing.
                if not self._lockstep or needed <= self._budget or per_worker <= self._fewest:
                    return
                self.size = self._even_size(per_worker * self._budget // needed)

    @contextlib.contextmanager
    def _halving(self) -> Iterator[None]:
        """Halves the batch and goes on if memory runs out, unless the batch cannot be halved."""
        try:
            yield
        except (jax.errors.JaxRuntimeError, MemoryError) as error:
            workers = self._sharding.workers
            is_memory = isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)
            if self.size == workers or not is_memory:
                raise
            self.size = workers * math.ceil(self.size // workers / 2)
            message = f"memory ran out: going on with {self.size:,} runs at a time"
            warnings.warn(message, stacklevel=1)

    @property
    def layout(self) -> str:
        """The paths of the loop state's leaves, in the order that a snapshot holds them."""
        leaves = jax.tree.leaves_with_path(self._shapes)
        return " ".join(jax.tree_util.keystr(path) for path, _ in leaves)

    def accepts(self, snapshot: Snapshot) -> bool:
        """Returns whether the snapshot fits this program's state, which a release may change."""
        found = [(leaf.shape[1:], leaf.dtype) for leaf in snapshot.progress]
        return found == [(leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(self._shapes)]

    def execute(
        self, runs: Sequence[Run], points: np.ndarray, observe: Observer, snapshot: Snapshot | None
    ) -> Finished:
        """Runs to the end with a record at each point, from the start or from a snapshot.

        Raises:
            BatchTooLarge: If `size` is now below the number of runs.
        """
        while True:
            self.wait()
            if len(runs) > self.size:
                raise BatchTooLarge
            with self._halving():
                return self._execute(runs, points, observe, snapshot)

    def _execute(
        self, runs: Sequence[Run], points: np.ndarray, observe: Observer, snapshot: Snapshot | None
    ) -> Finished:
        # The workers get the runs round-robin, so that none gets all those of an expensive setting.
        # Copies of the last run fill the remaining slots.
        order = np.arange(self.size).reshape(-1, self._sharding.workers).T.ravel()
        run_in_slot, slot_of_run = np.minimum(order, len(runs) - 1), np.argsort(order)[: len(runs)]
        batch = jax.tree.map(lambda *x: np.array(x), *(runs[each] for each in run_in_slot.tolist()))
        stopping, shards = batch.stopping, self._sharding.split(batch)

        if snapshot is None:
            states = self._start(None, shards)
            trace = jax.tree.map(lambda leaf: leaf[:, None], join(each.record for each in states))
        else:
            progress, records = select_runs(snapshot, run_in_slot)
            state = jax.tree.unflatten(jax.tree.structure(self._shapes), progress)
            trace = jax.tree.unflatten(jax.tree.structure(state.record), records)
            states = self._sharding.split(state)
        # The copies are ended before they take a step.
        status = join(each.status for each in states)
        status = np.where(order < len(runs), status, Status.CONVERGED).astype(np.int32)
        states = [
            each._replace(stopping=each.stopping._replace(status=shard))
            for each, shard in zip(states, self._sharding.split(status), strict=True)
        ]

        traces: tuple[Trace, ...] = (trace,)
        summaries: Sequence[RunSummary] = ()
        done, total = trace.iteration.shape[1] - 1, len(points) - 1
        affordable = 0.0  # These are the iterations that fit in a segment's seconds.
        while done < total and RUNNING in status:
            within = np.searchsorted(points, points[done] + affordable, "right") - 1
            count = min(max(1, int(within) - done), self._segment_length, total - done)
            began = time.perf_counter()
            states, trace, summaries = self._segment(shards, states, points[done:][: count + 1])
            traces += (trace,)
            record, status, first_error = join((s.record, s.status, s.first_error) for s in states)
            taken = record.iteration.max() - points[done]
            affordable = taken * _SEGMENT_SECONDS / (time.perf_counter() - began)
            done += count
            with np.errstate(all="ignore"):
                nearness = stopping.fraction_done(record, first_error)
                fractions = np.fmin(np.fmax(record.iteration / points[-1], nearness), 1)
            fraction = np.where(status == RUNNING, fractions, 1)[slot_of_run].mean()
            observe(fraction, functools.partial(_snapshot, states, traces, slot_of_run))

        if not summaries:  # No step was left, and an empty segment gives the summaries.
            summaries = self._segment(shards, states, points[:1])[2]
        trace = join(traces, axis=1).of_length(1 + (done if stopping.ends_run else total))
        counts = join(each.current.edge_counts for each in states)
        on_edges = None if counts is None else np.asarray(counts)[:, 1:]
        return select_runs(Finished(join(summaries), trace, on_edges), slot_of_run)

    def _segment(
        self, runs: Sequence[Run], states: Sequence[LoopState], points: np.ndarray
    ) -> tuple[list[LoopState], Trace, Sequence[RunSummary]]:
        """Advances all shards through some points. Only the trace is joined and on the host."""
        # A repeated point is skipped, so one program serves segments of any length.
        padded = np.pad(points, (0, self._segment_length + 1 - len(points)), mode="edge")
        results = self._advance(padded, list(zip(runs, states, strict=True)))
        after, traces, summaries = zip(*results, strict=True)
        kept = jax.tree.map(lambda leaf: np.asarray(leaf)[:, : len(points) - 1], traces)
        return list(after), join(kept), summaries


@jax.jit  # Sizing a program and compiling it then share one trace.
def _start(_: None, run: Run) -> LoopState:
    state = loop.start(run)
    if not isinstance(run.graph, Graph) or run.graph.n > MAX_NODES_COUNTED:
        return state
    counts = jnp.zeros(1 + run.graph.num_edges, jnp.int32)
    return state._replace(current=state.current._replace(edge_counts=counts))


def _snapshot(states: Sequence[LoopState], traces: Sequence[Trace], slots: np.ndarray) -> Snapshot:
    trees = join(states), join(traces, axis=1)
    return Snapshot(*(jax.tree.leaves(select_runs(tree, slots)) for tree in trees))
