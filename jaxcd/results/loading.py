"""A stored sweep in memory, and `load`, which reads it from its folder."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcd.analysis.runs import StoredRuns
from jaxcd.engine.trace import Trace
from jaxcd.files import PathLike
from jaxcd.results import store, tables
from jaxcd.results.merging import merge
from jaxcd.results.records import JobRecord, Manifest

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, repr=False)
class StoredSweep:
    """The results of a sweep. The tables' `job` column is the key of the dictionaries.

    Attributes:
        summary: A row per setting, as in `summary.csv`.
        runs: A row per run, as in `runs.csv`.
        traces: Each job's records, as NumPy arrays of shape (runs, records), in order of seed.
        details: What each job's problem reports at the end, such as `mean_theta`, a row per run.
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
    _stored: Mapping[int, StoredRuns] = dataclasses.field(default_factory=dict)

    @cached_property
    def metadata(self) -> Manifest:
        """The manifest, as typed records."""
        return Manifest.from_json(self.manifest)

    @property
    def jobs(self) -> Sequence[JobRecord]:
        """The record of every job, including those without finished runs."""
        return self.metadata.jobs

    @property
    def stored_runs(self) -> Mapping[int, StoredRuns]:
        """All the arrays of each job that has finished runs."""
        return self._stored

    @cached_property
    def curves(self) -> "pd.DataFrame":
        """A row per record of every run: its setting, `seed`, costs so far and errors."""
        return tables.curves_table(self.jobs, self._stored)

    def __repr__(self) -> str:
        return f"<Sweep of {len(self.summary)} settings and {len(self.runs)} runs>"


def sweep_of(manifest: Manifest, stored: Mapping[int, StoredRuns]) -> StoredSweep:
    """Returns the sweep that has these runs, with its tables."""

    def by_job(name: str) -> dict[int, Any]:
        found = {job: getattr(runs, name) for job, runs in stored.items()}
        return {job: value for job, value in found.items() if value is not None}

    return StoredSweep(
        summary=tables.summary_table(manifest.jobs, stored),
        runs=tables.runs_table(manifest.jobs, stored),
        traces=by_job("trace"),
        details=by_job("details"),
        edges=by_job("edge_ends"),
        edge_counts=by_job("edge_counts"),
        manifest=manifest.to_json(),
        _stored=stored,
    )


def load(folder: PathLike, *others: PathLike) -> StoredSweep:
    """Opens the output folder of a sweep. An unfinished one gives the runs that are done.

    Several folders give one sweep, in which equal settings pool their seeds.
    """
    folders = {str(each): store.read_sweep(Path(each).expanduser()) for each in (folder, *others)}
    return sweep_of(*(merge(folders) if others else folders[str(folder)]))
