"""Runs one batch in a process of its own, as one task of a cluster."""

import dataclasses
import os
import pickle
import signal
import sys
from collections.abc import Mapping
from typing import Any

import jax

from jaxcd._atomic import replacing
from jaxcd._xla import compile_cache, cores
from jaxcd.errors import InputError
from jaxcd.results import lock, store
from jaxcd.sweep import checkpoints, notices
from jaxcd.sweep.execute import ExecutionStats, GroupRunner
from jaxcd.sweep.manifest import input_digests
from jaxcd.sweep.plan import RunBuilder, RunGroup

_OUT_OF_TIME = "out of time: raise cluster.minutes or cluster.requeues, and add resume=true"


@dataclasses.dataclass
class Worker:
    """The callable that submitit runs. It makes only the missing runs, so it can be requeued.

    Attributes:
        builder: The `RunBuilder` of the jobs that the batch runs or takes its padding from. It
            stays pickled until JAX is set up, since loading it imports users' modules.
        inputs: The digests of those jobs' files when the sweep began.
        import_paths: Where the launching process found its modules.
        environment: Variables to set before JAX starts.
        keeps_programs: Whether the launching process keeps its compiled programs.
    """

    batch: RunGroup
    builder: bytes
    inputs: dict[int, Mapping[str, str]]
    checkpointer: checkpoints.Checkpointer
    cpus: int
    gpus: int
    import_paths: list[str] = dataclasses.field(default_factory=lambda: list(sys.path))
    environment: dict[str, str] = dataclasses.field(default_factory=dict)
    keeps_programs: bool = dataclasses.field(default_factory=compile_cache.is_on)

    def __call__(self) -> ExecutionStats:
        _exit_when_out_of_time()
        os.environ.update(self.environment)
        if not self.gpus:
            jax.config.update("jax_platforms", "cpu")
        cores.allow_blocking_calls()
        jax.config.update("jax_enable_x64", True)
        with notices.printed(), lock.joining(self.checkpointer.folder), cores.limit(self.cpus):
            compile_cache.configure(self.keeps_programs)
            if self.gpus and jax.default_backend() == "cpu":
                raise InputError("JAX finds no GPU: install jaxcd[cuda], or set cluster.gpus=0")
            runner = GroupRunner(self._load_builder(), self.checkpointer)
            runner.run(self._remaining())
            return runner.stats

    def checkpoint(self) -> object:
        """Saves the state and asks for a requeue. submitit calls it when Slurm warns the task."""
        from submitit.helpers import DelayedSubmission

        self.checkpointer.save()  # which leaves it holding no arrays, so that it can be pickled
        return DelayedSubmission(self)

    def _load_builder(self) -> RunBuilder:
        """Loads the builder, and refuses input files that differ from the launching process's."""
        sys.path += [path for path in self.import_paths if path not in sys.path]
        builder: RunBuilder = pickle.loads(self.builder)
        for job, now in zip(
            builder.settings, input_digests(builder.settings.values()), strict=True
        ):
            for name, digest in self.inputs[job].items():
                if now.get(name) != digest:
                    raise InputError(f"{name} has changed since the sweep began, or is not shared")
        return builder

    def _remaining(self) -> list[RunGroup]:
        """Returns the batch's runs that are not stored yet, with any checkpoints they have."""
        done = {job: store.stored_seeds(self.checkpointer.folder, job) for job in self.batch.jobs}
        missing = self.batch.only(lambda run_id: run_id.seed not in done[run_id.job])
        saved = checkpoints.saved_batches(self.checkpointer.folder)
        usable = [each for each in saved if all(job in self.inputs for job, _ in each.widest)]
        return checkpoints.regroup([missing._replace(checkpoint=None)], usable)


def _exit_when_out_of_time() -> None:
    """Makes a task that has no time and no requeue left exit with a message that says so.

    submitit's signal handler would raise an error wherever the task then is, which would pass for
    the failure of a job, or for a damaged file.
    """
    import submitit

    task = submitit.JobEnvironment()
    warning = signal.Signals[f"SIG{task.USR_SIG}"]
    save_and_requeue: Any = signal.getsignal(warning)

    def on_warning(*arguments: object) -> None:
        try:
            save_and_requeue(*arguments)
        except submitit.core.utils.UncompletedJobError:
            with replacing(task.paths.result_pickle, durable=True) as file:
                pickle.dump(("error", _OUT_OF_TIME), file)
            sys.exit(1)

    signal.signal(warning, on_warning)
