"""Runs a sweep from start to end: it checks, groups, tunes, runs and stores the runs."""

import contextlib
import dataclasses
import datetime
import itertools
import shlex
import shutil
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxcd.engine.run import Run
from jaxcd.engine.solve import tolerance_warning
from jaxcd.errors import require_flag, require_number
from jaxcd.results import lock, store
from jaxcd.results.records import ExperimentRecord, FailureRecord, Manifest
from jaxcd.sweep import checkpoints, notices, resume
from jaxcd.sweep.cluster.distribute import distribute
from jaxcd.sweep.cluster.queues import Queue, require_no_queued_tasks
from jaxcd.sweep.execute import GroupRunner
from jaxcd.sweep.inspection import inspect_run
from jaxcd.sweep.manifest import describe_device, describe_job, input_digests, versions
from jaxcd.sweep.plan import Failure, RunBuilder, RunGroup, RunId, group_runs, require_loadable
from jaxcd.sweep.progress import tracking
from jaxcd.sweep.resume import StartingState
from jaxcd.sweep.setting import Setting
from jaxcd.sweep.tuning.stages import in_stages, run_trials

_OUTPUTS = Path("outputs")


@dataclasses.dataclass(frozen=True)
class Controls:
    """Where and how a sweep runs. None of it changes a number.

    Attributes:
        queue: Where workers run, or None to run in this process.
        resume_hint: How to go on after an interruption. `{out}` in it becomes `out=FOLDER`.
    """

    out: Path | None
    resume: bool
    checkpoint_seconds: float
    queue: Queue | None
    resume_hint: str

    def __post_init__(self) -> None:
        require_flag("resume", self.resume)
        require_number("checkpoint_seconds", self.checkpoint_seconds, least=0)


@contextlib.contextmanager
def launch(
    settings: Iterable[Setting],
    controls: Controls,
    *,
    command: str,
    experiment: ExperimentRecord | None = None,
    arguments: Mapping[str, object] | None = None,
    while_compiling: Callable[[], None] = lambda: None,
) -> Iterator[tuple[Path, list[Failure]]]:
    """Makes the runs that the sweep's folder lacks, and yields the folder and the failed jobs.

    The folder stays locked until the caller's block ends, so that the caller can write the report.
    `command`, `experiment` and `arguments` go into the manifest.
    """
    with contextlib.ExitStack() as held:
        # Nothing is written until every run has been checked.
        with notices.unless_refused():
            settings, folder = list(settings), controls.out
            require_loadable(settings)
            jobs = list(map(describe_job, settings, input_digests(settings)))
            if folder is None and controls.resume:
                folder = resume.latest_folder(_OUTPUTS, jobs)
            asked = StartingState(settings, jobs)
            resumed = _resume(folder, controls.resume, asked, held)
            state = resumed or asked
            builder = RunBuilder(dict(enumerate(state.settings)))
            groups, failures = _check(builder, state)
            if resumed:
                _announce_resuming(state)
            if folder is None or not resumed:
                folder = _create(folder, held)
        held.enter_context(_noting(controls.resume_hint.format(out=shlex.quote(f"out={folder}"))))

        state.replace_outdated(folder)
        checkpoints.keep_only(folder, state.saved)
        manifest = Manifest(
            command=command,
            experiment=experiment,
            arguments=arguments,
            versions=versions(),
            device=describe_device(),
            finished=False,
            failures=[],
            jobs=state.jobs,
        )
        for line in manifest.readings:
            print("read", line, file=sys.stderr)
        store.write_manifest(folder, manifest)
        for job, setting in builder.settings.items():
            for name, text in setting.label.attachments.items():
                store.write_text(folder / str(job) / name, text)

        checkpointer = checkpoints.Checkpointer(folder, controls.checkpoint_seconds)
        runner = GroupRunner(builder, checkpointer, while_compiling)
        if any(job.has_target_or_budget for job in state.jobs):
            manifest, groups = run_trials(runner, groups, manifest)
        groups = checkpoints.regroup(groups, state.saved)
        for stage in in_stages(runner, groups, manifest.jobs):
            if controls.queue:
                distribute(controls.queue, stage, runner, state.jobs)
            else:
                runner.run(stage)

        stats = runner.stats
        failures = sorted({each.job: each for each in failures + stats.failures}.values())
        _record_failures(folder, failures)
        manifest = manifest.replace(
            device=stats.device or manifest.device,
            finished=not failures,
            failures=[FailureRecord(job=each.job, error=each.error) for each in failures],
            new_runs=sum(len(group.ids) for group in groups),
            programs=stats.programs if controls.queue else len(builder.programs),
            compile_seconds=round(stats.compile_seconds, 3),
            run_seconds=round(stats.run_seconds, 3),
        )
        store.write_manifest(folder, manifest)
        yield folder, failures


def _resume(
    folder: Path | None, resumes: bool, asked: StartingState, held: contextlib.ExitStack
) -> StartingState | None:
    """Locks and reads the sweep to resume. If there is none, checks that the folder is vacant."""
    if folder and resumes and (folder / store.MANIFEST).exists():
        held.enter_context(lock.owning(folder))
        require_no_queued_tasks(folder)
        state = resume.read_state(folder, asked)
        store.remove_partial_files(folder)
        return state
    if folder:
        lock.require_idle(folder)
        store.require_vacant(folder)
    if resumes:
        warnings.warn(f"{folder or _OUTPUTS} has no sweep to resume: starting one", stacklevel=1)
    return None


def _check(builder: RunBuilder, state: StartingState) -> tuple[list[RunGroup], list[Failure]]:
    """Builds the missing runs and completes their jobs' records. Returns groups and failed jobs."""
    ids, inspected, counter = state.missing, set(), itertools.count(1)

    def on_built(run_id: RunId, run: Run) -> None:
        job, seed = run_id
        if job not in inspected:
            inspected.add(job)
            state.jobs[job] = inspect_run(state.jobs[job], state.settings[job], seed, run)
        show(next(counter))

    with tracking("Checking", len(ids)) as show:
        groups, failures = group_runs(builder, ids, on_built)
    for setting in state.settings:
        if message := tolerance_warning(setting.options.tol, np.dtype(setting.case.dtype)):
            warnings.warn(message, stacklevel=1)
    return groups, failures


def _announce_resuming(state: StartingState) -> None:
    missing = set(state.missing)
    saved = missing & state.continued
    print(
        f"Resuming: {len(state.done)} runs are done, "
        f"{len(saved)} go on from a checkpoint, and {len(missing - saved)} are new",
        file=sys.stderr,
    )


def _create(folder: Path | None, held: contextlib.ExitStack) -> Path:
    """Creates and locks the folder of a new sweep, by default one that is named by the time."""
    if folder is None:
        now = datetime.datetime.now().strftime(f"{_OUTPUTS}/%Y-%m-%d/%H-%M-%S")
        for count in itertools.count(1):
            folder = Path(now if count == 1 else f"{now}_{count}")
            with contextlib.suppress(FileExistsError):  # a sweep of the same second has it
                folder.mkdir(parents=True)
                break
    assert folder is not None
    folder.mkdir(parents=True, exist_ok=True)
    held.enter_context(lock.owning(folder))
    store.require_vacant(folder)
    return folder


@contextlib.contextmanager
def _noting(hint: str) -> Iterator[None]:
    """Adds the hint to an interruption, or to an error such as a full disk."""
    try:
        yield
    except (KeyboardInterrupt, OSError) as error:
        error.add_note(hint)
        raise


def _record_failures(folder: Path, failures: Sequence[Failure]) -> None:
    """Writes each failed job's `error.txt`. If none failed, it removes the checkpoints."""
    for stale in folder.glob("[0-9]*/error.txt"):
        stale.unlink()
    for failure in failures:
        store.write_text(folder / str(failure.job) / "error.txt", failure.details)
    if not failures:
        shutil.rmtree(folder / store.CHECKPOINTS, ignore_errors=True)
