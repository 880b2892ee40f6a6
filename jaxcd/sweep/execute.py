"""Running a plan's batches in this process."""

import itertools
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcd.analysis import fit_decay, fit_rate
from jaxcd.engine.batch import Program
from jaxcd.engine.run import Run, Status
from jaxcd.results.store import StoredRuns, write_runs
from jaxcd.sweep.plan import Group, Task
from jaxcd.sweep.progress import tracking
from jaxcd.sweep.settings import Setting

# Beyond this, the eigenvalue behind a guaranteed rate can take longer than the run.
_MOST_NODES_BOUNDED = 20_000


def execute(groups: Sequence[Group], settings: Sequence[Setting], folder: Path) -> dict[str, float]:
    """Run and store every batch. Returns the counts and times for the manifest."""
    began = time.perf_counter()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        programs = []
        for group in groups:
            example = group.pad(group.example)
            programs.append(
                Program(example, len(group.tasks), group.points, group.setting.batching)
            )
            programs[-1].compile(pool)
        for program in programs:
            program.wait()
    compiled = time.perf_counter()

    done = 0
    with tracking("Running", sum(len(group.tasks) for group in groups)) as show:
        for group, program in zip(groups, programs, strict=True):
            for tasks in group.batches(program.size):

                def report(fraction: float, before: int = done, size: int = len(tasks)) -> None:
                    show(before + fraction * size)

                run_batch(group, program, tasks, settings, folder, report)
                done += len(tasks)
    return {
        "programs": len(programs),
        "compile_seconds": round(compiled - began, 3),
        "run_seconds": round(time.perf_counter() - compiled, 3),
    }


def run_batch(
    group: Group,
    program: Program,
    tasks: Sequence[Task],
    settings: Sequence[Setting],
    folder: Path,
    report: Callable[[float], None],
) -> None:
    runs = [settings[task.job].run(task.seed) for task in tasks]
    outcome, trace = program.execute([group.pad(run) for run in runs], report)

    def rates(costs: Any, fit: Callable[..., float]) -> np.ndarray:
        fitted = [
            fit(cost, gap, float(run.tol))
            for run, cost, gap in zip(runs, costs, trace.gap, strict=True)
        ]
        return np.where(outcome.status == Status.DIVERGED, np.nan, fitted)

    scaled = hasattr(runs[0].rule, "scale")
    scales = {"scale": np.array([getattr(run.rule, "scale", 1) for run in runs])} if scaled else {}
    stored = StoredRuns(
        seed=np.array([task.seed for task in tasks]),
        status=np.asarray(outcome.status),
        edges=np.array([run.graph.num_edges for run in runs]),
        max_degree=np.array([run.graph.max_degree for run in runs]),
        optimum=np.asarray(outcome.optimum),
        rate=rates(trace.iteration, fit_rate),
        time_rate=None if trace.time is None else rates(trace.time, fit_decay),
        guaranteed_rate=np.array([_guarantee(run) for run in runs]),
        details=outcome.details | scales,
        trace=trace,
    )
    for job, members in itertools.groupby(range(len(tasks)), key=lambda lane: tasks[lane].job):
        write_runs(folder, job, jax.tree.map(lambda leaf, lanes=list(members): leaf[lanes], stored))


def _guarantee(run: Run) -> float:
    # The theorems take wake-ups to be uniform and exchanges to arrive.
    if run.clock is not None or run.graph.n > _MOST_NODES_BOUNDED:
        return np.nan
    return run.rule.guaranteed_rate(run.problem, run.graph)
