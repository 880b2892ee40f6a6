"""Opening an output folder."""

import dataclasses
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcd.engine.trace import Trace
from jaxcd.files import PathLike
from jaxcd.results import store, tables
from jaxcd.results.merging import Contents, merge

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, repr=False)
class Sweep:
    """The results of a sweep. The tables' `job` column is the key of the dictionaries.

    Attributes:
        summary: A row per setting, as in `summary.csv`.
        runs: A row per run, as in `runs.csv`.
        traces: Each job's records, as NumPy arrays of shape (runs, records), in order of seed.
        details: What each job's problem reports at the end, such as `mean_theta`, a row a run.
        edges: For graphs of up to 100 nodes, the ends of each run's edges, as (runs, edges, 2).
            A run with fewer edges than others of its job has rows of zeros.
        edge_counts: How many steps of each run chose each of those edges, as (runs, edges).
        manifest: The contents of `manifest.json`.
    """

    summary: "pd.DataFrame"
    runs: "pd.DataFrame"
    traces: dict[int, Trace]
    details: dict[int, dict[str, np.ndarray]]
    edges: dict[int, np.ndarray]
    edge_counts: dict[int, np.ndarray]
    manifest: dict[str, Any]
    _stored: dict[int, store.StoredRuns] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def curves(self) -> "pd.DataFrame":
        """A row per record of every run: its setting, `seed`, costs so far and errors."""
        return tables.curves_table(self.manifest["jobs"], self._stored)

    def __repr__(self) -> str:
        return f"<Sweep of {len(self.summary)} settings and {len(self.runs)} runs>"


def load(folder: PathLike, *others: PathLike) -> Sweep:
    """Open the output folder of a sweep. An unfinished one gives the runs that are done.

    Several folders give one sweep, in which equal settings pool their seeds.
    """
    folders = {str(each): _read(Path(each).expanduser()) for each in (folder, *others)}
    manifest, stored = merge(folders) if others else folders[str(folder)]

    def by_job(name: str) -> dict[int, Any]:
        found = {job: getattr(runs, name) for job, runs in stored.items()}
        return {job: value for job, value in found.items() if value is not None}

    return Sweep(
        summary=tables.summary_table(manifest["jobs"], stored),
        runs=tables.runs_table(manifest["jobs"], stored),
        traces=by_job("trace"),
        details=by_job("details"),
        edges=by_job("edge_ends"),
        edge_counts=by_job("edge_counts"),
        manifest=manifest,
        _stored=stored,
    )


def _read(folder: Path) -> Contents:
    manifest = store.read_manifest(folder)
    found = {index: store.read_runs(folder, index) for index in range(len(manifest["jobs"]))}
    return Contents(manifest, {index: runs for index, runs in found.items() if runs is not None})
