"""Several output folders as one sweep."""

import collections
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxcd.results.store import MODULE, StoredRuns, joined, with_start_costs
from jaxcd.results.tables import Job, knobs_of
from jaxcd.results.upgrades import PROTOCOL, may_be_outdated

# Rules are still compared if these alone differ.
_BUDGET = ("steps", "record_every")
# A setting leaves these keys out at these values, and so equals one from before they existed.
UNSAID = {
    **dict.fromkeys(("budget", "data.test", "data.test_seed", "data.test_path")),
    "initial_point": "shared",
    "graph.directed": False,
    "graph.weighted": False,
    "network": "fixed",
    "network.noise": 0,
    "network.weights": None,
    "network.force": False,
}


class Contents(NamedTuple):
    """What a folder holds: its manifest, and the finished runs of each job that has any."""

    manifest: dict[str, Any]
    stored: dict[int, StoredRuns]


def merge(folders: Mapping[str, Contents]) -> Contents:
    """Equal settings pool their seeds, and each key that differs counts as swept.

    Runs of an outdated protocol are never pooled with newer ones, nor ranked beside them.
    """
    finished = [
        (manifest["jobs"][job], runs.status)
        for manifest, stored in folders.values()
        for job, runs in stored.items()
    ]
    has_current = any(entry["protocol"] == PROTOCOL for entry, _ in finished)
    is_mixed = has_current and any(may_be_outdated(*each) for each in finished)
    jobs: list[dict[str, Any]] = []
    places: dict[str, int] = {}
    pieces = collections.defaultdict(list)
    failures = []
    for name, (manifest, stored) in folders.items():
        for index, job in enumerate(manifest["jobs"]):
            protocol = job["protocol"] if is_mixed else None
            place = places.setdefault(_identity(job, name, protocol), len(jobs))
            if place == len(jobs):
                jobs.append(job | {"seeds": [], "folder": name})
            jobs[place]["seeds"] += job["seeds"]
            if index in stored:
                pieces[place].append((job["protocol"], stored[index]))
            failures += [
                each | {"job": place} for each in manifest["failures"] if each["job"] == index
            ]

    keys = _swept_keys(jobs, ["protocol"] if is_mixed else [])
    for job in jobs:
        job["swept"] = {key: _value(job, key) for key in keys}
    manifests = [contents.manifest for contents in folders.values()]
    first = manifests[0]
    same_preset = all(each["experiment"] == first["experiment"] for each in manifests)
    merged = first | {
        "finished": all(each["finished"] for each in manifests),
        "experiment": first["experiment"] if same_preset else None,
        "failures": failures,
        "jobs": jobs,
        "merged": [
            {key: each[key] for key in ("command", "versions", "device")} for each in manifests
        ],
    }
    return Contents(merged, {place: _pooled(pieces[place]) for place in sorted(pieces)})


def _identity(job: Job, folder: str, protocol: int | None) -> str:
    """Returns a text that is equal for the jobs that may pool their seeds."""
    # A key that a later release added is null where it was not typed.
    said = {key: value for key, value in job["setting"].items() if value is not None}
    inputs, code = job["inputs"], job["code"]
    if code is not None and code["programs"] is not None and not code["built"]:
        inputs = {name: each for name, each in inputs.items() if not name.startswith(MODULE)}
    programs = code and (code["programs"] or folder)
    return json.dumps([said, inputs, programs, knobs_of(job), protocol], sort_keys=True)


def _pooled(pieces: Sequence[tuple[int, StoredRuns]]) -> StoredRuns:
    """Joins runs, each given with its protocol. Older ones get the newer cost of the start."""
    newest, example = max(pieces, key=lambda piece: piece[0])
    counts = {"gradients": example.trace.gradients, "samples": example.trace.samples}
    start = {name: float(each[0, 0]) for name, each in counts.items() if each is not None}
    return joined(
        [runs if own == newest else with_start_costs(runs, start) for own, runs in pieces]
    )


def _swept_keys(jobs: Sequence[Job], always: list[str]) -> list[str]:
    values = collections.defaultdict(set)
    for job in jobs:
        setting = UNSAID | job["setting"]
        for key, value in setting.items():
            # Two options of a group may give one key different defaults.
            option = setting.get(key.rpartition(".")[0])
            values[key, option].add(repr(value))
    differing = [key for (key, _), seen in values.items() if len(seen) > 1]
    keys = [key for job in jobs for key in job["swept"]] + always
    keys += [key for key in differing if key not in _BUDGET]
    for further in ([key for key in differing if key in _BUDGET], ["folder"]):
        if len({repr([_value(job, key) for key in keys]) for job in jobs}) < len(jobs):
            keys += further
    return list(dict.fromkeys(keys))


def _value(job: Job, key: str) -> Any:
    return job[key] if key in ("folder", "protocol") else job["setting"].get(key, UNSAID.get(key))
