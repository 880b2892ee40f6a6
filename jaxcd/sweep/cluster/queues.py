"""Queues that start workers through submitit, as local processes or as a Slurm job array.

A queue's fields are the command line's `cluster` keys. Its `longest_pause` is the most seconds to
wait between two calls of `alive`.
"""

import contextlib
import dataclasses
import importlib.util
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Collection, Iterator, Set
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from jaxcd._xla.cores import count_cores
from jaxcd.errors import ArgumentError, InputError, require_choice, require_count, require_number
from jaxcd.results import store
from jaxcd.sweep.cluster.worker import Worker
from jaxcd.sweep.execute import ExecutionStats

if TYPE_CHECKING:
    import submitit

# submitit's handle on one task.
Handle: TypeAlias = "submitit.Job[ExecutionStats]"

_YEAR_MINUTES = 365 * 24 * 60
_OPTION = re.compile(r"[a-z][-\w]*(=.+)?")
_QUEUED = "slurm_tasks.txt"


@dataclasses.dataclass
class LocalQueue:
    """Runs each worker in a new interpreter, never a fork, with GPUs that no other worker sees."""

    concurrency: int | None = None
    cpus: int = 1
    gpus: int = 0
    runs_per_task: int | None = None
    longest_pause: ClassVar[float] = 0.2

    def __post_init__(self) -> None:
        _require_counts(self, concurrency=1, cpus=1, gpus=0, runs_per_task=1)
        self._slots = self.slots()
        self._slot_of: dict[Handle, int] = {}

    def slots(self) -> list[dict[str, str]]:
        """Returns the environment of each worker that can run at one time."""
        if not self.gpus:
            return [{}] * (self.concurrency or max(1, count_cores() // self.cpus))
        if "CUDA_VISIBLE_DEVICES" in os.environ:
            found = os.environ["CUDA_VISIBLE_DEVICES"].replace(",", " ").split()
        else:
            found = _output_of(["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]) or []
        if len(found) < self.gpus:
            hint = f"this machine shows {len(found)}; lower it"
            raise ArgumentError("cluster.gpus", self.gpus, hint)
        firsts = range(0, len(found) - self.gpus + 1, self.gpus)[: self.concurrency]
        return [{"CUDA_VISIBLE_DEVICES": ",".join(found[at : at + self.gpus])} for at in firsts]

    def submit(self, waiting: list[Worker], running: Set[Handle], logs: Path) -> list[Handle]:
        """Starts as many of the first workers as there are free slots."""
        import submitit

        free = set(range(len(self._slots))) - {self._slot_of[handle] for handle in running}
        if not free:
            return []
        executor = submitit.LocalExecutor(logs)
        executor.update_parameters(timeout_min=_YEAR_MINUTES, stderr_to_stdout=True)
        # submitit's supervising process inherits stderr, and prints a traceback on Ctrl-C.
        with _stderr_to(logs / "supervisors.log"):
            started = {
                executor.submit(dataclasses.replace(worker, environment=self._slots[slot])): slot
                for worker, slot in zip(waiting, sorted(free), strict=False)
            }
        self._slot_of |= started
        return list(started)

    def alive(self, handles: Collection[Handle]) -> list[Handle]:
        """Returns the tasks that are running or queued."""
        return [handle for handle in handles if not handle.done()]

    def cancel(self, handles: Collection[Handle]) -> None:
        """Stops the tasks."""
        for handle in handles:
            handle.cancel()
        for handle in handles:
            handle.wait()


@dataclasses.dataclass
class SlurmQueue:
    """Submits the workers as Slurm job arrays, one array at a time."""

    partition: str | None = None
    account: str | None = None
    minutes: int = 60
    requeues: int = 20
    concurrency: int = 64
    cpus: int = 1
    gpus: int = 0
    memory_gb: float | None = None
    runs_per_task: int | None = None
    sbatch: list[str] | None = None
    array_size: int = 1000
    longest_pause: ClassVar[float] = 30.0

    def __post_init__(self) -> None:
        _require_counts(self, minutes=2, requeues=0, concurrency=1, cpus=1, gpus=0)
        _require_counts(self, runs_per_task=1, array_size=1)
        if self.memory_gb is not None:
            require_number("cluster.memory_gb", self.memory_gb, above=0)
        options = [] if self.sbatch is None else self.sbatch
        if not (isinstance(options, list) and all(map(_OPTION.fullmatch, map(str, options)))):
            hint = "must be a list such as ['qos=long',exclusive]"
            raise ArgumentError("cluster.sbatch", options, hint)
        if not (shutil.which("sbatch") and shutil.which("srun")):
            raise InputError(
                "cluster=slurm finds no sbatch: start on a login node, or use cluster=local"
            )

    def submit(self, waiting: list[Worker], running: Set[Handle], logs: Path) -> list[Handle]:
        """Submits as many of the first workers as an array holds."""
        import submitit
        from submitit.core.utils import FailedJobError, FailedSubmissionError

        if running:  # one array at a time, since the limit on concurrency is an array's
            return []
        further = (option.partition("=") for option in self.sbatch or ())
        executor = submitit.SlurmExecutor(logs, max_num_timeout=self.requeues)
        executor.update_parameters(
            job_name="jaxcd",
            partition=self.partition,
            account=self.account,
            time=self.minutes,
            # Slurm may signal up to a minute early, which must leave a short task time to work.
            signal_delay_s=min(90, 15 * self.minutes),
            array_parallelism=self.concurrency,
            cpus_per_task=self.cpus,
            srun_args=[f"--cpus-per-task={self.cpus}"],  # not inherited in Slurm 22.05 to 23.02
            gpus_per_node=self.gpus or None,
            mem=self.memory_gb and f"{round(1024 * self.memory_gb)}MB",
            stderr_to_stdout=True,
            additional_parameters={"requeue": True}
            | {key: value or True for key, _, value in further},
        )
        try:
            return executor.submit_array(waiting[: self.array_size])
        except (FailedJobError, FailedSubmissionError) as error:
            reason = str(error).strip()
            too_many = re.search("array specification|MaxSubmit", reason)
            hint = "lower cluster.array_size" if too_many else "check the cluster keys"
            raise InputError(
                f"Slurm refused the sweep ({reason}): {hint}, then add resume=true"
            ) from None

    def announce(self, started: list[Handle], logs: Path) -> None:
        """Records the submitted tasks for `require_no_queued_tasks`, and prints where they log."""
        store.write_text(logs / _QUEUED, "\n".join(handle.job_id for handle in started))
        array = started[0].job_id.partition("_")[0]
        print(f"Submitted Slurm job {array}; tasks: {len(started)}; logs: {logs}", file=sys.stderr)

    def alive(self, handles: Collection[Handle]) -> list[Handle]:
        """Returns the tasks that are running or queued."""
        if (queued := queued_in_slurm()) is None:
            return [handle for handle in handles if not handle.paths.result_pickle.exists()]
        return [handle for handle in handles if handle.job_id in queued]

    def cancel(self, handles: Collection[Handle]) -> None:
        """Stops the tasks."""
        if arrays := {handle.job_id.partition("_")[0] for handle in handles}:
            subprocess.run(["scancel", *arrays], check=False)


Queue = LocalQueue | SlurmQueue


def queue_for(name: str | None, options: dict[str, Any]) -> Queue | None:
    """Returns the queue of that name, or None to run in this process."""
    if name is None:
        return None
    kinds: dict[str, Any] = {"local": LocalQueue, "slurm": SlurmQueue}
    require_choice("cluster", name, kinds)
    if sys.platform == "win32":  # submitit needs POSIX signals
        raise InputError(f"cluster={name} cannot run on Windows: drop the key, or use WSL")
    for key in options:
        require_choice(f"cluster.{key}", key, kinds[name].__dataclass_fields__)
    if not importlib.util.find_spec("submitit"):
        raise InputError(f"cluster={name} needs submitit: pip install submitit")
    return kinds[name](**options)


def require_no_queued_tasks(folder: Path) -> None:
    """Refuses a folder with queued Slurm tasks, which outlive their command and hold no lock."""
    record = folder / store.CLUSTER / _QUEUED
    if record.exists() and (left := set(record.read_text().split()) & (queued_in_slurm() or set())):
        arrays = " ".join(sorted({task.partition("_")[0] for task in left}))
        raise InputError(
            f"{folder} is in use by Slurm tasks: wait for them, or run scancel {arrays}"
        )


def queued_in_slurm() -> set[str] | None:
    """Returns the ids of the user's tasks, or None if Slurm does not answer.

    This asks `squeue`. submitit asks `sacct`, which knows nothing on a cluster without accounting.
    """
    command = ["squeue", "--me", "--all", "--array", "--noheader", "--format=%i"]
    return None if (words := _output_of(command)) is None else set(words)


@contextlib.contextmanager
def _stderr_to(path: Path) -> Iterator[None]:
    original = os.dup(2)
    try:
        with path.open("a") as file:
            os.dup2(file.fileno(), 2)
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)


def _output_of(command: list[str]) -> list[str] | None:
    """Returns the words that a command prints, or None if it is missing or fails."""
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    except (OSError, subprocess.CalledProcessError):
        return None


def _require_counts(queue: Queue, **least: int) -> None:
    """Checks that each named field is an integer of at least this value, or is left at None."""
    for key, lowest in least.items():
        value, default = getattr(queue, key), getattr(type(queue), key)
        if value is not None or default is not None:
            require_count(f"cluster.{key}", value, lowest)
