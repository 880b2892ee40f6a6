"""Spreading a plan's batches over workers, which write into the one output folder."""

import pickle
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxcd.errors import InputError
from jaxcd.results import store
from jaxcd.sweep.cluster.queues import Handle, Queue, Slurm, queued_in_slurm
from jaxcd.sweep.cluster.worker import Worker
from jaxcd.sweep.execute import Tally
from jaxcd.sweep.plan import Failure, Group, Runs
from jaxcd.sweep.progress import tracking

_QUEUED = "slurm_tasks.txt"
# A shared file system may show a task's result some time after the task has ended.
_PATIENCE_PAUSES = 3


def require_no_queued_tasks(folder: Path) -> None:
    """Slurm's tasks outlive the command, and hold no lock while they wait."""
    record = folder / store.CLUSTER / _QUEUED
    if record.exists() and (left := set(record.read_text().split()) & (queued_in_slurm() or set())):
        arrays = " ".join(sorted({task.partition("_")[0] for task in left}))
        raise InputError(
            f"{folder} is in use by Slurm tasks: wait for them, or run scancel {arrays}"
        )


def distribute(
    queue: Queue,
    groups: Sequence[Group],
    runs: Runs,
    folder: Path,
    entries: Sequence[Mapping[str, Any]],
    checkpoint_seconds: float,
) -> tuple[Tally, dict[str, Any] | None]:
    """Run a task per batch and wait. Returns the tasks' sums, and the device that they had."""
    import cloudpickle

    tally, device, logs = Tally(), None, folder.resolve() / store.CLUSTER

    def worker(batch: Group) -> Worker:
        needed = sorted({task.job for task in batch.tasks + batch.widest})
        packed = cloudpickle.dumps({job: runs.settings[job] for job in needed})
        courses = {job: runs.courses[job] for job in needed}
        inputs = {job: entries[job]["inputs"] for job in needed}
        return Worker(
            batch,
            packed,
            courses,
            inputs,
            folder.resolve(),
            checkpoint_seconds,
            queue.cpus,
            queue.gpus,
        )

    waiting = [worker(batch) for batch in _batches(queue, groups, runs, tally)]
    running: dict[Handle, Group] = {}
    absences: dict[Handle, int] = {}
    done, began = 0, time.monotonic()
    try:
        with tracking("Running", sum(len(each.batch.tasks) for each in waiting)) as show:
            while waiting or running:
                if waiting and (started := queue.submit(waiting, running, logs)):
                    running |= {handle: waiting.pop(0).batch for handle in started}
                    if isinstance(queue, Slurm):
                        _announce(started, logs)
                time.sleep(min(queue.longest_pause, 1 + (time.monotonic() - began) / 20))
                for handle in set(running).difference(queue.alive(running)):
                    absences[handle] = absences.get(handle, 0) + 1
                    if handle.paths.result_pickle.exists() or absences[handle] >= _PATIENCE_PAUSES:
                        batch = running.pop(handle)
                        device = _collect(handle, batch, tally) or device
                        done += len(batch.tasks)
                        show(done)
    except BaseException:
        queue.cancel(running)
        raise
    for spent in logs.glob("*.pkl"):
        spent.unlink()
    return tally, device


def _batches(queue: Queue, groups: Sequence[Group], runs: Runs, tally: Tally) -> list[Group]:
    batches: list[Group] = []
    for group in groups:
        try:
            size = len(group.tasks) if group.checkpoint else queue.runs_per_task
            batches += group.split(size or runs.program(group).size)
        except Exception as error:  # sizing traces users' code, which can raise anything
            tally.fail(group, error)
    return batches


def _announce(started: Sequence[Handle], logs: Path) -> None:
    store.write_text(logs / _QUEUED, "\n".join(handle.job_id for handle in started))
    array = started[0].job_id.partition("_")[0]
    print(f"Submitted Slurm job {array}; tasks: {len(started)}; logs: {logs}", file=sys.stderr)


def _collect(handle: Handle, batch: Group, tally: Tally) -> dict[str, Any] | None:
    """Add a task that has ended to the tally. Returns its device if it got to the end."""
    try:
        verdict, result = pickle.loads(handle.paths.result_pickle.read_bytes())
    except (OSError, EOFError, pickle.UnpicklingError):
        verdict, result = "error", f"task {handle.job_id} was killed or cancelled"
    if verdict == "error":
        line, details = result.strip().splitlines()[-1], f"{result}\nLog: {handle.paths.stdout}\n"
        tally.failures += [
            Failure(job, line, details) for job in {task.job for task in batch.tasks}
        ]
        return None
    own, device = result
    tally.add(own)
    return device
