"""Spreads batches over workers, which write into the one output folder."""

import pickle
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from jaxcd.errors import InputError
from jaxcd.results import store
from jaxcd.results.records import JobRecord
from jaxcd.sweep.cluster.queues import Handle, Queue, SlurmQueue, queued_in_slurm
from jaxcd.sweep.cluster.worker import Worker
from jaxcd.sweep.execute import ExecutionStats
from jaxcd.sweep.plan import Failure, RunBuilder, RunGroup
from jaxcd.sweep.progress import tracking

_QUEUED = "slurm_tasks.txt"
# A shared file system may show a task's result some time after the task has ended.
_PATIENCE_PAUSES = 3


def require_no_queued_tasks(folder: Path) -> None:
    """Refuses a folder with queued Slurm tasks, which outlive their command and hold no lock."""
    record = folder / store.CLUSTER / _QUEUED
    if record.exists() and (left := set(record.read_text().split()) & (queued_in_slurm() or set())):
        arrays = " ".join(sorted({task.partition("_")[0] for task in left}))
        raise InputError(
            f"{folder} is in use by Slurm tasks: wait for them, or run scancel {arrays}"
        )


def distribute(
    queue: Queue,
    groups: Sequence[RunGroup],
    builder: RunBuilder,
    folder: Path,
    jobs: Sequence[JobRecord],
    checkpoint_seconds: float,
) -> ExecutionStats:
    """Submits a task for each batch, waits for all of them, and returns their summed work."""
    import cloudpickle

    stats, logs = ExecutionStats(), folder.resolve() / store.CLUSTER

    def worker(batch: RunGroup) -> Worker:
        needed = sorted({job for job, _ in batch.ids + batch.widest})
        return Worker(
            batch,
            cloudpickle.dumps({job: builder.settings[job] for job in needed}),
            {job: builder.knobs.get(job, {}) for job in needed},
            {run: builder.leader_costs[run] for run in builder.leader_costs.keys() & batch.ids},
            {job: jobs[job].inputs for job in needed},
            folder.resolve(),
            checkpoint_seconds,
            queue.cpus,
            queue.gpus,
        )

    waiting = [worker(batch) for batch in _batches(queue, groups, builder, stats)]
    running: dict[Handle, RunGroup] = {}
    absences: dict[Handle, int] = {}
    done, began = 0, time.monotonic()
    try:
        with tracking("Running", sum(len(each.batch.ids) for each in waiting)) as show:
            while waiting or running:
                if waiting and (started := queue.submit(waiting, running, logs)):
                    running |= {handle: waiting.pop(0).batch for handle in started}
                    if isinstance(queue, SlurmQueue):
                        _announce(started, logs)
                time.sleep(min(queue.longest_pause, 1 + (time.monotonic() - began) / 20))
                for handle in set(running).difference(queue.alive(running)):
                    absences[handle] = absences.get(handle, 0) + 1
                    if handle.paths.result_pickle.exists() or absences[handle] >= _PATIENCE_PAUSES:
                        batch = running.pop(handle)
                        stats.add(_result_of(handle, batch))
                        done += len(batch.ids)
                        show(done)
    except BaseException:
        queue.cancel(running)
        raise
    for spent in logs.glob("*.pkl"):
        spent.unlink()
    return stats


def _batches(
    queue: Queue, groups: Sequence[RunGroup], builder: RunBuilder, stats: ExecutionStats
) -> list[RunGroup]:
    """Splits the groups into one batch for each task. A checkpoint's runs stay together."""
    batches: list[RunGroup] = []
    for group in groups:
        try:
            size = len(group.ids) if group.checkpoint else queue.runs_per_task
            batches += group.split(size or builder.program(group).size)
        except Exception as error:  # sizing traces users' code, which can raise anything
            stats.fail(group, error)
    return batches


def _announce(started: Sequence[Handle], logs: Path) -> None:
    """Records the submitted tasks for `require_no_queued_tasks`, and prints where they log."""
    store.write_text(logs / _QUEUED, "\n".join(handle.job_id for handle in started))
    array = started[0].job_id.partition("_")[0]
    print(f"Submitted Slurm job {array}; tasks: {len(started)}; logs: {logs}", file=sys.stderr)


def _result_of(handle: Handle, batch: RunGroup) -> ExecutionStats:
    """Returns what an ended task did. If it crashed or was killed, all of its jobs have failed."""
    try:
        status, result = pickle.loads(handle.paths.result_pickle.read_bytes())
    except (OSError, EOFError, pickle.UnpicklingError):
        status, result = "error", f"task {handle.job_id} was killed or cancelled"
    if status != "error":
        return result
    line, details = result.strip().splitlines()[-1], f"{result}\nLog: {handle.paths.stdout}\n"
    return ExecutionStats(failures=[Failure(job, line, details) for job in batch.jobs])
