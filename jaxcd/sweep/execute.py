"""Running a plan's batches in this process."""

import dataclasses
import itertools
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcd._xla.cores import count_cores
from jaxcd.analysis.costs import costs_in
from jaxcd.analysis.rates import fit_decays
from jaxcd.engine.batch import BatchTooLarge, Finished, Program, Snapshot
from jaxcd.engine.run import Run
from jaxcd.engine.trace import Status
from jaxcd.networks.model import network_features
from jaxcd.protocol.abilities import HasRateRange, has
from jaxcd.results.store import StoredRuns, write_runs
from jaxcd.sweep.checkpoints import Saver, read_snapshot
from jaxcd.sweep.plan import Failure, Group, Runs, Task
from jaxcd.sweep.progress import tracking

# Beyond this, the eigenvalue behind a guaranteed rate can take longer than the run.
_MOST_NODES_BOUNDED = 20_000


@dataclasses.dataclass
class Tally:
    """What running some groups took, and which jobs failed."""

    programs: int = 0
    compile_seconds: float = 0.0
    run_seconds: float = 0.0
    failures: list[Failure] = dataclasses.field(default_factory=list)

    def add(self, other: "Tally") -> None:
        self.programs += other.programs
        self.compile_seconds += other.compile_seconds
        self.run_seconds += other.run_seconds
        self.failures += other.failures

    def fail(self, group: Group, error: Exception) -> None:
        self.failures += [Failure.of(job, error) for job in {task.job for task in group.tasks}]


def execute(
    groups: Sequence[Group],
    runs: Runs,
    folder: Path,
    saver: Saver,
    while_compiling: Callable[[], None] = lambda: None,
) -> Tally:
    """Run and store every batch. A job that fails costs the others nothing."""
    tally, began = Tally(), time.perf_counter()
    programs = compile_all(groups, runs, tally, while_compiling)
    tally.programs, tally.compile_seconds = len(programs), time.perf_counter() - began

    def run_batch(batch: Group, program: Program, before: int) -> None:
        def observe(fraction: float, snapshot: Callable[[], Snapshot]) -> None:
            saver.offer(batch, snapshot)
            show(before + fraction * len(batch.tasks))

        try:
            with saver.guarding(batch):
                built = [runs[task] for task in batch.tasks]
                padded = runs.padded(built, batch.widest)
                points = runs.settings[batch.tasks[0].job].options.points(built[0].stopping)
                finished = program.execute(padded, points, observe, _starting_point(batch, program))
                _store(folder, batch.tasks, _measure(batch.tasks, built, padded, finished))
        except BatchTooLarge:
            for part in batch.split(program.size):
                run_batch(part, program, before)
                before += len(part.tasks)
        except OSError:  # a full disk would fail every later batch too
            raise
        except Exception as error:
            jobs = [list(own) for _, own in itertools.groupby(batch.tasks, lambda task: task.job)]
            if len(jobs) == 1:
                tally.fail(batch, error)
                return
            for tasks in jobs:  # find out which job it was
                run_batch(batch._replace(tasks=tasks), program, before)
                before += len(tasks)

    done, total = 0, sum(len(group.tasks) for group, _ in programs)
    for group, program in programs:
        names = dict.fromkeys(runs.settings[task.job].name for task in group.tasks)
        if reason := program.placement.reason:
            print(f"{', '.join(names)}: {reason}", file=sys.stderr)
        after = total - done - len(group.tasks)
        what = f"Running {', '.join(names)}" + f" (then {after} more runs)" * (after > 0)
        with tracking(what, len(group.tasks)) as show:
            for place, batch in enumerate(group.split(program.size)):
                run_batch(batch, program, place * program.size)
        done += len(group.tasks)
    tally.run_seconds = time.perf_counter() - began - tally.compile_seconds
    return tally


def compile_all(
    groups: Sequence[Group], runs: Runs, tally: Tally, meanwhile: Callable[[], None]
) -> list[tuple[Group, Program]]:
    """The groups that compile, side by side, with their programs. The others fail in `tally`."""
    started, ready = [], []
    pool = ThreadPoolExecutor(count_cores())
    try:
        for group in groups:
            try:
                program = runs.program(group)
                program.compile(pool)
                started.append((group, program))
            except Exception as error:  # tracing runs users' code, which can raise anything
                tally.fail(group, error)
        meanwhile()
        for group, program in started:
            try:
                program.wait()
                ready.append((group, program))
            except Exception as error:
                tally.fail(group, error)
    finally:
        pool.shutdown(cancel_futures=True)
    return ready


def _starting_point(batch: Group, program: Program) -> Snapshot | None:
    snapshot = read_snapshot(batch)
    if snapshot is None:
        return None
    if program.accepts(snapshot):
        records = snapshot.trace[0].shape[1]
        print(f"{len(batch.tasks)} runs go on from record {records}", file=sys.stderr)
        return snapshot
    warnings.warn(f"{batch.checkpoint} is of another release; its runs start again", stacklevel=1)
    return None


def _measure(
    tasks: Sequence[Task], runs: Sequence[Run], padded: Sequence[Any], finished: Finished
) -> StoredRuns:
    outcome: Any = finished.outcome
    _, trace, edge_counts = finished
    tolerances = np.array([run.stopping.tol for run in runs])

    def decays(costs: Any) -> np.ndarray:
        fitted = fit_decays(costs, trace.gap, tolerances)
        return np.where(outcome.status == Status.DIVERGED, np.nan, fitted)

    never = {cost: np.full(len(runs), np.inf) for cost in costs_in(trace)}
    rates, *ends = _guarantees(tasks, runs).T
    ranges = dict(zip(("theorem_rate_low", "theorem_rate_high"), ends, strict=True))
    counted = edge_counts is not None
    return StoredRuns(
        seed=np.array([task.seed for task in tasks]),
        status=np.asarray(outcome.status),
        edges=np.array([run.graph.num_edges for run in runs]),
        max_degree=np.array([run.graph.max_degree for run in runs]),
        optimum=np.asarray(outcome.optimum),
        rate=-np.expm1(-decays(trace.iteration)),
        time_rate=None if trace.time is None else decays(trace.time),
        guaranteed_rate=rates,
        details=outcome.details | _scales(runs) | ({} if np.isnan(ends).all() else ranges),
        trace=trace,
        edge_ends=np.array([run.graph.edges for run in padded], np.uint8) if counted else None,
        edge_counts=edge_counts,
        certified=outcome.certified,
        first_error=outcome.first_error,
        final_error=outcome.final_error,
        budget=np.array([run.stopping.cost_limit for run in runs], float),
        to_tol=outcome.costs.get("to_tol", never),
        to_target=outcome.costs.get("to_target", never),
        target_bound=outcome.costs.get("target_bound", {}),
        rounded_up=np.zeros(len(runs)),
    )


def _store(folder: Path, tasks: Sequence[Task], stored: StoredRuns) -> None:
    for job, members in itertools.groupby(range(len(tasks)), key=lambda lane: tasks[lane].job):
        write_runs(folder, job, jax.tree.map(lambda leaf, lanes=list(members): leaf[lanes], stored))


def _guarantees(tasks: Sequence[Task], runs: Sequence[Run]) -> np.ndarray:
    """Computed once for the seeds of a job that share their graph and problem."""
    keys = [(task.job, run.graph, run.problem) for task, run in zip(tasks, runs, strict=True)]
    rates = {key: _guarantee(run) for key, run in dict(zip(keys, runs, strict=True)).items()}
    return np.array([rates[key] for key in keys])


def _guarantee(run: Run) -> tuple[float, ...]:
    """The guaranteed rate, and the ends of a theorem's range."""
    # The theorems take wake-ups to be uniform, exchanges to arrive and constants to hold, on a
    # fixed, undirected graph.
    estimated = getattr(run.problem, "estimated", False)
    is_ideal = run.clock is None and not network_features(run.graph)
    if estimated or not is_ideal or run.graph.n > _MOST_NODES_BOUNDED:
        return (np.nan,) * 3
    ends = run.rule.rate_range(run.problem, run.graph) if has(run.rule, HasRateRange) else None
    return run.rule.guaranteed_rate(run.problem, run.graph), *(ends or (np.nan, np.nan))


def _scales(runs: Sequence[Run]) -> dict[str, np.ndarray]:
    """The factor on each run's step, which a search may have chosen."""
    scales = [getattr(run.rule, "scale", None) for run in runs]
    is_number = isinstance(scales[0], np.ndarray) and scales[0].ndim == 0
    return {"scale": np.array(scales)} if is_number else {}
