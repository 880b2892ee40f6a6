"""Replaces the stored runs that this release would make differently, and keeps a copy of them."""

import dataclasses
import itertools
import shutil
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path

import jax
import numpy as np

from jaxcd.analysis.runs import StoredRuns
from jaxcd.engine import loop
from jaxcd.engine.trace import Status
from jaxcd.errors import InputNotice
from jaxcd.results import store
from jaxcd.results.records import JobRecord
from jaxcd.sweep.setting import Setting

# The reasons for which a job is run again.
OLD_PROTOCOL = "an earlier release stopped, charged or tuned them in another way"
UNVERIFIED_CODE = "it cannot be told whether your code still computes the same"


def under_current_protocol(runs: StoredRuns, setting: Setting) -> StoredRuns | None:
    """Returns old runs of a fixed number of steps as this release would store them.

    The result is the same object if nothing differs, and None if the runs must be made again.
    """
    run = setting.run(int(runs.seed[0]))
    if getattr(run.rule, "optimizer", None) is not None:  # its random numbers may have changed
        return None
    first = jax.device_get(jax.jit(loop.start)(run))
    # A run may have been called diverged only because its first gap was tiny.
    is_within_bound = runs.trace.gap[:, -1] <= first.stopping.diverged_above
    if np.any(is_within_bound & (runs.status == Status.DIVERGED)):
        return None
    if first.solution.is_nonconvex:
        return None
    start = {name: float(getattr(first.record, name)) for name in ("gradients", "samples")}
    if np.all(runs.trace.gradients[:, 0] == start["gradients"]):
        return runs
    return store.with_start_costs(runs, start)


@dataclasses.dataclass
class OutdatedRuns:
    """The jobs of a resumed sweep whose stored results cannot stay as they are.

    Attributes:
        rerun: Why each job is run again.
        corrected: The runs that take the place of each job's stored ones.
        restarted: The jobs whose unfinished runs have only an earlier protocol's checkpoint.
    """

    rerun: dict[int, str] = dataclasses.field(default_factory=dict)
    corrected: dict[int, StoredRuns] = dataclasses.field(default_factory=dict)
    restarted: Collection[int] = ()

    def replace_in(self, folder: Path, jobs: Sequence[JobRecord]) -> None:
        """Copies the sweep aside with a notice, and then deletes or rewrites these jobs' runs."""
        if not (self.rerun or self.corrected or self.restarted):
            return
        copy = _copy_aside(folder)

        def notify(affected: Collection[int], text: str) -> None:
            if rules := ", ".join(dict.fromkeys(jobs[job].rule for job in affected)):
                message = f"{text.format(rules)}; the old results are kept in {copy}"
                warnings.warn(message, InputNotice, stacklevel=1)

        for reason in dict.fromkeys(self.rerun.values()):
            affected = [job for job, own in self.rerun.items() if own == reason]
            notify(affected, f"rerunning the stored runs of {{}}, since {reason}")
        notify(self.corrected, "the stored runs of {} are now charged for their start")
        text = "the unfinished runs of {} start again, as an earlier release saved them"
        notify(self.restarted, text)
        for job in (*self.rerun, *self.corrected):
            for path in store.run_files(folder, job):
                path.unlink()
        for job, runs in self.corrected.items():
            store.write_runs(folder, job, runs)


def _copy_aside(folder: Path) -> Path:
    """Returns a new folder with a whole copy of the sweep, which `jaxcd.load` opens."""
    copies = (folder / store.SUPERSEDED / str(number) for number in itertools.count(1))
    copy = next(path for path in copies if not path.exists())
    copy.mkdir(parents=True)
    for path in folder.iterdir():
        if path.name.isdigit() or path.name in (store.MANIFEST, store.CHECKPOINTS, *store.REPORTS):
            (shutil.copytree if path.is_dir() else shutil.copy2)(path, copy / path.name)
    return copy
