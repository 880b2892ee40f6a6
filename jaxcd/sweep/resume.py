"""Matches a command to the stored sweep that it resumes, and finds what can be kept.

Stored runs that this release would make differently are replaced, and a copy of them is kept.
"""

import contextlib
import dataclasses
import itertools
import json
import shutil
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path

import jax
import numpy as np

from jaxcd.analysis.runs import StoredRuns
from jaxcd.engine import loop
from jaxcd.engine.trace import Status
from jaxcd.errors import InputError, cause_of, notify
from jaxcd.results import store
from jaxcd.results.records import MODULE, PROTOCOL, JobRecord
from jaxcd.sweep import checkpoints
from jaxcd.sweep.fingerprint import code_of, holds_code
from jaxcd.sweep.inspection import inspect_run
from jaxcd.sweep.manifest import versions
from jaxcd.sweep.plan import RunGroup, RunId
from jaxcd.sweep.setting import Setting

# The reasons for which a job is run again.
_OLD_PROTOCOL = "an earlier release stopped, charged or tuned them in another way"
_UNVERIFIED_CODE = "it cannot be told whether your code still computes the same"
# The keys of a setting from `compare` that depended on the text of a user's code before format 3.
_DIGESTS = ("rule.built_as", "rule.digest", "problem.digest")
# The fields of a job's record that come from the command. Its runs and trials give the others.
_FROM_COMMAND = (
    *("rule", "graph", "problem", "clock", "network", "dual", "tol", "target", "error", "cost"),
    *("budget", "give_up", "swept", "seeds", "setting", "inputs", "protocol", "folder"),
)


@dataclasses.dataclass
class StartingState:
    """A command's jobs, with what their folder already holds. A new sweep holds nothing.

    Attributes:
        settings: The jobs in the folder's order. Stored jobs keep their numbers.
        jobs: Their records, with what earlier commands found out about them.
        done: The runs that are finished and stay.
        saved: The batches that have a checkpoint.
        continued: The runs of those batches that can go on. The others start again.
        rerun: Why each job is run again.
        corrected: The runs that take the place of each job's stored ones.
        restarted: The jobs whose unfinished runs have only an earlier protocol's checkpoint.
    """

    settings: list[Setting]
    jobs: list[JobRecord]
    done: set[RunId] = dataclasses.field(default_factory=set)
    saved: list[RunGroup] = dataclasses.field(default_factory=list)
    continued: set[RunId] = dataclasses.field(default_factory=set)
    rerun: dict[int, str] = dataclasses.field(default_factory=dict)
    corrected: dict[int, StoredRuns] = dataclasses.field(default_factory=dict)
    restarted: Collection[int] = ()

    @property
    def missing(self) -> list[RunId]:
        """The runs that are still to be made, in order."""
        ids = (RunId(job, seed) for job, each in enumerate(self.settings) for seed in each.seeds)
        return [run_id for run_id in ids if run_id not in self.done]

    def replace_outdated(self, folder: Path) -> None:
        """Copies the sweep aside with a notice, and then deletes or rewrites the outdated runs."""
        if not (self.rerun or self.corrected or self.restarted):
            return
        copy = _copy_aside(folder)

        def announce(affected: Collection[int], text: str) -> None:
            if rules := ", ".join(dict.fromkeys(self.jobs[job].rule for job in affected)):
                notify(f"{text.format(rules)}; the old results are kept in {copy}")

        for reason in dict.fromkeys(self.rerun.values()):
            affected = [job for job, own in self.rerun.items() if own == reason]
            announce(affected, f"rerunning the stored runs of {{}}, since {reason}")
        announce(self.corrected, "the stored runs of {} are now charged for their start")
        text = "the unfinished runs of {} start again, as an earlier release saved them"
        announce(self.restarted, text)
        for job in (*self.rerun, *self.corrected):
            for path in store.run_files(folder, job):
                path.unlink()
        for job, runs in self.corrected.items():
            store.write_runs(folder, job, runs)


def _copy_aside(folder: Path) -> Path:
    """Returns a new folder with a whole copy of the sweep, which `jaxcd.load` opens."""
    copies = (folder / store.SUPERSEDED / str(number) for number in itertools.count(1))
    copy = next(path for path in copies if not path.exists())
    copy.mkdir(parents=True)
    for path in folder.iterdir():
        if path.name.isdigit() or path.name in (store.MANIFEST, store.CHECKPOINTS, *store.REPORTS):
            (shutil.copytree if path.is_dir() else shutil.copy2)(path, copy / path.name)
    return copy


def latest_folder(root: Path, jobs: Sequence[JobRecord]) -> Path | None:
    """Returns the sweep under `root` that the command repeats, or else one that it extends.

    An unfinished sweep is preferred. If none fits, the newest is returned, so that the refusal can
    name how it differs.
    """
    wanted, ranked = set(map(_key, jobs)), []
    for path in root.glob(f"*/*/{store.MANIFEST}"):
        with contextlib.suppress(InputError):
            manifest = store.read_manifest(path.parent)
            held = set(map(_key, manifest.jobs))
            fits = held <= wanted
            rank = held == wanted, fits, fits and not manifest.finished, path.stat().st_mtime
            ranked.append((rank, path.parent))
    return max(ranked)[1] if ranked else None


def read_state(folder: Path, asked: StartingState) -> StartingState:
    """Returns what the jobs that are `asked` for can keep of a stored sweep, and changes no file.

    Raises:
        InputError: If the command does not cover all that the folder holds, or a file is damaged.
    """
    manifest = store.read_manifest(folder)
    saved = checkpoints.saved_batches(folder)
    # An earlier release's checkpoint has no layout, so it is never restored.
    with_layout = [batch for batch in saved if checkpoints.read_snapshot(batch)[1]]
    started = {job for batch in saved for job in batch.jobs}
    order = _matches(folder, manifest.jobs, asked)
    state = StartingState([asked.settings[at] for at in order], [asked.jobs[at] for at in order])

    for job, old in enumerate(manifest.jobs):
        new, setting = state.jobs[job], state.settings[job]
        _require_same_seeds(folder, old, setting.seeds)
        runs = store.read_runs(folder, job)
        has_results = runs is not None or job in started
        try:
            reason = _reason_to_rerun(folder, old, new, setting)
        except InputError:
            if has_results:
                raise
            reason = _UNVERIFIED_CODE  # a job with nothing to lose may have been mended
        if runs is not None and reason is None and old.protocol < PROTOCOL:
            if (current := _under_current_protocol(runs, setting)) is None:
                reason = _OLD_PROTOCOL
            elif current is not runs:
                state.corrected[job] = current

        record = old.replace(**{name: getattr(new, name) for name in _FROM_COMMAND})
        if reason is not None:
            record = record.replace(tuning=None, trial_cost=None)
            if has_results:
                state.rerun[job] = reason
        elif runs is not None:
            state.done |= {RunId(job, seed) for seed in runs.seed.tolist()}
            if old.protocol < PROTOCOL and np.isin(setting.seeds, runs.seed).all():
                # No run is left to build, but the record lacks the fields of the current format.
                seed = setting.seeds.start
                record = inspect_run(record, setting, seed, setting.run(seed))
        state.jobs[job] = record

    old_jobs = {job for job, old in enumerate(manifest.jobs) if old.protocol < PROTOCOL}
    state.restarted = (old_jobs & started).difference(state.rerun)
    state.saved = [batch for batch in saved if old_jobs.union(state.rerun).isdisjoint(batch.jobs)]
    state.continued = {run for batch in state.saved if batch in with_layout for run in batch.ids}
    for name, now in versions().items():
        if (before := manifest.versions.get(name)) != now:
            message = f"{folder} was begun with {name} {before}, not {now}: numbers may differ"
            warnings.warn(message, stacklevel=1)
    return state


def _under_current_protocol(runs: StoredRuns, setting: Setting) -> StoredRuns | None:
    """Returns old runs of a fixed number of steps as this release would store them.

    The result is the same object if nothing differs, and None if the runs must be made again.
    """
    run = setting.run(int(runs.seed[0]))
    if getattr(run.rule, "optimizer", None) is not None:  # its random numbers may have changed
        return None
    first = jax.device_get(jax.jit(loop.start)(run))
    # A run may have been called diverged only because its first gap was tiny.
    is_within_bound = runs.trace.gap[:, -1] <= first.stopping.diverged_above
    if np.any(is_within_bound & (runs.status == Status.DIVERGED)):
        return None
    if first.solution.is_nonconvex:
        return None
    start = {name: float(getattr(first.record, name)) for name in ("gradients", "samples")}
    if np.all(runs.trace.gradients[:, 0] == start["gradients"]):
        return runs
    return store.with_start_costs(runs, start)


def _matches(folder: Path, stored: Sequence[JobRecord], asked: StartingState) -> list[int]:
    """Returns the index in `asked` of each stored job, followed by those of the new jobs."""
    jobs, settings = asked.jobs, asked.settings
    places: dict[str, list[int]] = {}
    for place, job in enumerate(jobs):
        places.setdefault(_key(job), []).append(place)
    order = []
    for old in stored:
        # Jobs that differ only in keys without effect, such as degree on a ring, are alike.
        alike = places.get(_key(old))
        if not alike and old.protocol < PROTOCOL:  # its digests covered the text of the code
            text = _key(old, _DIGESTS)
            same = (own for own in places.values() if own and _key(jobs[own[0]], _DIGESTS) == text)
            alike = next((own for own in same if holds_code(settings[own[0]])), None)
        if not alike:
            raise _changed_setting(folder, old, jobs)
        order.append(next((at for at in alike if jobs[at].swept == old.swept), alike[0]))
        alike.remove(order[-1])
    return order + sorted(place for alike in places.values() for place in alike)


def _key(job: JobRecord, ignored: Collection[str] = ()) -> str:
    """Returns a text that is equal for jobs with equal settings."""
    # 1 and 1.0 are one value, and a key that is null is as good as one that did not exist yet.
    values = json.loads(json.dumps(job.setting), parse_int=float)
    keys = sorted(key for key, value in values.items() if value is not None and key not in ignored)
    return repr([(key, values[key]) for key in keys])


def _changed_setting(folder: Path, old: JobRecord, jobs: Sequence[JobRecord]) -> InputError:
    """Returns the refusal that names how the nearest of the command's jobs differs from `old`."""
    before = old.setting

    def differences(job: JobRecord) -> list[str]:
        now = job.setting
        keys = [key for key in {**before, **now} if before.get(key) != now.get(key)]
        # A changed option explains the keys that came and went with it.
        return [key for key in keys if key in before and key in now] or keys

    nearest = min(jobs, key=lambda job: len(differences(job)) or len(before))
    keys = differences(nearest) or list(old.swept)
    held, asked = (
        " ".join(f"{key}={_spell(job.setting.get(key))}" for key in keys) for job in (old, nearest)
    )
    return InputError(
        f"{folder} was run with {held}, and this command has {asked} in its place: "
        "keep the old value, alone or beside new ones, or name another out"
    )


def _spell(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _require_same_seeds(folder: Path, old: JobRecord, seeds: range) -> None:
    first, *_, end = sorted(itertools.chain(*old.seeds))
    if not seeds.start <= first <= end <= seeds.stop:
        raise InputError(
            f"{folder} was run with seed={first} seeds={end - first}, and this command leaves "
            "some of those out: keep them all, or name another out"
        )


def _reason_to_rerun(folder: Path, old: JobRecord, new: JobRecord, setting: Setting) -> str | None:
    """Returns why a stored job's results cannot be kept. Refuses inputs that have changed."""
    for name, digest in old.inputs.items():
        if not name.startswith(MODULE) and new.inputs.get(name) != digest:
            fate = "has changed" if new.inputs.get(name) else "has gone"
            raise _changed_input(folder, f"{name} {fate}")
    if old.is_outdated:
        return _OLD_PROTOCOL
    return None if _has_same_code(folder, old, new, setting) else _UNVERIFIED_CODE


def _has_same_code(folder: Path, old: JobRecord, new: JobRecord, setting: Setting) -> bool:
    """Refuses code that is known to have changed. Returns False where that cannot be told."""
    modules = [name for name in old.inputs if name.startswith(MODULE)]
    if old.protocol < PROTOCOL:  # it kept only the text of the modules that a command named
        if modules:
            return all(old.inputs[name] == new.inputs.get(name) for name in modules)
        return not holds_code(setting)
    before = old.code
    try:
        now = code_of(setting, range(*before.seeds) if before else setting.seeds)
    except InputError:
        raise
    except Exception as error:  # users' code can raise anything
        what = f"your code, which now fails ({cause_of(error)}), has changed"
        raise _changed_input(folder, what) from None
    if before is None or now is None:
        return before is now
    if before.programs is None or now.programs is None:
        return False
    if (before.programs, before.built) == (now.programs, now.built):
        return True
    if before.tracer != now.tracer:  # another release traces the same code differently
        return False
    what = modules[0] if len(modules) == 1 else f"what your code computes for rule={old.rule}"
    raise _changed_input(folder, f"{what} has changed")


def _changed_input(folder: Path, what: str) -> InputError:
    return InputError(f"{what} since {folder} was run: restore it, or name another out")
