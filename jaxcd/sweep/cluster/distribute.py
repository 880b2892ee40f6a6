"""Spreads batches over workers, which write into the one output folder."""

import pickle
import time
from collections.abc import Sequence

from jaxcd.results import store
from jaxcd.results.records import JobRecord
from jaxcd.sweep.checkpoints import Checkpointer
from jaxcd.sweep.cluster.queues import Handle, Queue, SlurmQueue
from jaxcd.sweep.cluster.worker import Worker
from jaxcd.sweep.execute import ExecutionStats, GroupRunner
from jaxcd.sweep.plan import Failure, RunBuilder, RunGroup
from jaxcd.sweep.progress import tracking

# A shared file system may show a task's result some time after the task has ended.
_PATIENCE_PAUSES = 3


def distribute(
    queue: Queue, groups: Sequence[RunGroup], runner: GroupRunner, jobs: Sequence[JobRecord]
) -> None:
    """Submits a task for each batch, waits for all of them, and adds their work to the runner's."""
    import cloudpickle

    builder, stats = runner.builder, runner.stats
    checkpointer = Checkpointer(runner.checkpointer.folder.resolve(), runner.checkpointer.seconds)
    logs = checkpointer.folder / store.CLUSTER

    def worker(batch: RunGroup) -> Worker:
        inputs = {job: jobs[job].inputs for job, _ in sorted(batch.ids + batch.widest)}
        own = RunBuilder(
            {job: builder.settings[job] for job in inputs},
            {job: builder.knobs.get(job, {}) for job in inputs},
            {run: builder.leader_costs[run] for run in builder.leader_costs.keys() & batch.ids},
        )
        return Worker(batch, cloudpickle.dumps(own), inputs, checkpointer, queue.cpus, queue.gpus)

    batches: list[RunGroup] = []
    for group in groups:
        try:  # a checkpoint's runs stay together
            size = len(group.ids) if group.checkpoint else queue.runs_per_task
            batches += group.split(size or builder.program(group).size)
        except Exception as error:  # sizing traces users' code, which can raise anything
            stats.fail(group.jobs, error)
    waiting = list(map(worker, batches))
    running: dict[Handle, RunGroup] = {}
    absences: dict[Handle, int] = {}
    done, began = 0, time.monotonic()
    try:
        with tracking("Running", sum(len(batch.ids) for batch in batches)) as show:
            while waiting or running:
                if waiting and (started := queue.submit(waiting, running.keys(), logs)):
                    running |= {handle: waiting.pop(0).batch for handle in started}
                    if isinstance(queue, SlurmQueue):
                        queue.announce(started, logs)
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
