"""Compiles, runs and stores groups of runs in this process."""

import dataclasses
import itertools
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxcd._xla.cores import count_cores
from jaxcd.analysis.costs import costs_in
from jaxcd.analysis.rates import fit_decays
from jaxcd.analysis.runs import StoredRuns
from jaxcd.engine.batch import BatchTooLarge, Finished, Observer, Program, Snapshot
from jaxcd.engine.run import Run
from jaxcd.engine.sharding import select_runs
from jaxcd.engine.trace import Status
from jaxcd.graphs import Graph
from jaxcd.networks.model import network_features
from jaxcd.protocol.abilities import HasRateRange, has
from jaxcd.results.records import DeviceRecord
from jaxcd.results.store import write_runs
from jaxcd.sweep.checkpoints import Checkpointer, restore
from jaxcd.sweep.manifest import describe_device
from jaxcd.sweep.plan import Failure, RunBuilder, RunGroup, RunId
from jaxcd.sweep.progress import tracking

# Beyond this, the eigenvalue behind a guaranteed rate can take longer than the run.
_MAX_NODES_BOUNDED = 20_000


@dataclasses.dataclass
class ExecutionStats:
    """What running some groups took, where they ran, and which jobs failed."""

    programs: int = 0
    compile_seconds: float = 0.0
    run_seconds: float = 0.0
    device: DeviceRecord | None = None
    failures: list[Failure] = dataclasses.field(default_factory=list)

    def add(self, other: "ExecutionStats") -> None:
        """Adds the work of a later stage or of a worker."""
        self.programs += other.programs
        self.compile_seconds += other.compile_seconds
        self.run_seconds += other.run_seconds
        self.device = other.device or self.device
        self.failures += other.failures

    def fail(self, jobs: Iterable[int], error: Exception) -> None:
        """Records that these jobs failed."""
        self.failures += [Failure.of(job, error) for job in jobs]


@dataclasses.dataclass
class GroupRunner:
    """Runs groups in batches, and stores each batch in the checkpointer's folder.

    A job that fails does not stop the others, and is recorded in `stats`.
    """

    builder: RunBuilder
    checkpointer: Checkpointer
    while_compiling: Callable[[], None] = lambda: None
    stats: ExecutionStats = dataclasses.field(default_factory=ExecutionStats)

    def compile(self, groups: Sequence[RunGroup]) -> list[tuple[RunGroup, Program]]:
        """Compiles the groups in parallel, and returns those that succeed."""
        started, ready, began = [], [], time.perf_counter()
        pool = ThreadPoolExecutor(count_cores())
        try:
            for group in groups:
                try:
                    program = self.builder.program(group)
                    program.compile(pool)
                    started.append((group, program))
                except Exception as error:  # tracing runs users' code, which can raise anything
                    self.stats.fail(group.jobs, error)
            self.while_compiling()
            for group, program in started:
                try:
                    program.wait()
                    ready.append((group, program))
                except Exception as error:
                    self.stats.fail(group.jobs, error)
        finally:
            pool.shutdown(cancel_futures=True)
        self.stats.compile_seconds += time.perf_counter() - began
        return ready

    def run(self, groups: Sequence[RunGroup]) -> None:
        """Compiles all the groups, and then runs one after another."""
        programs, began = self.compile(groups), time.perf_counter()
        later = sum(len(group.ids) for group, _ in programs)
        for group, program in programs:
            names = ", ".join(dict.fromkeys(self.builder.settings[job].name for job in group.jobs))
            if reason := program.placement.reason:
                print(f"{names}: {reason}", file=sys.stderr)
            later -= len(group.ids)
            what = f"Running {names} (then {later} more runs)" if later else f"Running {names}"
            with tracking(what, len(group.ids)) as show:
                self._run_group(group, program, show)
        self.stats.programs += len(programs)
        self.stats.run_seconds += time.perf_counter() - began
        self.stats.device = describe_device(self.builder.programs.values())

    def _run_group(self, group: RunGroup, program: Program, show: Callable[[float], None]) -> None:
        pending = list(group.split(program.size))

        def observe(fraction: float, snapshot: Callable[[], Snapshot]) -> None:
            self.checkpointer.offer(batch, program, snapshot)
            show(done + fraction * len(batch.ids))

        while pending:
            done = len(group.ids) - sum(len(each.ids) for each in pending)
            batch = pending.pop(0)
            try:
                with self.checkpointer.guarding(batch):
                    self._run_batch(batch, program, observe)
            except BatchTooLarge:
                pending[:0] = batch.split(program.size)
            except OSError:  # a full disk would fail every later batch too
                raise
            except Exception as error:
                if len(batch.jobs) == 1:
                    self.stats.fail(batch.jobs, error)
                else:  # each job runs alone, to find out which one failed
                    by_job = itertools.groupby(batch.ids, lambda run_id: run_id.job)
                    pending[:0] = [batch._replace(ids=list(ids)) for _, ids in by_job]

    def _run_batch(self, batch: RunGroup, program: Program, observe: Observer) -> None:
        """Runs one batch and writes a file for each of its jobs."""
        runs = list(map(self.builder.run, batch.ids))
        padded = self.builder.padded(runs, batch.widest)
        points = self.builder.settings[batch.ids[0].job].options.points(runs[0].stopping)
        finished = program.execute(padded, points, observe, restore(batch, program))
        stored = _to_stored(batch.ids, runs, padded, finished)
        for job in batch.jobs:
            rows = np.flatnonzero([run_id.job == job for run_id in batch.ids])
            write_runs(self.checkpointer.folder, job, select_runs(stored, rows))


def _to_stored(
    ids: Sequence[RunId], runs: Sequence[Run], padded: Sequence[Run], finished: Finished
) -> StoredRuns:
    """Returns a finished batch's arrays, with its fitted and its guaranteed rates."""
    summary: Any = finished.summary
    _, trace, edge_counts = finished
    tolerances = np.array([run.stopping.tol for run in runs])

    def decays(costs: ArrayLike) -> np.ndarray:
        fitted = fit_decays(costs, trace.gap, tolerances)
        return np.where(summary.status == Status.DIVERGED, np.nan, fitted)

    never = {cost: np.full(len(runs), np.inf) for cost in costs_in(trace)}
    # Seeds that share a graph and a problem share their guarantee.
    keys = [(run_id.job, run.graph, run.problem) for run_id, run in zip(ids, runs, strict=True)]
    guarantees = {key: _guarantee(run) for key, run in dict(zip(keys, runs, strict=True)).items()}
    rates, *ends = np.array([guarantees[key] for key in keys]).T
    ranges = dict(zip(("theorem_rate_low", "theorem_rate_high"), ends, strict=True))
    edge_ends = None
    if edge_counts is not None:  # the engine counts only the edges of a small `Graph`
        edge_ends = np.array([cast(Graph, run.graph).edges for run in padded], np.uint8)
    return StoredRuns(
        seed=np.array([run_id.seed for run_id in ids]),
        status=np.asarray(summary.status),
        edges=np.array([run.graph.num_edges for run in runs]),
        max_degree=np.array([run.graph.max_degree for run in runs]),
        optimum=np.asarray(summary.optimum),
        rate=-np.expm1(-decays(trace.iteration)),
        time_rate=None if trace.time is None else decays(trace.time),
        guaranteed_rate=rates,
        details=summary.details | _scales(runs) | ({} if np.isnan(ends).all() else ranges),
        trace=trace,
        edge_ends=edge_ends,
        edge_counts=edge_counts,
        certified=summary.certified,
        first_error=summary.first_error,
        final_error=summary.final_error,
        budget=np.array([run.stopping.max_cost for run in runs], float),
        to_tol=summary.costs.get("to_tol", never),
        to_target=summary.costs.get("to_target", never),
        target_bound=summary.costs.get("target_bound", {}),
        rounded_up=np.zeros(len(runs)),
    )


def _guarantee(run: Run) -> tuple[float, ...]:
    """Returns the guaranteed rate and the ends of a theorem's range, or NaN where none holds."""
    # The theorems take wake-ups to be uniform, exchanges to arrive and constants to hold, on a
    # fixed, undirected graph.
    estimated = getattr(run.problem, "estimated", False)
    is_ideal = run.clock is None and not network_features(run.graph)
    if estimated or not is_ideal or run.graph.n > _MAX_NODES_BOUNDED:
        return (np.nan,) * 3
    ends = run.rule.rate_range(run.problem, run.graph) if has(run.rule, HasRateRange) else None
    return run.rule.guaranteed_rate(run.problem, run.graph), *(ends or (np.nan, np.nan))


def _scales(runs: Sequence[Run]) -> dict[str, np.ndarray]:
    """Returns the factor on each run's step, which a search may have chosen."""
    scales = [getattr(run.rule, "scale", None) for run in runs]
    is_number = isinstance(scales[0], np.ndarray) and scales[0].ndim == 0
    return {"scale": np.array(scales)} if is_number else {}
