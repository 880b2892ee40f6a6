"""Sets up JAX for this process, which is the command's own, and runs its jobs as a sweep."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax

from jaxcd._xla import compile_cache
from jaxcd._xla.cores import allow_blocking_calls
from jaxcd.cli import reporter
from jaxcd.cli.config.job import Job, swept_keys
from jaxcd.cli.config.overrides import in_file
from jaxcd.cli.settings import CONTROLS, settings_of
from jaxcd.errors import ArgumentError, InputError, require_flag
from jaxcd.results import store
from jaxcd.results.records import ExperimentRecord, JobRecord
from jaxcd.sweep.cluster.queues import queue_for
from jaxcd.sweep.launch import Controls, launch
from jaxcd.sweep.plan import Failure


class JobsFailedError(Exception):
    """Some jobs failed, and the others' results are stored. Each argument is a line to print."""


def run_jobs(jobs: Sequence[Job]) -> None:
    """Runs the jobs, stores their results, and writes the report."""
    for key in swept_keys(jobs):
        if key.split(".")[0] in CONTROLS:
            raise InputError(f"{key} cannot be swept: give one value, in quotes if it has a comma")
    command, preset = os.environ.get("JAXCD_COMMAND", ""), _experiment(jobs[0])
    try:
        controls, settings = _set_up(jobs[0].config), settings_of(jobs)
        with launch(
            settings, controls, command=command, experiment=preset, while_compiling=reporter.warm_up
        ) as (folder, failures):
            reporter.publish(folder)
    except ArgumentError as error:  # name the user's file, if the value came from one
        files = (job.files.get(error.key) for job in jobs if job.value(error.key) == error.value)
        raise InputError(in_file(next(files, None), str(error))) from None
    if failures:
        records = store.read_manifest(folder).jobs
        raise JobsFailedError(*(_describe(folder, each, records[each.job]) for each in failures))


def _set_up(config: dict[str, Any]) -> Controls:
    """Configures JAX, and returns where and how the sweep runs."""
    options = dict(config["cluster"])
    queue = queue_for(options.pop("_executor_"), options)
    if queue:  # leave the GPUs to the workers
        jax.config.update("jax_platforms", "cpu")
    allow_blocking_calls()
    require_flag("compile_cache", config["compile_cache"])
    compile_cache.configure(config["compile_cache"])
    jax.config.update("jax_enable_x64", True)  # float32 runs keep 64-bit counters
    out = None if config["out"] is None else Path(str(config["out"])).expanduser()
    hint = "go on by adding resume=true {out}"
    return Controls(out, config["resume"], config["checkpoint_seconds"], queue, hint)


def _experiment(job: Job) -> ExperimentRecord | None:
    """Returns the manifest's description of the experiment, if the command has one."""
    if "experiment" not in job.choices and "experiment" not in job.config:
        return None
    name = Path(job.choices.get("experiment", "experiment")).name
    name = name.removesuffix(".yaml").removesuffix(".yml")
    defaults = {"name": name, "title": name, "figure": {}}
    return ExperimentRecord.from_json(defaults | job.config.get("experiment", {}))


def _describe(folder: Path, failure: Failure, job: JobRecord) -> str:
    name = " ".join(f"{key}={value}" for key, value in job.swept.items())
    details = folder / str(failure.job) / "error.txt"
    return f"job {failure.job}{f' ({name})' if name else ''} failed: {failure.error}; see {details}"
