"""A sweep from start to end: check, plan, run and store."""

import contextlib
import dataclasses
import datetime
import itertools
import shlex
import shutil
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxcd.engine.solve import tolerance_warning
from jaxcd.errors import require_flag, require_number
from jaxcd.results import lock, store
from jaxcd.results.records import PROTOCOL, Manifest
from jaxcd.sweep import checkpoints, manifest, notices, resume
from jaxcd.sweep.cluster.distribute import distribute, require_no_queued_tasks
from jaxcd.sweep.cluster.queues import Queue
from jaxcd.sweep.execute import Tally, execute
from jaxcd.sweep.facts import facts_of
from jaxcd.sweep.plan import Failure, Group, Plan, Runs, Task, make_plan, require_loadable
from jaxcd.sweep.progress import tracking
from jaxcd.sweep.setting import Setting
from jaxcd.sweep.superseding import supersede
from jaxcd.sweep.tuning import contest

_OUTPUTS = Path("outputs")


@dataclasses.dataclass(frozen=True)
class Controls:
    """Where and how a sweep runs. None of it changes a number.

    `resume_hint` says how to go on after an interruption. `{out}` in it is that word of a command.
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
    origin: dict[str, Any],
    while_compiling: Callable[[], None] = lambda: None,
) -> Iterator[tuple[Path, list[Failure]]]:
    """Give the sweep's folder and the jobs that failed. The folder is held.

    `origin` has the manifest's `command` and `experiment`.
    """
    with contextlib.ExitStack() as held:
        with notices.unless_refused():
            settings = list(settings)
            require_loadable(settings)
            entries, folder = manifest.describe_jobs(settings), controls.out
            if folder is None and controls.resume:
                folder = resume.latest_folder(_OUTPUTS, entries)
            past = _open(folder, controls.resume, entries, settings, held)
            runs = Runs({job: settings[place] for job, place in enumerate(past.order)})
            plan = _plan(runs, past)
            if folder is None or not past.jobs:
                folder = _create(folder, held)
        held.enter_context(_noting(controls.resume_hint.format(out=shlex.quote(f"out={folder}"))))

        entries = _with_facts(entries, past, plan)
        names = [entry["rule"] for entry in entries]
        supersede(folder, past.rerun, past.corrected, past.restarted, names)
        checkpoints.keep_only(folder, past.saved)
        for line in store.readings(entries):
            print("read", line, file=sys.stderr)
        description = manifest.describe_sweep(origin, entries)

        def save() -> None:
            store.write_manifest(folder, Manifest.from_json(description))

        save()
        for job, setting in runs.settings.items():
            for name, text in setting.label.attachments.items():
                store.write_text(folder / str(job) / name, text)

        def run(groups: Sequence[Group]) -> Tally:
            seconds = controls.checkpoint_seconds
            if not controls.queue:
                saver = checkpoints.Saver(folder, seconds)
                tally = execute(groups, runs, folder, saver, while_compiling)
                description["device"] = manifest.describe_device(runs.programs.values())
                return tally
            tally, device = distribute(controls.queue, groups, runs, folder, entries, seconds)
            description["device"] = device or description["device"]
            return tally

        groups, tally = plan.groups, Tally()
        if any(entry["target"] or entry["budget"] for entry in entries):
            groups = contest.prepare(runs, groups, entries, tally, save)
        groups = checkpoints.regroup(groups, past.saved)
        leading, trailing = contest.in_turn(groups, entries)
        tally.add(run(leading))
        if trailing:
            contest.follow_leaders(runs, entries, folder)
            tally.add(run(trailing))

        failures = sorted({each.job: each for each in plan.failures + tally.failures}.values())
        _record_failures(folder, failures)
        description |= {
            "finished": not failures,
            "failures": [{"job": each.job, "error": each.error} for each in failures],
            "new_runs": sum(len(group.tasks) for group in groups),
            "programs": tally.programs if controls.queue else len(runs.programs),
            "compile_seconds": round(tally.compile_seconds, 3),
            "run_seconds": round(tally.run_seconds, 3),
        }
        save()
        yield folder, failures


def _open(
    folder: Path | None,
    resuming: bool,
    entries: Sequence[resume.Entry],
    settings: Sequence[Setting],
    held: contextlib.ExitStack,
) -> resume.Past:
    """Take over a sweep that is resumed. Any other folder is only looked at."""
    if folder and resuming and (folder / store.MANIFEST).exists():
        held.enter_context(lock.owning(folder))
        require_no_queued_tasks(folder)
        past = resume.read_past(folder, entries, settings)
        store.remove_partial_files(folder)
        return past
    if folder:
        lock.require_idle(folder)
        store.require_vacant(folder)
    if resuming:
        warnings.warn(f"{folder or _OUTPUTS} has no sweep to resume: starting one", stacklevel=1)
    return resume.Past(list(range(len(entries))), [], {}, [], {}, {}, set())


def _plan(runs: Runs, past: resume.Past) -> Plan:
    tasks = [
        Task(job, seed)
        for job, setting in runs.settings.items()
        for seed in setting.seeds
        if seed not in past.seeds.get(job, ())
    ]
    with tracking("Checking", len(tasks)) as show:
        counter = itertools.count(1)
        plan = make_plan(runs, tasks, lambda: show(next(counter)))
    for job, old in enumerate(past.jobs):
        if old["protocol"] < PROTOCOL and job not in plan.facts and past.seeds.get(job):
            # The job has nothing left to run, but its entry lacks the facts of the newer format.
            task = Task(job, runs.settings[job].seeds.start)
            plan.facts[job] = facts_of(runs.settings[job], task.seed, runs[task])
    for setting in runs.settings.values():
        if message := tolerance_warning(setting.options.tol, np.dtype(setting.case.dtype)):
            warnings.warn(message, stacklevel=1)
    if past.jobs:
        saved = {task for batch in past.saved for task in batch.tasks}.intersection(tasks)
        print(
            f"Resuming: {sum(map(len, past.seeds.values()))} runs are done, "
            f"{len(saved)} go on from a checkpoint, and {len(tasks) - len(saved)} are new",
            file=sys.stderr,
        )
    return plan


def _create(folder: Path | None, held: contextlib.ExitStack) -> Path:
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


def _with_facts(entries: list[dict[str, Any]], past: resume.Past, plan: Plan) -> list[Any]:
    known = {
        job: {key: old[key] for key in (*store.FACTS, "tuning", "trial_cost") if key in old}
        for job, old in enumerate(past.jobs)
    }
    return [
        entries[place] | known.get(job, {}) | plan.facts.get(job, {})
        for job, place in enumerate(past.order)
    ]


@contextlib.contextmanager
def _noting(hint: str) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, OSError) as error:
        error.add_note(hint)
        raise


def _record_failures(folder: Path, failures: Sequence[Failure]) -> None:
    for stale in folder.glob("[0-9]*/error.txt"):
        stale.unlink()
    for failure in failures:
        store.write_text(folder / str(failure.job) / "error.txt", failure.details)
    if not failures:
        shutil.rmtree(folder / store.CHECKPOINTS, ignore_errors=True)
