"""What to run next when a sweep settles nothing, and the causes that are plain from its inputs."""

import collections
import math
import shlex
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcd.analysis.budgets import is_lost_in_rounding
from jaxcd.analysis.findings import Conclusion, Finding, Remedy
from jaxcd.engine.trace import Status
from jaxcd.report import labels
from jaxcd.results import Sweep
from jaxcd.results.tables import Job, knobs_of, planned_runs

_USUAL_TARGET = 1e-6
_WIDEST_SCALES, _WORST_CONDITION, _MILD_CONDITION = 30, 1e4, 1e3
# A uniform choice leaves 5% of the edges untried after this many steps for each.
_TURNS_OF_AN_EDGE, _FEW_EDGES = 3, 0.1


class Advice(NamedTuple):
    """A sentence, and the command that it leads up to."""

    text: str
    command: str


def advice_for(sweep: Sweep, finding: Finding) -> Iterator[Advice]:
    """Yields the commands for a finding's remedies."""
    job = next(iter(finding.comparison.participants), finding.comparison.jobs[0])
    entry = sweep.manifest["jobs"][job]
    for remedy in finding.remedies:
        match remedy:
            case Remedy.USE_BUDGET:
                yield _to_a_budget(sweep, finding)
            case Remedy.USE_TARGET:
                yield from to_a_target(
                    sweep, job, stuck=finding.conclusion is Conclusion.NO_PROGRESS
                )
            case Remedy.EASE_TARGET:
                yield _out_of_reach(sweep, finding.comparison.jobs)
            case Remedy.TIGHTEN_TARGET:
                key = "target" if entry["target"] else "tol"
                text = "Some runs start within that level. To give them something to do:"
                yield Advice(text, _command(sweep, {key: float(f"{entry[key] / 1e4:g}")}))
            case Remedy.RAISE_BUDGET:
                keys = {"budget": 10 * entry["budget"]}
                yield Advice("To give the rules more to spend:", _command(sweep, keys))
            case Remedy.LOWER_BUDGET:
                keys = {"budget": 0.1 * entry["budget"]}
                yield Advice("To compare them before that:", _command(sweep, keys))
            case Remedy.DROP_STEPS if entry["setting"]["steps"]:
                yield Advice(
                    "To let every rule spend its budget:", _command(sweep, {"steps": None})
                )
            case Remedy.TUNE_STEPS:
                yield _safer_steps(sweep, job)
            case Remedy.ADD_SEEDS:
                keys = {"seeds": max(8, 4 * planned_runs(entry))}
                yield Advice("More seeds may tell them apart:", _command(sweep, keys))


def to_a_target(sweep: Sweep, job: int, *, stuck: bool = True) -> Iterator[Advice]:
    """If the runs were `stuck`, a second command takes the hint for any plain cause."""
    entry = sweep.manifest["jobs"][job]
    cause, hint = _plain_cause(entry) if stuck else ("", {})
    target = entry["target"] or (entry["tol"] if 0 < entry["tol"] < 1 else _USUAL_TARGET)
    keys: dict[str, Any] = {"steps": None, "record_every": None, "tol": None}
    keys |= {} if entry["target"] else {"target": target}
    text = "To hold every rule to one level, for as long as it needs:"
    yield Advice(text if hint else cause + text, _command(sweep, keys))
    if hint:
        yield Advice(f"{cause}To compare the rules on that:", _command(sweep, keys | hint))


def _to_a_budget(sweep: Sweep, finding: Finding) -> Advice:
    """The budget is about the least that a rule paid."""
    comparison = finding.comparison
    paid = min(
        np.median(own.costs[comparison.cost])
        for own in comparison.results.values()
        if not own.diverged.all()
    )
    text = "Rules that sample their gradients can also be ranked by their error at one cost:"
    keys = dict.fromkeys(("target", "give_up", "steps", "record_every", "tol"))
    return Advice(text, _command(sweep, keys | {"budget": float(f"{paid:.0e}") or 1.0}))


def _safer_steps(sweep: Sweep, job: int) -> Advice:
    entry = sweep.manifest["jobs"][job]
    keys = dict.fromkeys(("rule.step", "rule.scale", "steps", "record_every", "tol"))
    keys |= {} if entry["budget"] else {"target": entry["target"] or entry["tol"]}
    keys |= {"tune": True}
    return Advice("To search for steps that do not diverge:", _command(sweep, keys))


def _out_of_reach(sweep: Sweep, jobs: Sequence[int]) -> Advice:
    """For rules that had all the steps that they could use."""
    entry = sweep.manifest["jobs"][jobs[0]]
    stored = [sweep.stored_runs[job] for job in jobs if job in sweep.stored_runs]
    if all((runs.status == Status.DIVERGED).any() for runs in stored):
        return _safer_steps(sweep, jobs[0])
    with np.errstate(all="ignore"):
        left = np.fmin.reduce([np.max(runs.final_error / runs.first_error) for runs in stored])
    is_rounding = is_lost_in_rounding(left, stored[0].trace.gap.dtype)
    cause, hint = _plain_cause(entry)
    if hint and not is_rounding:
        return Advice(f"{cause}To compare the rules on that:", _command(sweep, hint))
    if 0 < left < 0.01:
        cause = "Rounding hides any smaller error. " if is_rounding else ""
        target = float(f"1e{math.ceil(math.log10(3 * left))}")
        text = f"{cause}To rank the rules at a level that one of them reached:"
        return Advice(text, _command(sweep, {"target": target}))
    if not entry["setting"]["tune"]:
        return Advice("To search for better settings:", _command(sweep, {"tune": True}))
    return Advice("To go on however slow the rules are:", _command(sweep, {"steps": 10**9}))


def first_estimates(sweep: Sweep) -> Iterator[str]:
    """A search learns an edge's constant only by trying it, so a bad first guess can last."""
    found: dict[str, list[tuple[float, float]]] = collections.defaultdict(list)
    for row in sweep.summary.to_dict("records"):
        job = sweep.manifest["jobs"][row["job"]]
        first = knobs_of(job).get("estimate", job["setting"].get("rule.estimate"))
        had_time = row["iterations"] >= _TURNS_OF_AN_EDGE * row["edges"]
        if (
            had_time
            and row.get("untried_edges", 0) > _FEW_EDGES
            and row["mean_estimate"] < math.inf
        ):
            far = first is None or abs(math.log10(row["mean_estimate"] / first)) > 1
            found[labels.rule_label(job)] += [(row["untried_edges"], row["mean_estimate"])] * far
    for name, own in found.items():
        if own:
            untried, measured = max(own)
            yield (
                f"{name} never tried {untried:.0%} of the edges, as its first estimate is far from "
                f"the constants that it measured. That slows it: set rule.estimate={measured:.2g}, "
                "or tune=true with a target."
            )


def _plain_cause(entry: Job) -> tuple[str, dict[str, Any]]:
    """Sentences on why the problem is hard, if that is plain, and the keys for an easier one."""
    setting, (least, most) = entry["setting"], entry["feature_sizes"] or (1, 1)
    if setting.get("data.standardize") is False and most > _WIDEST_SCALES * min(least, 1):
        cause = (
            f"The features are unscaled, with sizes from {least:.3g} to {most:.3g}, which slows "
            "most rules. Standardizing them, with an intercept, gives another, easier problem. "
        )
        return cause, {"data.standardize": True, "data.intercept": True}
    lowest, highest = entry["curvatures"] or (1, 1)
    if "problem.l2" in setting and highest > _WORST_CONDITION * lowest:
        cause = (
            f"problem.l2={setting['problem.l2']:g} is tiny beside the nodes' curvature of up to "
            f"{highest:.3g}, which slows most rules. More gives another, easier problem. "
        )
        return cause, {"problem.l2": 10.0 ** round(math.log10(highest / _MILD_CONDITION))}
    if entry["samples"] and highest > _WORST_CONDITION * lowest:
        cause = (
            f"The nodes' curvatures range from {lowest:.3g} to {highest:.3g}, which slows most "
            "rules. Standardized features, or more l2, give another, easier problem. "
        )
        return cause, {}
    return "", {}


def _spelled(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def _command(sweep: Sweep, keys: dict[str, Any]) -> str:
    """The sweep's command with some keys set, and those that are None back at their defaults."""
    if (arguments := sweep.manifest.get("arguments")) is not None:
        return labels.call_of(
            {key: each for key, each in (arguments | keys).items() if each is not None}
        )
    dropped = {*keys, "out", "resume", "hydra.run.dir", "hydra.sweep.dir"}
    words = shlex.split(sweep.manifest["command"])
    words = [word for word in words if word.lstrip("+").partition("=")[0] not in dropped]
    words += [f"{key}={_spelled(value)}" for key, value in keys.items() if value is not None]
    if sweep.manifest["experiment"]:  # a preset's own budget has to be overridden
        resets = {"steps": "steps=null", "record_every": "record_every=null", "tol": "tol=0"}
        resets |= {"target": "target=null"}
        words += [word for key, word in resets.items() if keys.get(key, "") is None]
    return shlex.join(words)
