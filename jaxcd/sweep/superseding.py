"""Replacing the stored runs that this release would make differently, and keeping their files."""

import itertools
import shutil
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path

import jax
import numpy as np

from jaxcd.engine import loop
from jaxcd.engine.trace import Status
from jaxcd.errors import InputNotice
from jaxcd.results import store
from jaxcd.results.store import StoredRuns
from jaxcd.sweep.setting import Setting

OUTDATED = "an earlier release stopped, charged or tuned them in another way"
UNVERIFIED = "it cannot be told whether your code still computes the same"


def under_current_protocol(runs: StoredRuns, setting: Setting) -> StoredRuns | None:
    """Returns an old job's runs of a number of steps as this release would store them.

    The result is the same object if nothing differs, and None if the runs must be made again.
    """
    run = setting.run(int(runs.seed[0]))
    if getattr(run.rule, "optimizer", None) is not None:  # its random numbers may have changed
        return None
    first = jax.device_get(jax.jit(loop.start)(run))
    # A run may have been called diverged only because its first gap was tiny.
    is_excused = runs.trace.gap[:, -1] <= first.stopping.diverged_above
    if np.any(is_excused & (runs.status == Status.DIVERGED)):
        return None
    if first.solution.is_nonconvex:
        return None
    start = {name: float(getattr(first.record, name)) for name in ("gradients", "samples")}
    if np.all(runs.trace.gradients[:, 0] == start["gradients"]):
        return runs
    return store.with_start_costs(runs, start)


def supersede(
    folder: Path,
    rerun: Mapping[int, str],
    corrected: Mapping[int, StoredRuns],
    restarted: Collection[int],
    names: list[str],
) -> None:
    """Copies the sweep aside, and then drops the runs of some jobs and rewrites those of others.

    Args:
        folder: The sweep's folder.
        rerun: Why each job is run again.
        corrected: The runs that take the place of each job's stored ones.
        restarted: The jobs whose checkpoints will be dropped.
        names: Each job's rule.
    """
    if not (rerun or corrected or restarted):
        return
    copy = _copy_aside(folder)

    def notice(jobs: Collection[int], what: str) -> None:
        rules = ", ".join(dict.fromkeys(names[job] for job in jobs))
        warnings.warn(what.format(rules) + f"; the old results are kept in {copy}", InputNotice, 1)

    for reason in dict.fromkeys(rerun.values()):
        jobs = [job for job in rerun if rerun[job] == reason]
        notice(jobs, f"rerunning the stored runs of {{}}, since {reason}")
    if corrected:
        notice(corrected, "the stored runs of {} are now charged for their start")
    if restarted:
        notice(restarted, "the unfinished runs of {} start again, as an earlier release saved them")
    for job in (*rerun, *corrected):
        for path in store.run_files(folder, job):
            path.unlink()
        if job in corrected:
            store.write_runs(folder, job, corrected[job])


def _copy_aside(folder: Path) -> Path:
    """Returns a new folder with a whole copy of the sweep, which `jaxcd.load` opens."""
    copies = (folder / store.SUPERSEDED / str(number) for number in itertools.count(1))
    copy = next(path for path in copies if not path.exists())
    copy.mkdir(parents=True)
    for path in folder.iterdir():
        if path.name.isdigit() or path.name in (store.MANIFEST, store.CHECKPOINTS, *store.REPORTS):
            (shutil.copytree if path.is_dir() else shutil.copy2)(path, copy / path.name)
    return copy
