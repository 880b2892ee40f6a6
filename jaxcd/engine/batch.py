"""Many runs of one shape: sized to memory, spread over cores, and advanced in segments."""

import contextlib
import functools
import math
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxcd._xla import cores
from jaxcd._xla.native import compile_quickly
from jaxcd.engine import loop, placement
from jaxcd.engine.forms import Batching, advance_alone, advance_in_chunks, advance_in_lockstep
from jaxcd.engine.run import Run, RunSummary
from jaxcd.engine.trace import Status, Trace
from jaxcd.graphs import Graph

# A CPU gains nothing from larger batches.
_CPU_BATCH_BYTES, _LARGE_RUN_BYTES = 2**28, 2**27
# A run's arrays exist on the host, stacked, and on the device. In lockstep each run has temporaries
# too, so there this is a first guess, which the compiled program's own figures correct.
_COPIES, _COPIES_IN_LOCKSTEP = 3, 4
_SEGMENT_RECORDS, _SEGMENT_SECONDS = 512, 1.0
# Runs with a target or a budget share their program with trials, which come a few at a time.
_LANES_FOR_TRIALS = 2
# Up to here a network can be drawn, and runs count how often they choose each edge.
MOST_NODES_COUNTED = 100


class Snapshot(NamedTuple):
    """A batch between two records, as the leaves of its progress and its trace, a row a run."""

    progress: list[np.ndarray]
    trace: list[np.ndarray]


class Finished(NamedTuple):
    """A batch at its end, as NumPy arrays with a row a run."""

    outcome: RunSummary
    trace: Trace
    edge_counts: np.ndarray | None


# A batch's arrays as a pytree for each thread.
Shares = Sequence[Any]
# Called after each segment with the fraction done, and a function that copies the batch out.
Observer = Callable[[float, Callable[[], Snapshot]], None]


class BatchTooLarge(Exception):
    """The program's `size` has fallen below the number of runs given. Give it fewer at a time."""


def nbytes(tree: Any) -> int:
    arrays = (leaf for leaf in jax.tree.leaves(tree) if hasattr(leaf, "dtype"))
    return sum(array.size * array.dtype.itemsize for array in arrays)


class Program:
    """The compiled form of the driver for `count` runs shaped like `example`.

    The runs are split into batches that fit in memory, unless they should stay `together`.
    `span` is from `chunks.short_span`.

    Attributes:
        size: The most runs that one call of `execute` takes. It falls if memory proves short.
        placement: Where they run.
    """

    def __init__(
        self,
        example: Run,
        count: int,
        records: int,
        batching: Batching,
        *,
        together: bool = False,
        span: int | None = None,
    ) -> None:
        self.placement = devices, threads, self._form, _ = placement.place(example, count, batching)
        self._segment_length, self._span = min(records - 1, _SEGMENT_RECORDS), span
        self._example = example
        self._progress = jax.eval_shape(_start, example)

        copies = _COPIES if self._form == "map" else _COPIES_IN_LOCKSTEP
        per_run = copies * nbytes((example, self._progress))
        per_run += 2 * records * nbytes(self._progress.record)
        self._is_open = example.stopping.ends_run
        if self._is_open and not together:
            lanes = _LANES_FOR_TRIALS * len(devices) * threads
            count = lanes if self._form == "map" else max(lanes, count)
        devices = devices[:count]
        self._threads = min(threads, math.ceil(count / len(devices)))
        self._count, self._shares = count, len(devices) * self._threads
        # XLA drops a loop over one run and then rounds differently, so keep two lanes if they fit.
        self._fewest = 2 if per_run < _LARGE_RUN_BYTES else 1
        memory = devices[0].memory_stats()
        self._budget = memory["bytes_limit"] // 2 if memory else _CPU_BATCH_BYTES // self._shares
        self.size = self._even_size(count if together else self._budget // per_run)
        self._mesh = Mesh(devices, "runs")
        self._by_run = NamedSharding(self._mesh, PartitionSpec("runs"))

    def _even_size(self, lanes: int) -> int:
        """The size of the fewest equal batches that give no share more than `lanes` runs."""
        batches = math.ceil(self._count / (max(self._fewest, lanes) * self._shares))
        return self._shares * max(self._fewest, math.ceil(self._count / (batches * self._shares)))

    def compile(self, pool: Executor) -> None:
        """Trace here, and leave XLA's share to the pool, where it runs beside other work."""
        if self.is_compiled:
            return

        def batched(leaf: Any) -> jax.ShapeDtypeStruct:
            shape = self.size // self._threads, *leaf.shape
            return jax.ShapeDtypeStruct(shape, leaf.dtype, sharding=self._by_run)

        def advance(run: Run, progress: loop.LoopState, points: Any) -> Any:
            progress, trace = form(run, progress, points)
            return progress, trace, loop.finish(run, progress)

        in_chunks = functools.partial(advance_in_chunks, span=self._span)
        forms: Any = {"map": advance_alone, "vmap": advance_in_lockstep, "chunks": in_chunks}
        form = forms[self._form]
        runs, progress = jax.tree.map(batched, (self._example, self._progress))
        points = np.zeros(self._segment_length + 1, np.int32)
        threaded = functools.partial(_Threaded, pool=pool, platform=self._mesh.devices[0].platform)
        self._start = threaded(self._spread(_start, 1, 0).trace(runs))
        self._advance = threaded(self._spread(advance, 2, 1).trace(runs, progress, points))

    @property
    def is_compiled(self) -> bool:
        """Whether `compile` has been called."""
        return hasattr(self, "_advance")

    def wait(self) -> None:
        """Block until `compile` has finished, and compile for fewer runs until they fit."""
        while True:
            with self._halving():
                compiled = self._start.compiled.result(), self._advance.compiled.result()
                # Runs that take turns share their temporaries, so fewer would save nothing.
                needed = 0 if self._form == "map" else max(map(_bytes_needed, compiled))
                lanes = self.size // self._shares
                if needed <= self._budget or lanes <= self._fewest:
                    return
                self._resize(self._even_size(lanes * self._budget // needed))

    @contextlib.contextmanager
    def _halving(self) -> Iterator[None]:
        """If memory runs out, halve the batch and go on, unless it cannot be halved."""
        try:
            yield
        except (jax.errors.JaxRuntimeError, MemoryError) as error:
            lanes = self.size // self._shares
            if lanes == 1 or not (
                isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)
            ):
                raise
            self._resize(self._shares * math.ceil(lanes / 2))
            warnings.warn(
                f"memory ran out: going on with {self.size:,} runs at a time", stacklevel=1
            )

    def _resize(self, size: int) -> None:
        self.size = size
        del self._advance
        with ThreadPoolExecutor(2) as pool:
            self.compile(pool)

    @property
    def layout(self) -> str:
        """The paths of the loop state's leaves, in the order that a snapshot holds them."""
        leaves = jax.tree.leaves_with_path(self._progress)
        return " ".join(jax.tree_util.keystr(path) for path, _ in leaves)

    def accepts(self, snapshot: Snapshot) -> bool:
        """Whether the snapshot is of this program's state, which another release may change."""
        found = [(leaf.shape[1:], leaf.dtype) for leaf in snapshot.progress]
        return found == [(leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(self._progress)]

    def execute(
        self,
        runs: Sequence[Run],
        points: np.ndarray,
        observe: Observer,
        snapshot: Snapshot | None = None,
    ) -> Finished:
        """Run to the end with a record at each point, from the start or from a snapshot.

        Raises:
            BatchTooLarge: If `size` is now below the number of runs.
        """
        with ThreadPoolExecutor(2) as pool:
            self.compile(pool)
        while True:
            self.wait()
            if len(runs) > self.size:
                raise BatchTooLarge
            with self._halving():
                return self._execute(runs, points, observe, snapshot)

    def _execute(
        self, runs: Sequence[Run], points: np.ndarray, observe: Observer, snapshot: Snapshot | None
    ) -> Finished:
        # Dealt out like cards, so that no core gets all the runs of a costly setting.
        dealt = np.arange(self.size).reshape(-1, self._shares).T.ravel()
        run_in_lane, lane_of_run = np.minimum(dealt, len(runs) - 1), np.argsort(dealt)[: len(runs)]
        lanes = [runs[index] for index in run_in_lane.tolist()]
        stacked = jax.tree.map(lambda *leaves: np.array(leaves), *lanes)
        stopping, stacked = stacked.stopping, self._split(stacked)

        if snapshot is None:
            progress = self._start(stacked)
            trace = jax.tree.map(lambda leaf: leaf[:, None], _whole(own.record for own in progress))
        else:
            progress, trace = self._restore(_rows(snapshot, run_in_lane))
        # Lanes that only fill the batch are ended before they take a step.
        status = _whole(own.status for own in progress)
        status = np.where(dealt < len(runs), status, Status.CONVERGED).astype(np.int32)
        progress = [
            own._replace(stopping=own.stopping._replace(status=share))
            for own, share in zip(progress, self._split(status), strict=True)
        ]

        pieces: tuple[Trace, ...] = (trace,)
        outcome = None
        done, total = trace.gap.shape[1] - 1, len(points) - 1
        affordable = 0.0  # the iterations that a segment's seconds allow
        while done < total and Status.MAX_STEPS in status:
            within = np.searchsorted(points, points[done] + affordable, "right") - 1
            count = min(max(1, int(within) - done), self._segment_length, total - done)
            began = time.perf_counter()
            progress, trace, outcome = self._segment(
                stacked, progress, points[done : done + count + 1]
            )
            pieces += (trace,)
            record, status, first = _whole((p.record, p.status, p.first_error) for p in progress)
            taken = record.iteration.max() - points[done]
            affordable = taken * _SEGMENT_SECONDS / (time.perf_counter() - began)
            done += count
            with np.errstate(all="ignore"):
                shares = np.fmax(
                    record.iteration / points[-1], stopping.fraction_done(record, first)
                )
            shares = np.where(status == Status.MAX_STEPS, np.fmin(shares, 1), 1)[lane_of_run]
            observe(shares.mean(), functools.partial(_snapshot, progress, pieces, lane_of_run))

        if outcome is None:  # no step was left, and an empty segment gives it
            outcome = self._segment(stacked, progress, points[:1])[2]
        trace = _joined(pieces).of_length(done + 1 if self._is_open else total + 1)
        counts = _whole(own.current.edge_counts for own in progress)
        counts = None if counts is None else counts[:, 1:]
        return _rows(Finished(_whole(outcome), trace, counts), lane_of_run)

    def _segment(self, runs: Shares, progress: Shares, points: np.ndarray) -> Any:
        # A repeated point is skipped, so one program serves segments of any length.
        padded = np.pad(points, (0, self._segment_length + 1 - len(points)), mode="edge")
        results = self._advance(runs, progress, [padded] * self._threads)
        after, traces, outcome = zip(*results, strict=True)
        kept = jax.tree.map(lambda leaf: np.asarray(leaf)[:, : len(points) - 1], traces)
        return after, _whole(kept), outcome

    def _restore(self, snapshot: Snapshot) -> tuple[Shares, Trace]:
        saved = jax.tree.unflatten(jax.tree.structure(self._progress), snapshot.progress)
        trace = jax.tree.unflatten(jax.tree.structure(saved.record), snapshot.trace)
        return self._split(saved), trace

    def _split(self, tree: Any) -> Shares:
        each = self.size // self._threads
        spans = (slice(first, first + each) for first in range(0, self.size, each))
        return [jax.device_put(_rows(tree, span), self._by_run) for span in spans]

    def _spread(self, function: Callable[..., Any], per_run: int, shared: int) -> Any:
        """Jit a function of one run over all runs. Its last `shared` arguments are common."""

        def on_device(*args: Any) -> Any:
            own, common = args[:per_run], args[per_run:]
            if self._form != "map":
                return jax.vmap(lambda lane: function(*lane, *common))(own)
            return lax.map(lambda lane: function(*lane, *common), own)

        by_run = self._by_run.spec
        in_specs = (by_run,) * per_run + (PartitionSpec(),) * shared
        return jax.jit(
            jax.shard_map(
                on_device, mesh=self._mesh, in_specs=in_specs, out_specs=by_run, check_vma=False
            )
        )


class _Threaded:
    """A traced function that is compiled in a pool, and then called on each thread's share."""

    def __init__(self, traced: Any, pool: Executor, platform: str) -> None:
        self.compiled = pool.submit(compile_quickly, traced.lower(), platform)
        self._alone = cores.must_run_alone(traced.jaxpr)

    def __call__(self, *arguments: Shares) -> Shares:
        function, wide = self.compiled.result(), jax.enable_x64.value

        def call(*own: Any) -> Any:
            with jax.enable_x64(wide):  # a setting that is not global is this thread's alone
                return jax.block_until_ready(function(*own))

        with ThreadPoolExecutor(1 if self._alone else len(arguments[0])) as pool:
            return list(pool.map(call, *arguments))


@jax.jit  # so that sizing a program and compiling it share one trace
def _start(run: Run) -> loop.LoopState:
    progress = loop.start(run)
    if not isinstance(run.graph, Graph) or run.graph.n > MOST_NODES_COUNTED:
        return progress
    counts = jnp.zeros(1 + run.graph.num_edges, jnp.int32)
    return progress._replace(current=progress.current._replace(edge_counts=counts))


def _bytes_needed(compiled: Any) -> int:
    """On each device, by the compiler's own plan of its buffers."""
    plan = compiled.memory_analysis()
    if plan is None:
        return 0
    return plan.argument_size_in_bytes + plan.output_size_in_bytes + plan.temp_size_in_bytes


def _whole(shares: Iterable[Any]) -> Any:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *shares)


def _rows(tree: Any, rows: np.ndarray | slice) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[rows], tree)


def _joined(pieces: Sequence[Trace]) -> Trace:
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *pieces)


def _snapshot(progress: Shares, pieces: Sequence[Trace], lanes: np.ndarray) -> Snapshot:
    trees = _whole(progress), _joined(pieces)
    return Snapshot(*(jax.tree.leaves(_rows(tree, lanes)) for tree in trees))
