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

    Everything else is computed from the two fields when it is first read.

    Attributes:
        metadata: The manifest, as typed records.
        stored_runs: The arrays of each job that has finished runs.
    """

    metadata: Manifest
    stored_runs: Mapping[int, StoredRuns]

    @property
    def jobs(self) -> Sequence[JobRecord]:
        """The record of every job, including those without finished runs."""
        return self.metadata.jobs

    @cached_property
    def manifest(self) -> dict[str, Any]:
        """The contents of `manifest.json`."""
        return self.metadata.to_json()

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """A row per setting, as in `summary.csv`."""
        return tables.summary_table(self.jobs, self.stored_runs)

    @cached_property
    def runs(self) -> "pd.DataFrame":
        """A row per run, as in `runs.csv`."""
        return tables.runs_table(self.jobs, self.stored_runs)

    @cached_property
    def curves(self) -> "pd.DataFrame":
        """A row per record of every run: its setting, `seed`, costs so far and errors."""
        return tables.curves_table(self.jobs, self.stored_runs)

    @cached_property
    def traces(self) -> dict[int, Trace]:
        """Each job's records, as NumPy arrays of shape (runs, records), in order of seed."""
        return {job: runs.trace for job, runs in self.stored_runs.items()}

    @cached_property
    def details(self) -> dict[int, dict[str, np.ndarray]]:
        """What each job's problem reports at the end, such as `mean_theta`, with a row per run."""
        return {job: runs.details for job, runs in self.stored_runs.items()}

    @cached_property
    def edges(self) -> dict[int, np.ndarray]:
        """For graphs of up to 100 nodes, the ends of each run's edges, as (runs, edges, 2).

        A run with fewer edges than others of its job has rows of zeros.
        """
        stored = self.stored_runs.items()
        return {job: runs.edge_ends for job, runs in stored if runs.edge_ends is not None}

    @cached_property
    def edge_counts(self) -> dict[int, np.ndarray]:
        """How many steps of each run chose each of its `edges`, as (runs, edges)."""
        stored = self.stored_runs.items()
        return {job: runs.edge_counts for job, runs in stored if runs.edge_counts is not None}

    def __repr__(self) -> str:
        return f"<Sweep of {len(self.summary)} settings and {len(self.runs)} runs>"


def load(folder: PathLike, *others: PathLike) -> StoredSweep:
    """Opens the output folder of a sweep. An unfinished one gives the runs that are done.

    Several folders give one sweep, in which equal settings pool their seeds.
    """
    folders = {str(each): store.read_sweep(Path(each).expanduser()) for each in (folder, *others)}
    return StoredSweep(*(merge(folders) if others else folders[str(folder)]))
