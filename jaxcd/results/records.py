"""Typed, frozen records of what `manifest.json` says, and their conversion to and from JSON.

docs/results.md describes the JSON. A field's default is what a folder from before that field means.
"""

import collections
import dataclasses
import functools
import math
import types
import typing
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np

from jaxcd.engine.trace import Status

FORMAT_VERSION = 3
# The version of how runs are stopped and charged. Protocol 1, that of formats 1 and 2, took the
# first dip below a target for reaching it, and did not charge some rules for their start.
PROTOCOL = 2
# The rule that speedups refer to, if it ran.
BASELINE = "su"
# The name of a graph, problem or clock that a Python caller gave without one.
UNNAMED = "given"
# The prefix that marks a user's module among a job's `inputs`.
MODULE = "module "


@dataclass_transform(frozen_default=True, kw_only_default=True)
@dataclasses.dataclass(frozen=True, kw_only=True)
class JsonRecord:
    """Subclasses are frozen dataclasses that mirror a JSON object, with a key for each field.

    Attributes:
        unknown: The keys that a later release added, which are written back unchanged.
    """

    # The fields that the JSON leaves out while they are None.
    _OPTIONAL: ClassVar[tuple[str, ...]] = ()
    # The JSON's key for each field that is stored under another name.
    _KEYS: ClassVar[Mapping[str, str]] = {}

    unknown: Mapping[str, object] = dataclasses.field(default_factory=dict, repr=False)

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Builds the record. Raises `TypeError` if `data` lacks a key or is nested wrongly."""
        rest, fields = {**data}, cls._fields().items()
        known = {each.name: _parse(each.type, rest.pop(key)) for key, each in fields if key in rest}
        return cls(**known, unknown=rest)

    def to_json(self) -> dict[str, Any]:
        """Returns the record as new dicts and lists. This is the inverse of `from_json`."""
        absent = [name for name in self._OPTIONAL if getattr(self, name) is None]
        known = {key: getattr(self, field.name) for key, field in self._fields().items()}
        items = {**known, **self.unknown}.items()
        return {key: _dump(value) for key, value in items if key not in absent}

    def replace(self, **changes: object) -> Self:
        """Returns a copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]

    @classmethod
    @functools.cache
    def _fields(cls) -> dict[str, dataclasses.Field[object]]:
        """Returns the fields other than `unknown`, by their keys in the JSON."""
        return {cls._KEYS.get(each.name, each.name): each for each in dataclasses.fields(cls)[1:]}


def _parse(annotation: object, value: Any) -> Any:
    """Converts the parts of a JSON value that `annotation` declares to be records."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is types.UnionType:
        return None if value is None else _parse(arguments[0], value)
    if origin is Sequence:
        return [_parse(arguments[0], each) for each in value]
    if origin is Mapping:
        return {key: _parse(arguments[1], each) for key, each in {**value}.items()}
    if isinstance(annotation, type) and issubclass(annotation, JsonRecord):
        return annotation.from_json(value)
    return value


def _dump(value: object) -> object:
    if isinstance(value, JsonRecord):
        return value.to_json()
    if isinstance(value, dict):
        return {key: _dump(each) for key, each in value.items()}
    return list(map(_dump, value)) if isinstance(value, list | tuple) else value


class KnobRange(JsonRecord):
    """The values that a search could give one knob: `options`, or else `low` to `high`.

    Attributes:
        is_limit: Whether the rule is undefined not far above `high`.
        high_reason: Words that follow "at the edge of its range", if `high` is there for fairness.
    """

    _OPTIONAL = ("options", "low", "high", "is_limit", "high_reason")

    options: Sequence[Any] | None = None
    low: float | None = None
    high: float | None = None
    is_limit: bool | None = None
    high_reason: str | None = None


class TrialRecord(JsonRecord):
    """One point that a search tried, with its outcome at the first trial seed.

    Attributes:
        status: The name of a `Status` in lower case, or "unsafe" if only another seed failed.
        spent: The cost of the trial or, with a budget, the relative error that it left.
    """

    values: Mapping[str, Any]
    status: str
    spent: float


class TuningRecord(JsonRecord):
    """The knobs' values that `tune=true` chose, their ranges, and the points that it tried."""

    chosen: Mapping[str, Any]
    knobs: Mapping[str, KnobRange]
    trials: Sequence[TrialRecord]


class CodeDigests(JsonRecord):
    """Digests of the user's code that a job ran.

    Attributes:
        seeds: The first seed, and one past the last, at which the digests were taken.
        programs: The digest of the traced rule and functions, or None if no trace can tell.
        built: The digest of the arrays that the user's functions built, if any did.
        tracer: The digest of the libraries, on which the other digests also depend.
    """

    seeds: Sequence[int]
    programs: str | None
    built: str | None
    tracer: str


class JobRecord(JsonRecord):
    """One setting of a sweep, whose runs are stored in one numbered folder.

    The fields from `n` to `code` are read off the job's first run. They are None for a job whose
    run could not be built.

    Attributes:
        network: The name of the network model, if a Python caller gave one.
        nodes: The nodes' names, if the graph has names and is small enough to draw.
        sampled_nodes: How many nodes the error was measured on, if not all.
        feature_sizes: The least and the greatest of the features' largest magnitudes.
        curvatures: The least strong convexity and the greatest smoothness of any node.
        consensus: Whether the nodes share one θ.
        synchronous: Whether all nodes take every step together, and not one edge or node at a time.
        caveats: What the verdict must say about the rule's own counts, or estimated constants.
        readings: What was understood of each input file, in a line.
        unranked: Why the rule has no rank, if it has none.
        burst: The network's key of that name.
        untuned: With `tune=true`, the rule's settings that stayed at their defaults.
        dual: Whether the gap is that of the dual.
        give_up: The multiple of the leader's cost at which a run stops, if one applies.
        swept: The values that tell this job from the sweep's others.
        seeds: Ranges of seeds, each as the first and one past the last.
        setting: Every key that takes effect, with its value.
        inputs: The SHA-256 of each file and user's module that the job names.
        trial_cost: What its trials paid for the target. It is None before any trials, and infinite
            if they did not reach a target.
        folder: In a sweep that merges several folders, the first one that holds the job.
    """

    _OPTIONAL = ("network", "synchronous", "trial_cost", "folder")
    _KEYS: ClassVar[Mapping[str, str]] = {"caveats": "doubts"}

    rule: str
    graph: str
    problem: str
    clock: str = "none"
    network: str | None = None
    n: int | None
    dim: int | None = None
    samples: int | None = None
    test_rows: int | None = None
    nodes: Sequence[str] | None = None
    sampled_nodes: int | None = None
    feature_sizes: Sequence[float] | None = None
    curvatures: Sequence[float] | None = None
    consensus: bool | None = None
    synchronous: bool | None = None
    caveats: Sequence[str] | None = None
    readings: Sequence[str] | None = None
    unranked: str | None = None
    burst: int | None = None
    untuned: Sequence[str] | None = None
    code: CodeDigests | None = None
    tuning: TuningRecord | None = None
    dual: bool
    tol: float
    target: float | None = None
    error: str | None = None
    cost: str = "vectors"
    budget: float | None = None
    give_up: float | None = None
    swept: Mapping[str, Any]
    seeds: Sequence[Sequence[int]]
    setting: Mapping[str, Any]
    inputs: Mapping[str, str]
    protocol: int = 1
    trial_cost: float | None = None
    folder: str | None = None

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        job = super().from_json(data)
        # JSON has no infinity, so the key is null in that case and absent before any trials.
        return job.replace(trial_cost=math.inf) if data.get("trial_cost", 0) is None else job

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | ({"trial_cost": None} if self.trial_cost == math.inf else {})

    @property
    def conditions(self) -> dict[str, Any]:
        """The swept values that say what the rule was run on."""
        return {key: value for key, value in self.swept.items() if key.split(".")[0] != "rule"}

    @property
    def rule_options(self) -> dict[str, Any]:
        """The swept values of the rule's own keys, except the one that its name already gives."""
        own = {key: value for key, value in self.swept.items() if key.startswith("rule.")}
        return {key: own[key] for key in own if key != "rule._target_" and own[key] is not None}

    @property
    def chosen_knobs(self) -> dict[str, Any]:
        """The values that `tune=true` chose for the rule."""
        return dict(self.tuning.chosen) if self.tuning else {}

    @property
    def planned_runs(self) -> int:
        """The number of seeds that were asked for. The ranges of merged folders may overlap."""
        count = reached = 0
        for first, end in sorted(map(tuple, self.seeds)):
            count += max(0, end - max(first, reached))
            reached = max(reached, end)
        return count

    @property
    def has_target_or_budget(self) -> bool:
        """Whether the runs were held to a target or a budget that all rules share."""
        return bool(self.target or self.budget)

    @property
    def is_outdated(self) -> bool:
        """Whether the runs were stopped, tuned or ranked in a way that has since been corrected."""
        ranks_start = bool(self.tol) and self.cost in ("gradients", "samples")
        return self.protocol < PROTOCOL and (self.has_target_or_budget or ranks_start)

    def may_be_outdated(self, status: np.ndarray) -> bool:
        """Extends `is_outdated` to runs whose divergence or optimum is now tested differently."""
        is_retested = self.problem == "custom" or bool(np.any(status == Status.DIVERGED))
        return self.is_outdated or (self.protocol < PROTOCOL and is_retested)


class FailureRecord(JsonRecord):
    """The number of a job that lacks runs, and the cause in one line."""

    job: int
    error: str


class DeviceRecord(JsonRecord):
    """The devices that ran a sweep. `choices` says why any programs were placed elsewhere."""

    _OPTIONAL = ("choices",)

    platform: str
    kind: str
    count: int
    choices: Sequence[str] | None = None


class ExperimentRecord(JsonRecord):
    """The preset that a command named, with the options of the preset's own figure."""

    name: str
    title: str
    figure: Mapping[str, Any]


class Provenance(JsonRecord):
    """The latest command in a folder, with the package versions and the device that ran it."""

    command: str
    versions: Mapping[str, str]
    device: DeviceRecord


class Manifest(JsonRecord):
    """The description of a whole sweep.

    The fields from `new_runs` to `run_seconds` measure the latest command, once it has ended.

    Attributes:
        arguments: For `jaxcd.compare`, the arguments that were not at their defaults.
        finished: Whether every run is stored.
        jobs: A record for each numbered folder, in order.
        merged: In a sweep that merges several folders, the provenance of each.
    """

    _OPTIONAL = ("arguments", "new_runs", "programs", "compile_seconds", "run_seconds", "merged")

    format_version: int = FORMAT_VERSION
    command: str
    experiment: ExperimentRecord | None
    arguments: Mapping[str, Any] | None = None
    versions: Mapping[str, str]
    device: DeviceRecord
    finished: bool
    failures: Sequence[FailureRecord]
    jobs: Sequence[JobRecord]
    new_runs: int | None = None
    programs: int | None = None
    compile_seconds: float | None = None
    run_seconds: float | None = None
    merged: Sequence[Provenance] | None = None

    @property
    def provenance(self) -> Provenance:
        """The command, versions and device of this folder, or of the first of several."""
        return Provenance(command=self.command, versions=self.versions, device=self.device)

    @property
    def readings(self) -> list[str]:
        """What was understood of the jobs' input files, with each line once."""
        return list(dict.fromkeys(line for job in self.jobs for line in job.readings or ()))


def peer_groups(jobs: Sequence[JobRecord]) -> list[list[int]]:
    """Groups the numbers of the jobs that differ in their rule alone."""
    groups = collections.defaultdict(list)
    for index, job in enumerate(jobs):
        groups[repr(job.conditions)].append(index)
    return list(groups.values())


def baselines_of(jobs: Sequence[JobRecord]) -> dict[int, int]:
    """Returns for each job the peer that its speedup refers to: `su`, or else the first rule.

    A variant of a rule is compared with the baseline's variant that has the same options. If there
    is no other rule, it is compared with the first variant.
    """
    baselines = {}
    for peers in peer_groups(jobs):
        rules = [jobs[peer].rule for peer in peers]
        rule = BASELINE if BASELINE in rules else rules[0]
        variants = [peer for peer in peers if jobs[peer].rule == rule]
        matched = reversed(variants) if len(variants) < len(peers) else ()
        by_options = {repr(jobs[peer].rule_options): peer for peer in matched}
        for peer in peers:
            baselines[peer] = by_options.get(repr(jobs[peer].rule_options), variants[0])
    return baselines
