"""Opening an output folder."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcd.engine.run import Trace
from jaxcd.files import PathLike
from jaxcd.results import store, tables

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, repr=False)
class Sweep:
    """The results of a sweep. The tables' `job` column is the key of `traces` and `details`.

    Attributes:
        summary: A row per setting, as in `summary.csv`.
        runs: A row per run, as in `runs.csv`.
        traces: Each job's records, as NumPy arrays of shape (runs, records), in order of seed.
        details: What each job's problem reports at the end, such as `mean_theta`, a row a run.
        manifest: The contents of `manifest.json`.
    """

    summary: "pd.DataFrame"
    runs: "pd.DataFrame"
    traces: dict[int, Trace]
    details: dict[int, dict[str, np.ndarray]]
    manifest: dict[str, Any]

    def __repr__(self) -> str:
        return f"<Sweep of {len(self.summary)} settings and {len(self.runs)} runs>"


def load(folder: PathLike) -> Sweep:
    """Open the output folder of a sweep. An unfinished one gives the runs that are done."""
    path = Path(folder).expanduser()
    manifest = store.read_manifest(path)
    jobs = manifest["jobs"]
    found = {index: store.read_runs(path, index) for index in range(len(jobs))}
    stored = {index: runs for index, runs in found.items() if runs is not None}
    return Sweep(
        summary=tables.summary_table(jobs, stored),
        runs=tables.runs_table(jobs, stored),
        traces={index: runs.trace for index, runs in stored.items()},
        details={index: runs.details for index, runs in stored.items()},
        manifest=manifest,
    )
