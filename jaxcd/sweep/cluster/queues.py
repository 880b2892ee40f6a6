"""Where workers run: as processes on this machine, or as a Slurm job array. Both use submitit."""

import contextlib
import dataclasses
import importlib.util
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar, Protocol

from jaxcd._xla.cores import count_cores
from jaxcd.errors import ArgumentError, InputError, require_choice, require_count, require_number
from jaxcd.sweep.cluster.worker import Worker

# submitit's handle on one task.
Handle = Any

_YEAR_MINUTES = 365 * 24 * 60
_OPTION = re.compile(r"[a-z][-\w]*(=.+)?")


class Queue(Protocol):
    cpus: int
    gpus: int
    runs_per_task: int | None
    longest_pause: ClassVar[float]

    def submit(
        self, waiting: Sequence[Worker], running: Collection[Handle], logs: Path
    ) -> list[Handle]:
        """Start as many of the first workers as there is room for."""

    def alive(self, handles: Collection[Handle]) -> list[Handle]:
        """The tasks that run, or will."""

    def cancel(self, handles: Collection[Handle]) -> None: ...


@dataclasses.dataclass
class Local:
    """Each worker is a new interpreter, never a fork, with GPUs that no other worker sees."""

    concurrency: int | None = None
    cpus: int = 1
    gpus: int = 0
    runs_per_task: int | None = None
    longest_pause: ClassVar[float] = 0.2

    def __post_init__(self) -> None:
        _require_counts(self, concurrency=1, cpus=1, gpus=0, runs_per_task=1)
        self._seats = self.seats()
        self._seat_of: dict[Handle, int] = {}

    def seats(self) -> list[dict[str, str]]:
        """The environment of each worker that can run at one time."""
        if not self.gpus:
            return [{}] * (self.concurrency or max(1, count_cores() // self.cpus))
        found = _visible_gpus()
        if len(found) < self.gpus:
            raise ArgumentError(
                "cluster.gpus", self.gpus, f"this machine shows {len(found)}; lower it"
            )
        firsts = range(0, len(found) - self.gpus + 1, self.gpus)[: self.concurrency]
        return [{"CUDA_VISIBLE_DEVICES": ",".join(found[at : at + self.gpus])} for at in firsts]

    def submit(
        self, waiting: Sequence[Worker], running: Collection[Handle], logs: Path
    ) -> list[Handle]:
        import submitit

        free = set(range(len(self._seats))) - {self._seat_of[handle] for handle in running}
        if not free:
            return []
        executor = submitit.LocalExecutor(logs)
        executor.update_parameters(timeout_min=_YEAR_MINUTES, stderr_to_stdout=True)
        # submitit's supervising process inherits stderr, and prints a traceback on Ctrl-C.
        with _stderr_to(logs / "supervisors.log"):
            started = {
                executor.submit(dataclasses.replace(worker, environment=self._seats[seat])): seat
                for worker, seat in zip(waiting, sorted(free), strict=False)
            }
        self._seat_of |= started
        return list(started)

    def alive(self, handles: Collection[Handle]) -> list[Handle]:
        return [handle for handle in handles if not handle.done()]

    def cancel(self, handles: Collection[Handle]) -> None:
        for handle in handles:
            handle.cancel()
        for handle in handles:
            handle.wait()


@dataclasses.dataclass
class Slurm:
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
        if not isinstance(options, list) or not all(
            _OPTION.fullmatch(str(each)) for each in options
        ):
            raise ArgumentError(
                "cluster.sbatch", options, "must be a list such as ['qos=long',exclusive]"
            )
        if not (shutil.which("sbatch") and shutil.which("srun")):
            raise InputError(
                "cluster=slurm finds no sbatch: start on a login node, or use cluster=local"
            )

    def submit(
        self, waiting: Sequence[Worker], running: Collection[Handle], logs: Path
    ) -> list[Handle]:
        import submitit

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
        except (
            submitit.core.utils.FailedJobError,
            submitit.core.utils.FailedSubmissionError,
        ) as error:
            reason = str(error).strip()
            too_many = re.search("array specification|MaxSubmit", reason)
            hint = "lower cluster.array_size" if too_many else "check the cluster keys"
            raise InputError(
                f"Slurm refused the sweep ({reason}): {hint}, then add resume=true"
            ) from None

    def alive(self, handles: Collection[Handle]) -> list[Handle]:
        if (queued := queued_in_slurm()) is None:
            return [handle for handle in handles if not handle.paths.result_pickle.exists()]
        return [handle for handle in handles if handle.job_id in queued]

    def cancel(self, handles: Collection[Handle]) -> None:
        if arrays := {handle.job_id.partition("_")[0] for handle in handles}:
            subprocess.run(["scancel", *arrays], check=False)


def queue_for(name: str | None, options: dict[str, Any]) -> Queue | None:
    """The queue of that name, or None to run in this process."""
    if name is None:
        return None
    kinds: dict[str, Any] = {"local": Local, "slurm": Slurm}
    require_choice("cluster", name, kinds)
    if sys.platform == "win32":  # submitit needs POSIX signals
        raise InputError(f"cluster={name} cannot run on Windows: drop the key, or use WSL")
    for key in options:
        require_choice(f"cluster.{key}", key, kinds[name].__dataclass_fields__)
    if not importlib.util.find_spec("submitit"):
        raise InputError(f"cluster={name} needs submitit: pip install submitit")
    return kinds[name](**options)


def queued_in_slurm() -> set[str] | None:
    """The user's tasks, or None if Slurm does not answer.

    submitit asks `sacct`, which knows nothing on a cluster without accounting.
    """
    command = ["squeue", "--me", "--all", "--array", "--noheader", "--format=%i"]
    try:
        return set(
            subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
        )
    except (OSError, subprocess.CalledProcessError):
        return None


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


def _visible_gpus() -> list[str]:
    if "CUDA_VISIBLE_DEVICES" in os.environ:
        return os.environ["CUDA_VISIBLE_DEVICES"].replace(",", " ").split()
    command = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    except (OSError, subprocess.CalledProcessError):
        return []


def _require_counts(queue: Any, **least: int) -> None:
    for key, lowest in least.items():
        optional = key == "runs_per_task" or (key == "concurrency" and isinstance(queue, Local))
        if getattr(queue, key) is not None or not optional:
            require_count(f"cluster.{key}", getattr(queue, key), lowest)
