"""Matching a command to the sweep that it goes on with."""

import contextlib
import itertools
import json
import warnings
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxcd.errors import InputError, cause_of
from jaxcd.results import store
from jaxcd.results.records import MODULE, PROTOCOL, JobRecord
from jaxcd.results.store import StoredRuns
from jaxcd.sweep import checkpoints, superseding
from jaxcd.sweep.fingerprint import code_of, holds_code
from jaxcd.sweep.manifest import versions
from jaxcd.sweep.plan import Group
from jaxcd.sweep.setting import Setting

# A job as the manifest describes it.
Entry = Mapping[str, Any]
# The keys of a setting from `compare` that depended on the text of a user's code before format 3.
_DIGESTS = ("rule.built_as", "rule.digest", "problem.digest")
_TRIAL_KEYS = ("tuning", "trial_cost")


class Past(NamedTuple):
    """What a folder already holds.

    Attributes:
        order: The command's jobs in the folder's order. Stored jobs keep their numbers.
        jobs: The stored manifest's entries.
        seeds: The finished seeds of each stored job.
        saved: The batches that have a checkpoint.
        rerun: Why each job whose stored runs cannot be kept is run again.
        corrected: The runs of each job whose stored counts must be corrected.
        restarted: The jobs whose unfinished runs have only an earlier release's checkpoint.
    """

    order: list[int]
    jobs: list[dict[str, Any]]
    seeds: dict[int, set[int]]
    saved: list[Group]
    rerun: dict[int, str]
    corrected: dict[int, StoredRuns]
    restarted: set[int]


def latest_folder(root: Path, entries: Sequence[Entry]) -> Path | None:
    """The sweep under `root` that the command repeats or else extends, unfinished ones first.

    If none fits it is the newest, so that the difference gets named.
    """
    wanted, ranked = set(map(_key, entries)), []
    for path in root.glob(f"*/*/{store.MANIFEST}"):
        with contextlib.suppress(InputError):
            manifest = store.read_manifest(path.parent).to_json()
            held = set(map(_key, manifest["jobs"]))
            fits = held <= wanted
            rank = held == wanted, fits, fits and not manifest["finished"], path.stat().st_mtime
            ranked.append((rank, path.parent))
    return max(ranked)[1] if ranked else None


def read_past(folder: Path, entries: Sequence[Entry], settings: Sequence[Setting]) -> Past:
    """Check that the command covers all that the folder holds, and that nothing is damaged."""
    manifest = store.read_manifest(folder).to_json()
    saved = checkpoints.saved_batches(folder)
    for batch in saved:
        checkpoints.read_snapshot(batch)
    started = {task.job for batch in saved for task in batch.tasks}
    order = _matches(folder, manifest["jobs"], entries, settings)

    jobs, seeds, rerun, corrected = [], {}, {}, {}
    for job, (old, place) in enumerate(zip(manifest["jobs"], order, strict=False)):
        _require_same_seeds(folder, old, entries[place])
        runs, setting = store.read_runs(folder, job), settings[place]
        has_results = runs is not None or job in started
        try:
            reason = _reason_to_rerun(folder, old, entries[place], setting)
        except InputError:
            if has_results:
                raise
            reason = superseding.UNVERIFIED  # a job with nothing to lose may have been mended
        if runs is not None and reason is None and old["protocol"] < PROTOCOL:
            if (current := superseding.under_current_protocol(runs, setting)) is None:
                reason = superseding.OUTDATED
            elif current is not runs:
                corrected[job] = current
        if reason is None:
            seeds[job] = set() if runs is None else set(runs.seed.tolist())
        elif has_results:
            rerun[job] = reason
        jobs.append({key: old[key] for key in old if reason is None or key not in _TRIAL_KEYS})

    stale = {job for job, old in enumerate(jobs) if job in rerun or old["protocol"] < PROTOCOL}
    saved = [batch for batch in saved if not stale & {task.job for task in batch.tasks}]
    for name, now in versions().items():
        if (before := manifest["versions"].get(name)) != now:
            message = f"{folder} was begun with {name} {before}, not {now}: numbers may differ"
            warnings.warn(message, stacklevel=1)
    return Past(order, jobs, seeds, saved, rerun, corrected, (stale & started) - rerun.keys())


def _matches(
    folder: Path, stored: Sequence[Entry], entries: Sequence[Entry], settings: Sequence[Setting]
) -> list[int]:
    """Returns the place among the entries of each stored job, followed by the new entries'."""
    places: dict[str, list[int]] = {}
    for place, entry in enumerate(entries):
        places.setdefault(_key(entry), []).append(place)
    order = []
    for old in stored:
        # Jobs that differ only in keys without effect, such as degree on a ring, are alike.
        alike = places.get(_key(old))
        if not alike and old["protocol"] < PROTOCOL:  # its digests covered the text of the code
            alike = next(
                (
                    own
                    for own in places.values()
                    if own
                    and _key(entries[own[0]], _DIGESTS) == _key(old, _DIGESTS)
                    and holds_code(settings[own[0]])
                ),
                None,
            )
        if not alike:
            raise _changed_setting(folder, old, entries)
        order.append(next((at for at in alike if entries[at]["swept"] == old["swept"]), alike[0]))
        alike.remove(order[-1])
    return order + sorted(place for alike in places.values() for place in alike)


def _key(entry: Entry, ignored: Collection[str] = ()) -> str:
    # 1 and 1.0 are one value, and a key that is null is as good as one that did not exist yet.
    values = json.loads(json.dumps(entry["setting"]), parse_int=float)
    return repr(
        sorted(item for item in values.items() if item[1] is not None and item[0] not in ignored)
    )


def _changed_setting(folder: Path, old: Entry, entries: Sequence[Entry]) -> InputError:
    before = old["setting"]

    def differences(entry: Entry) -> list[str]:
        now = entry["setting"]
        keys = [key for key in before | now if before.get(key) != now.get(key)]
        # A changed option explains the keys that came and went with it.
        return [key for key in keys if key in before and key in now] or keys

    nearest = min(entries, key=lambda entry: len(differences(entry)) or len(before))
    keys = differences(nearest) or list(old["swept"])
    held, asked = (
        " ".join(f"{key}={_spell(entry['setting'].get(key))}" for key in keys)
        for entry in (old, nearest)
    )
    return InputError(
        f"{folder} was run with {held}, and this command has {asked} in its place: "
        "keep the old value, alone or beside new ones, or name another out"
    )


def _spell(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _require_same_seeds(folder: Path, old: Entry, new: Entry) -> None:
    first, *_, end = sorted(itertools.chain(*old["seeds"]))
    ((new_first, new_end),) = new["seeds"]
    if not new_first <= first <= end <= new_end:
        raise InputError(
            f"{folder} was run with seed={first} seeds={end - first}, and this command leaves "
            "some of those out: keep them all, or name another out"
        )


def _reason_to_rerun(folder: Path, old: Entry, new: Entry, setting: Setting) -> str | None:
    """Returns why a stored job's results cannot be kept. Refuses inputs that have changed."""
    _require_same_files(folder, old, new)
    if JobRecord.from_json(old).is_outdated:
        return superseding.OUTDATED
    return None if _has_same_code(folder, old, new, setting) else superseding.UNVERIFIED


def _require_same_files(folder: Path, old: Entry, new: Entry) -> None:
    for name, digest in old["inputs"].items():
        if not name.startswith(MODULE) and new["inputs"].get(name) != digest:
            fate = "has changed" if new["inputs"].get(name) else "has gone"
            raise _changed_input(folder, f"{name} {fate}")


def _has_same_code(folder: Path, old: Entry, new: Entry, setting: Setting) -> bool:
    """Refuses code that is known to have changed. Returns False where that cannot be told."""
    modules = [name for name in old["inputs"] if name.startswith(MODULE)]
    if old["protocol"] < PROTOCOL:  # it kept only the text of the modules that a command named
        if modules:
            return all(old["inputs"][name] == new["inputs"].get(name) for name in modules)
        return not holds_code(setting)
    before = old["code"]
    try:
        now = code_of(setting, range(*before["seeds"]) if before else setting.seeds)
    except InputError:
        raise
    except Exception as error:  # users' code can raise anything
        raise _changed_input(
            folder, f"your code, which now fails ({cause_of(error)}), has changed"
        ) from None
    if before is None or now is None:
        return before is now
    if before["programs"] is None or now["programs"] is None:
        return False
    if (before["programs"], before["built"]) == (now["programs"], now["built"]):
        return True
    if before["tracer"] != now["tracer"]:  # another release traces the same code differently
        return False
    what = modules[0] if len(modules) == 1 else f"what your code computes for rule={old['rule']}"
    raise _changed_input(folder, f"{what} has changed")


def _changed_input(folder: Path, what: str) -> InputError:
    return InputError(f"{what} since {folder} was run: restore it, or name another out")
