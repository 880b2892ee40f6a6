"""The commands to run next when a sweep settles nothing, each with a sentence that explains it."""

import math
import shlex
from collections.abc import Iterator, Mapping, Sequence

from jaxcd.analysis import diagnostics
from jaxcd.analysis.budgets import is_lost_in_rounding
from jaxcd.analysis.findings import Conclusion, Finding, Remedy
from jaxcd.engine.trace import Status
from jaxcd.report import labels
from jaxcd.results import StoredSweep
from jaxcd.results.records import JobRecord

_DEFAULT_TARGET = 1e-6
_USE_BUDGET = "Rules that sample their gradients can also be ranked by their error at one cost:"
# The keys that limit a run's length, each with the value that lifts its limit.
_LIMITS = {"steps": "null", "record_every": "null", "tol": "0"}

# A sentence, and the keys to change in the command. A key that is None returns to its default.
Change = tuple[str, Mapping[str, object]]


def changes_for(sweep: StoredSweep, finding: Finding) -> Iterator[Change]:
    """Yields the changes to the command that apply a finding's remedies."""
    comparison = finding.comparison
    job = sweep.jobs[next(iter(comparison.participants), comparison.jobs[0])]
    for remedy in finding.remedies:
        match remedy:
            case Remedy.USE_BUDGET:
                budget = float(f"{diagnostics.least_paid(comparison):.0e}") or 1.0
                dropped = dict.fromkeys(("target", "give_up", *_LIMITS))
                yield _USE_BUDGET, {**dropped, "budget": budget}
            case Remedy.USE_TARGET:
                yield from use_target(job, is_stuck=finding.conclusion is Conclusion.NO_PROGRESS)
            case Remedy.EASE_TARGET:
                yield _ease_target(sweep, comparison.jobs)
            case Remedy.TIGHTEN_TARGET:
                text = "Some runs start within that level. To give them something to do:"
                tighter = float(f"{(job.target or job.tol) / 1e4:g}")
                yield text, {"target" if job.target else "tol": tighter}
            case Remedy.RAISE_BUDGET if job.budget:
                yield "To give the rules more to spend:", {"budget": 10 * job.budget}
            case Remedy.LOWER_BUDGET if job.budget:
                yield "To compare them before that:", {"budget": 0.1 * job.budget}
            case Remedy.DROP_STEPS if job.setting["steps"]:
                yield "To let every rule spend its budget:", {"steps": None}
            case Remedy.TUNE_STEPS:
                yield _tune_steps(job)
            case Remedy.ADD_SEEDS:
                yield "More seeds may tell them apart:", {"seeds": max(8, 4 * job.planned_runs)}


def use_target(job: JobRecord, *, is_stuck: bool = True) -> Iterator[Change]:
    """Yields the change to a target, and for stuck runs another that also mends a plain cause."""
    cause, hint = _plain_cause(job) if is_stuck else ("", {})
    keys: dict[str, object] = dict.fromkeys(_LIMITS)
    if not job.target:
        keys["target"] = job.tol if 0 < job.tol < 1 else _DEFAULT_TARGET
    text = "To hold every rule to one level, for as long as it needs:"
    yield text if hint else cause + text, keys
    if hint:
        yield f"{cause}To compare the rules on that:", {**keys, **hint}


def _tune_steps(job: JobRecord) -> Change:
    target = {} if job.budget else {"target": job.target or job.tol}
    dropped = dict.fromkeys(("rule.step", "rule.scale", *_LIMITS))
    return "To search for steps that do not diverge:", {**dropped, **target, "tune": True}


def _ease_target(sweep: StoredSweep, jobs: Sequence[int]) -> Change:
    """Returns the change for rules that fell short with all the steps that they could use."""
    first = sweep.jobs[jobs[0]]
    stored = [sweep.stored_runs[job] for job in jobs if job in sweep.stored_runs]
    if all((runs.status == Status.DIVERGED).any() for runs in stored):
        return _tune_steps(first)
    left = diagnostics.least_error_left(stored)
    is_rounding = is_lost_in_rounding(left, stored[0].trace.gap.dtype)
    cause, hint = _plain_cause(first)
    if hint and not is_rounding:
        return f"{cause}To compare the rules on that:", hint
    if 0 < left < 0.01:
        cause = "Rounding hides any smaller error. " if is_rounding else ""
        target = float(f"1e{math.ceil(math.log10(3 * left))}")
        return f"{cause}To rank the rules at a level that one of them reached:", {"target": target}
    if not first.setting["tune"]:
        return "To search for better settings:", {"tune": True}
    return "To go on however slow the rules are:", {"steps": 10**9}


def _plain_cause(job: JobRecord) -> Change:
    """Returns why the problem is hard, if that is plain, and the keys that give an easier one."""
    least, most = job.feature_sizes or (1, 1)
    if job.setting.get("data.standardize") is False and diagnostics.is_unscaled(least, most):
        cause = (
            f"The features are unscaled, with sizes from {least:.3g} to {most:.3g}, which slows "
            "most rules. Standardizing them, with an intercept, gives another, easier problem. "
        )
        return cause, {"data.standardize": True, "data.intercept": True}
    lowest, highest = job.curvatures or (1, 1)
    l2 = diagnostics.easier_l2(lowest, highest)
    if l2 and "problem.l2" in job.setting:
        cause = (
            f"problem.l2={job.setting['problem.l2']:g} is tiny beside the nodes' curvature of up "
            f"to {highest:.3g}, which slows most rules. More gives another, easier problem. "
        )
        return cause, {"problem.l2": l2}
    cause = (
        f"The nodes' curvatures range from {lowest:.3g} to {highest:.3g}, which slows most "
        "rules. Standardized features, or more l2, give another, easier problem. "
    )
    return cause if l2 and job.samples else "", {}


def command_with(sweep: StoredSweep, keys: Mapping[str, object]) -> str:
    """Returns the sweep's command with some keys set, and those that are None at their defaults."""
    if (arguments := sweep.metadata.arguments) is not None:
        changed = {**arguments, **keys}
        return labels.call_of({key: each for key, each in changed.items() if each is not None})
    dropped = {*keys, "out", "resume", "hydra.run.dir", "hydra.sweep.dir"}
    words = shlex.split(sweep.metadata.command)
    words = [word for word in words if word.lstrip("+").partition("=")[0] not in dropped]
    for key, value in keys.items():
        if value is not None:
            spelled = f"{value:g}" if isinstance(value, float) else str(value).lower()
            words.append(f"{key}={spelled}")
    if sweep.metadata.experiment:  # a preset's own limits have to be overridden
        resets = _LIMITS | {"target": "null"}
        words += [f"{key}={value}" for key, value in resets.items() if keys.get(key, "") is None]
    return shlex.join(words)
