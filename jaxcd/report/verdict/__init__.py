"""What a sweep shows, in sentences. The terminal, the page and the LaTeX all say these."""

import collections
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxcd.analysis.caveats import CaveatKind
from jaxcd.analysis.comparison import RankedBy
from jaxcd.analysis.findings import Conclusion, Finding
from jaxcd.problems.problem import HINT, UNCERTIFIED
from jaxcd.report import labels
from jaxcd.report.axes import is_aimed
from jaxcd.report.verdict import advice
from jaxcd.report.verdict.advice import Advice
from jaxcd.report.verdict.findings import FindingText, tallied_shortfalls, tally
from jaxcd.report.verdict.scores import on_test_rows, whose_model
from jaxcd.report.verdict.tuning import tuning_caveats
from jaxcd.results import Sweep
from jaxcd.results.comparisons import comparable_speedups
from jaxcd.results.tables import baselines_of, planned_runs

# Beyond these, conditions are tallied, and only the largest speedups are named.
_MOST_CONDITIONS, _MOST_SPEEDUPS = 4, 3


class Verdict(NamedTuple):
    """The findings, the chief one first; what qualifies them; and what to run to learn more."""

    findings: list[str]
    caveats: list[str]
    advice: list[Advice]


def verdict_of(sweep: Sweep, findings: Sequence[Finding]) -> Verdict:
    sound = [each for each in findings if each.conclusion is not Conclusion.UNCERTIFIED]
    named, are_few = len(findings) > 1, len(findings) <= _MOST_CONDITIONS
    texts = [
        FindingText(sweep, each, named)
        for each in sound
        if each.comparison.participants and each.comparison.ranked_by is not RankedBy.NONE
    ]
    on_cost: list[str] = []
    caveats: list[str] = []
    for has_budget in (False, True):
        alike = [each for each in texts if each.has_budget == has_budget]
        if len(alike) > _MOST_CONDITIONS:
            on_cost.append(tally(alike))
            caveats += tallied_shortfalls(alike)
        else:
            on_cost += [each.conclusion() for each in alike]
            caveats += [line for each in alike for line in each.shortfalls()]
    for each in findings if are_few else ():
        on_cost += on_test_rows(sweep, each.comparison, named)
    caveats += [line for each in texts for line in each.caveats(with_values=not named)]
    caveats += [*_about_settings(sweep), *whose_model(sweep), _census(sweep, texts)]
    remedies = [each for finding in sound for each in advice.advice_for(sweep, finding)]

    in_time = list(_speedups(sweep, sound, "time_speedup", "Per unit of time"))
    on_pace = [*_speedups(sweep, sound, "speedup", "Per iteration"), *in_time]
    are_iterations_alike = all(
        len({own.iteration_kind for own in each.comparison.participants.values()}) < 2
        for each in findings
    )
    pace_leads = are_iterations_alike and not any(map(is_aimed, sweep.manifest["jobs"]))
    lines = on_pace + on_cost if pace_leads else on_cost + on_pace
    comparisons = (each.comparison for each in sound)
    unjudged = [
        each for each in comparisons if each.ranked_by is RankedBy.NONE and len(each.jobs) > 1
    ]
    if unjudged and sweep.traces and not (pace_leads and on_pace):
        cause = "their iterations mean different things"
        cause = "no two rates have settled" if are_iterations_alike else cause
        if not in_time:
            lines.insert(0, f"The rules are not ranked: there is no level to reach, and {cause}.")
        remedies += advice.to_a_target(sweep, unjudged[0].jobs[0])
    if len(sound) < len(findings):
        where = f" in {len(findings) - len(sound)} of {len(findings)} conditions" if sound else ""
        lines.insert(0, f"No verdict{where}: {UNCERTIFIED}. To mend that, {HINT}.")
    return Verdict(lines, list(dict.fromkeys(caveats)), list(dict.fromkeys(remedies))[:2])


def _speedups(sweep: Sweep, findings: Sequence[Finding], measure: str, lead: str) -> Iterator[str]:
    jobs = sweep.manifest["jobs"]
    baselines, found = baselines_of(jobs), comparable_speedups(sweep, measure)
    pairs = collections.defaultdict(list)
    for job in (job for each in findings for job in each.comparison.jobs):
        names = labels.rule_label(jobs[job]), labels.rule_label(jobs[baselines[job]])
        pairs[names].append(found.get(job))
    known = {pair: own for pair, each in pairs.items() if (own := list(filter(None, each)))}
    ranked = sorted(
        known, key=lambda pair: -np.mean([math.log(each.value) for each in known[pair]])
    )
    for rule, other in ranked[:_MOST_SPEEDUPS]:
        own, total = known[rule, other], len(pairs[rule, other])
        values = [each.value for each in own]
        span = " to ".join(dict.fromkeys(map(labels.number, (min(values), max(values)))))
        text = f"{lead}, {rule} converges {span} times as fast as {other}"
        text += labels.bounds(own[0]) if len(own) == 1 else ""
        if total > 1:
            text += (
                f", over {total} conditions"
                if len(own) == total
                else (f", in the {len(own)} of {total} conditions where both have settled")
            )
        if all(math.isnan(each.low) for each in own):
            text += ", on one seed alone"
        elif unclear := sum(not (each.low > 1 or each.high < 1) for each in own):
            text += f": no clear difference{f' in {unclear}' * (len(own) > 1)}"
        yield text + "."


def _push_weights(sweep: Sweep) -> Iterator[str]:
    least: dict[str, float] = {}
    for job, details in sweep.details.items():
        if "least_push_weight" in details:
            name = labels.rule_label(sweep.manifest["jobs"][job])
            least[name] = min(least.get(name, 1.0), details["least_push_weight"].min())
    if low := [f"{weight:.2g} in {name}" for name, weight in least.items() if weight < 0.5]:
        yield (
            f"The least push weight was {labels.listed(low)}. A node's step is divided by its "
            "weight, so a longer run or another seed may diverge."
        )


def _about_settings(sweep: Sweep) -> Iterator[str]:
    """Yields what the manifest and the summary record about each setting."""
    jobs = sweep.manifest["jobs"]
    yield from tuning_caveats(jobs)
    for job in jobs:
        yield from (f"{doubt}." for doubt in job.get("doubts") or ())
        if job["unranked"]:
            yield f"{labels.rule_label(job)} is not ranked: it {job['unranked']}."
        if job["sampled_nodes"]:
            yield (
                f"The objective is taken on a fixed sample of {job['sampled_nodes']:,} of the "
                f"{job['n']:,} nodes."
            )
    yield from _push_weights(sweep)
    yield from advice.first_estimates(sweep)
    unaimed = sweep.traces and not any(map(is_aimed, jobs))
    if unaimed and (blank := (~sweep.summary["settled"]).sum()):
        yield (
            f"No rate is given for {blank} of {len(sweep.summary)} settings, whose curves are "
            "bent, too short or diverged."
        )


def _census(sweep: Sweep, texts: Sequence[FindingText]) -> str:
    """Returns the count of all runs and of those that fell short, and what the brackets mean."""

    def count(kind: CaveatKind) -> int:
        return int(sum(sum(each.finding.caveat(kind).values()) for each in texts))

    total = len(sweep.runs)
    text = f"Of {labels.runs(total)}, {sweep.summary['diverged'].sum() if total else 0:,} diverged"
    out_of_steps = count(CaveatKind.OUT_OF_STEPS)
    aims = dict.fromkeys(each.aim for each in texts if not each.has_budget)
    if short := out_of_steps + count(CaveatKind.STALLED) + count(CaveatKind.STOPPED):
        fate = "ran out of steps" if short == out_of_steps else "ended"
        text += f" and {short:,} {fate} before reaching {labels.listed(list(aims))}"
    text += "."
    if (missing := sum(map(planned_runs, sweep.manifest["jobs"])) - total) > 0:
        text += f" {missing:,} more have not been run."
    if total and sweep.summary["runs"].max() > 1:
        means = dict.fromkeys("errors" if each.has_budget else "costs" for each in texts)
        text += " Brackets hold 95% intervals over seeds"
        text += f", and {labels.listed(list(means))} are geometric means." if means else "."
        results = [own for each in texts for own in each.comparison.results.values()]
        steps = [own.costs["iterations"] for own in results if "iterations" in own.costs]
        if any(each.any() and not each.all() for each in steps):
            text += " Where some runs reach the target at their start, the mean is arithmetic."
    if any(job.target and not job.is_outdated for job in sweep.jobs):
        text += " A target counts as reached once the error stays below it up to twice that cost."
    return text
