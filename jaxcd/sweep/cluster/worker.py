"""One task of a cluster: a batch, run in a process of its own."""

import dataclasses
import os
import pickle
import signal
import sys
from pathlib import Path
from typing import Any

import jax

from jaxcd._atomic import replacing
from jaxcd._xla import compile_cache, cores
from jaxcd.errors import InputError
from jaxcd.results import lock, store
from jaxcd.sweep import checkpoints, notices
from jaxcd.sweep.execute import Tally, execute
from jaxcd.sweep.manifest import describe_device, input_digests
from jaxcd.sweep.plan import Group, Runs, TuningResult

_OUT_OF_TIME = "out of time: raise cluster.minutes or cluster.requeues, and add resume=true"


@dataclasses.dataclass
class Worker:
    """What submitit calls. It does whatever the folder still lacks, so it can be called again.

    Attributes:
        settings: Those that the batch runs or takes its padding from, by job. They stay pickled
            until JAX is set up, since loading them imports users' modules.
        courses: What trials settled for them.
        inputs: The digests of those jobs' files when the sweep began.
        import_paths: Where the launching process found its modules.
        environment: Variables to set before JAX starts.
        keeps_programs: Whether the launching process keeps its compiled programs.
    """

    batch: Group
    settings: bytes
    courses: dict[int, TuningResult]
    inputs: dict[int, dict[str, str]]
    folder: Path
    checkpoint_seconds: float
    cpus: int
    gpus: int
    import_paths: list[str] = dataclasses.field(default_factory=lambda: list(sys.path))
    environment: dict[str, str] = dataclasses.field(default_factory=dict)
    keeps_programs: bool = dataclasses.field(default_factory=compile_cache.is_on)
    _saver: checkpoints.Saver | None = None

    def __call__(self) -> tuple[Tally, dict[str, Any]]:
        _exit_when_out_of_time()
        os.environ.update(self.environment)
        if not self.gpus:
            jax.config.update("jax_platforms", "cpu")
        cores.allow_blocking_calls()
        jax.config.update("jax_enable_x64", True)
        with notices.printed(), lock.joining(self.folder), cores.limit(self.cpus):
            compile_cache.configure(self.keeps_programs)
            if self.gpus and jax.default_backend() == "cpu":
                raise InputError("JAX finds no GPU: install jaxcd[cuda], or set cluster.gpus=0")
            self._saver = checkpoints.Saver(self.folder, self.checkpoint_seconds)
            remaining, runs = self._remaining(), self._runs()
            tally = execute(remaining, runs, self.folder, self._saver)
        return tally, describe_device(runs.programs.values())

    def checkpoint(self) -> Any:
        """Called on the signal that precedes a time limit or pre-emption, before the requeue."""
        from submitit.helpers import DelayedSubmission

        if self._saver:
            self._saver.save()
        return DelayedSubmission(dataclasses.replace(self, _saver=None))

    def _runs(self) -> Runs:
        sys.path += [path for path in self.import_paths if path not in sys.path]
        settings = pickle.loads(self.settings)
        for index, now in zip(settings, input_digests(list(settings.values())), strict=True):
            for name, digest in self.inputs[index].items():
                if now.get(name) != digest:
                    raise InputError(f"{name} has changed since the sweep began, or is not shared")
        return Runs(settings, self.courses)

    def _remaining(self) -> list[Group]:
        done = {job: store.stored_seeds(self.folder, job) for job in self.courses}
        tasks = [task for task in self.batch.tasks if task.seed not in done[task.job]]
        saved = checkpoints.saved_batches(self.folder)
        usable = [each for each in saved if all(task.job in self.courses for task in each.widest)]
        return checkpoints.regroup([self.batch._replace(tasks=tasks)], usable)


def _exit_when_out_of_time() -> None:
    """With no requeue left, submitit's signal handler raises an error wherever the task then is.

    That would pass for the failure of a job, or for a damaged file.
    """
    import submitit

    task = submitit.JobEnvironment()
    warning = signal.Signals[f"SIG{task.USR_SIG}"]
    save_and_requeue: Any = signal.getsignal(warning)

    def on_warning(*arguments: Any) -> None:
        try:
            save_and_requeue(*arguments)
        except submitit.core.utils.UncompletedJobError:
            with replacing(task.paths.result_pickle, durable=True) as file:
                pickle.dump(("error", _OUT_OF_TIME), file)
            sys.exit(1)

    signal.signal(warning, on_warning)
