"""Merges several output folders into one sweep."""

import collections
import json
from collections.abc import Mapping, Sequence

from jaxcd.analysis.runs import StoredRuns
from jaxcd.results.records import MODULE, PROTOCOL, JobRecord
from jaxcd.results.store import FolderContents, concatenate, with_start_costs

# Jobs that differ in these keys alone are still compared with one another.
_LENGTH_KEYS = ("steps", "record_every")
# A setting leaves these keys out at these values, and so equals one from before they existed.
IMPLICIT_DEFAULTS = {
    **dict.fromkeys(("budget", "data.test", "data.test_seed", "data.test_path")),
    "rule.estimator": None,
    "initial_point": "shared",
    "graph.directed": False,
    "graph.weighted": False,
    "network": "fixed",
    "network.noise": 0,
    "network.weights": None,
    "network.force": False,
}


def merge(folders: Mapping[str, FolderContents]) -> FolderContents:
    """Returns one sweep, in which equal settings pool their seeds and differing keys are swept.

    Runs of an outdated protocol are never pooled with newer ones, nor ranked beside them.
    """
    finished = [
        (manifest.jobs[job], runs.status)
        for manifest, stored in folders.values()
        for job, runs in stored.items()
    ]
    has_current = any(job.protocol == PROTOCOL for job, _ in finished)
    is_mixed = has_current and any(job.may_be_outdated(status) for job, status in finished)
    jobs: list[JobRecord] = []
    places: dict[str, int] = {}
    pieces = collections.defaultdict(list)
    failures = []
    for name, (manifest, stored) in folders.items():
        for index, job in enumerate(manifest.jobs):
            protocol = job.protocol if is_mixed else None
            place = places.setdefault(_identity(job, name, protocol), len(jobs))
            if place == len(jobs):
                jobs.append(job.replace(folder=name))
            else:
                jobs[place] = jobs[place].replace(seeds=[*jobs[place].seeds, *job.seeds])
            if index in stored:
                pieces[place].append((job.protocol, stored[index]))
            failures += [each.replace(job=place) for each in manifest.failures if each.job == index]

    keys = _swept_keys(jobs, ["protocol"] if is_mixed else [])
    manifests = [contents.manifest for contents in folders.values()]
    first = manifests[0]
    same_preset = all(each.experiment == first.experiment for each in manifests)
    merged = first.replace(
        finished=all(each.finished for each in manifests),
        experiment=first.experiment if same_preset else None,
        failures=failures,
        jobs=[job.replace(swept={key: _value(job, key) for key in keys}) for job in jobs],
        merged=[each.provenance for each in manifests],
    )
    return FolderContents(merged, {place: _pooled(pieces[place]) for place in sorted(pieces)})


def _identity(job: JobRecord, folder: str, protocol: int | None) -> str:
    """Returns a text that is equal for the jobs that may pool their seeds."""
    # A key that a later release added is null where it was not typed.
    setting = {key: value for key, value in job.setting.items() if value is not None}
    inputs, code = job.inputs, job.code
    if code is not None and code.programs is not None and not code.built:
        inputs = {name: each for name, each in inputs.items() if not name.startswith(MODULE)}
    programs = code and (code.programs or folder)
    return json.dumps([setting, inputs, programs, job.chosen_knobs, protocol], sort_keys=True)


def _pooled(pieces: Sequence[tuple[int, StoredRuns]]) -> StoredRuns:
    """Joins runs, each given with its protocol. Older ones get the newer cost of the start."""
    newest, example = max(pieces, key=lambda piece: piece[0])
    counts = {"gradients": example.trace.gradients, "samples": example.trace.samples}
    start = {name: float(each[0, 0]) for name, each in counts.items() if each is not None}
    return concatenate(
        [runs if own == newest else with_start_costs(runs, start) for own, runs in pieces]
    )


def _swept_keys(jobs: Sequence[JobRecord], always: list[str]) -> list[str]:
    """Returns the keys that were swept or that differ, and enough others to tell jobs apart."""
    values = collections.defaultdict(set)
    for job in jobs:
        setting = {**IMPLICIT_DEFAULTS, **job.setting}
        for key, value in setting.items():
            # Two options of a group may give one key different defaults.
            option = setting.get(key.rpartition(".")[0])
            values[key, option].add(repr(value))
    differing = [key for (key, _), seen in values.items() if len(seen) > 1]
    keys = [key for job in jobs for key in job.swept] + always
    keys += [key for key in differing if key not in _LENGTH_KEYS]
    for further in ([key for key in differing if key in _LENGTH_KEYS], ["folder"]):
        if len({repr([_value(job, key) for key in keys]) for job in jobs}) < len(jobs):
            keys += further
    return list(dict.fromkeys(keys))


def _value(job: JobRecord, key: str) -> object:
    own = {"folder": job.folder, "protocol": job.protocol}
    return own[key] if key in own else job.setting.get(key, IMPLICIT_DEFAULTS.get(key))
