"""Running a plan's batches in this process."""

import itertools
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np

from jaxcd.analysis import fit_rate
from jaxcd.engine.batch import Program
from jaxcd.engine.driver import Status
from jaxcd.results.store import StoredRuns, write_runs
from jaxcd.sweep.plan import Group, Task
from jaxcd.sweep.progress import tracking
from jaxcd.sweep.settings import Setting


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
    rates = [
        np.nan if status == Status.DIVERGED else fit_rate(iteration, gap, float(run.tol))
        for run, status, iteration, gap in zip(
            runs, outcome.status, trace.iteration, trace.gap, strict=True
        )
    ]
    with np.errstate(invalid="ignore", over="ignore"):  # diverged runs
        mean_theta = np.mean(np.asarray(outcome.theta), axis=1)
    stored = StoredRuns(
        seed=np.array([task.seed for task in tasks]),
        status=np.asarray(outcome.status),
        edges=np.array([run.graph.num_edges for run in runs]),
        max_degree=np.array([run.graph.max_degree for run in runs]),
        optimum=np.asarray(outcome.optimum),
        rate=np.array(rates),
        mean_theta=mean_theta,
        trace=trace,
    )
    for job, members in itertools.groupby(range(len(tasks)), key=lambda lane: tasks[lane].job):
        write_runs(folder, job, jax.tree.map(lambda leaf, lanes=list(members): leaf[lanes], stored))
