"""What a sweep shows, in the sentences that the terminal, the page and the LaTeX all print."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxcd.analysis import diagnostics
from jaxcd.analysis.caveats import Caveat
from jaxcd.analysis.comparison import RankedBy
from jaxcd.analysis.findings import Conclusion, Finding
from jaxcd.analysis.intervals import Estimate
from jaxcd.analysis.ranking import by_geometric_mean
from jaxcd.problems.problem import HINT, UNCERTIFIED
from jaxcd.report import labels
from jaxcd.report.verdict.advice import Advice, advice_for, advise_target
from jaxcd.report.verdict.findings import FindingText, tallied_shortfalls, tally
from jaxcd.report.verdict.scores import best_score, score_caveat
from jaxcd.report.verdict.tuning import tuning_caveats
from jaxcd.results import StoredSweep
from jaxcd.results.comparisons import comparable_speedups, rows_of
from jaxcd.results.records import baselines_of

# Beyond these, conditions are tallied, and only the largest speedups are named.
_MOST_CONDITIONS, _MOST_SPEEDUPS = 4, 3


class Verdict(NamedTuple):
    """The findings with the chief one first, their caveats, and what to run to learn more."""

    findings: list[str]
    caveats: list[str]
    advice: list[Advice]


def verdict_of(sweep: StoredSweep, findings: Sequence[Finding]) -> Verdict:
    """Puts a sweep's findings into words."""
    sound = [each for each in findings if each.conclusion is not Conclusion.UNCERTIFIED]
    named = len(findings) > 1
    ranked = [each for each in sound if each.comparison.ranked_by is not RankedBy.NONE]
    texts = [FindingText(sweep, each, named) for each in ranked if each.comparison.participants]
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
    if len(findings) <= _MOST_CONDITIONS:
        on_cost += [line for each in findings for line in best_score(sweep, each.comparison, named)]
    caveats += [line for each in texts for line in each.caveats(with_values=not named)]
    caveats += [*_about_settings(sweep), *score_caveat(sweep), _run_counts(sweep, texts)]
    advice = [each for finding in sound for each in advice_for(sweep, finding)]

    in_time = list(_speedups(sweep, sound, "time_speedup", "Per unit of time"))
    on_rate = [*_speedups(sweep, sound, "speedup", "Per iteration"), *in_time]
    like_iterations = all(each.comparison.has_like_iterations for each in findings)
    rate_leads = like_iterations and not any(job.has_target_or_budget for job in sweep.jobs)
    lines = on_rate + on_cost if rate_leads else on_cost + on_rate
    groups = [each.comparison.jobs for each in sound if each.comparison.ranked_by is RankedBy.NONE]
    unranked = [jobs[0] for jobs in groups if len(jobs) > 1]
    if unranked and sweep.traces and not (rate_leads and on_rate):
        cause = "their iterations mean different things"
        cause = "no two rates have settled" if like_iterations else cause
        if not in_time:
            lines.insert(0, f"The rules are not ranked: there is no level to reach, and {cause}.")
        advice += advise_target(sweep, unranked[0])
    if len(sound) < len(findings):
        where = f" in {len(findings) - len(sound)} of {len(findings)} conditions" if sound else ""
        lines.insert(0, f"No verdict{where}: {UNCERTIFIED}. To mend that, {HINT}.")
    return Verdict(lines, list(dict.fromkeys(caveats)), list(dict.fromkeys(advice))[:2])


def _speedups(
    sweep: StoredSweep, findings: Sequence[Finding], measure: str, lead: str
) -> Iterator[str]:
    """Yields a sentence for each of the largest speedups, over all conditions."""
    baselines, found = baselines_of(sweep.jobs), comparable_speedups(sweep, measure)
    names = list(map(labels.rule_label, sweep.jobs))
    pairs: dict[tuple[str, str], list[Estimate | None]] = {}
    for job in (job for each in findings for job in each.comparison.jobs):
        pairs.setdefault((names[job], names[baselines[job]]), []).append(found.get(job))
    known = {pair: own for pair, each in pairs.items() if (own := list(filter(None, each)))}
    for rule, other in by_geometric_mean(known)[:_MOST_SPEEDUPS]:
        own, total = known[rule, other], len(pairs[rule, other])
        values = [each.value for each in own]
        span = " to ".join(dict.fromkeys(map(labels.number, (min(values), max(values)))))
        text = f"{lead}, {rule} converges {span} times as fast as {other}"
        text += labels.bounds(own[0]) if len(own) == 1 else ""
        if len(own) < total:
            text += f", in the {len(own)} of {total} conditions where both have settled"
        elif total > 1:
            text += f", over {total} conditions"
        if all(math.isnan(each.low) for each in own):
            text += ", on one seed alone"
        elif unclear := sum(not (each.low > 1 or each.high < 1) for each in own):
            text += (
                f": no clear difference in {unclear}" if len(own) > 1 else ": no clear difference"
            )
        yield text + "."


def _about_settings(sweep: StoredSweep) -> Iterator[str]:
    """Yields the caveats that the manifest and the summary record about each setting."""
    yield from tuning_caveats(sweep.jobs)
    for job in sweep.jobs:
        yield from (f"{caveat}." for caveat in job.caveats or ())
        if job.unranked:
            yield f"{labels.rule_label(job)} is not ranked: it {job.unranked}."
        if job.sampled_nodes:
            yield (
                f"The objective is taken on a fixed sample of {job.sampled_nodes:,} of the "
                f"{job.n:,} nodes."
            )
    yield from _low_push_weights(sweep)
    yield from _bad_estimates(sweep)
    shows_rates = sweep.traces and not any(job.has_target_or_budget for job in sweep.jobs)
    if shows_rates and (blank := (~sweep.summary["settled"]).sum()):
        yield (
            f"No rate is given for {blank} of {len(sweep.summary)} settings, whose curves are "
            "bent, too short or diverged."
        )


def _low_push_weights(sweep: StoredSweep) -> Iterator[str]:
    least: dict[str, float] = {}
    for job, details in sweep.details.items():
        if "least_push_weight" in details:
            name = labels.rule_label(sweep.jobs[job])
            least[name] = min(least.get(name, 1.0), details["least_push_weight"].min())
    if low := [
        f"{w:.2g} in {name}" for name, w in least.items() if w < diagnostics.LOW_PUSH_WEIGHT
    ]:
        yield (
            f"The least push weight was {labels.listed(low)}. A node's step is divided by its "
            "weight, so a longer run or another seed may diverge."
        )


def _bad_estimates(sweep: StoredSweep) -> Iterator[str]:
    """Yields a sentence for each rule that a bad first estimate of the edges' constants slowed."""
    worst: dict[str, tuple[float, float]] = {}
    for index, row in rows_of(sweep).items():
        job, untried = sweep.jobs[index], row.get("untried_edges", 0)
        first = job.chosen_knobs.get("estimate", job.setting.get("rule.estimate"))
        measured, name = row.get("mean_estimate", math.inf), labels.rule_label(job)
        if diagnostics.is_misled(first, measured, untried, row["iterations"], row["edges"]):
            worst[name] = max(worst.get(name, (0, 0)), (untried, measured))
    for name, (untried, measured) in worst.items():
        yield (
            f"{name} never tried {untried:.0%} of the edges, as its first estimate is far from "
            f"the constants that it measured. That slows it: set rule.estimate={measured:.2g}, "
            "or tune=true with a target."
        )


def _run_counts(sweep: StoredSweep, texts: Sequence[FindingText]) -> str:
    """Returns the count of all runs and of those that fell short, and what the brackets mean."""

    def count(kind: Caveat) -> int:
        return int(sum(sum(each.finding.caveat(kind).values()) for each in texts))

    total, out_of_steps = len(sweep.runs), count(Caveat.OUT_OF_STEPS)
    text = f"Of {labels.runs(total)}, {sweep.summary['diverged'].sum() if total else 0:,} diverged"
    if short := out_of_steps + count(Caveat.STALLED) + count(Caveat.STOPPED):
        fate = "ran out of steps" if short == out_of_steps else "ended"
        goals = labels.listed(each.goal for each in texts if not each.has_budget)
        text += f" and {short:,} {fate} before reaching {goals}"
    text += "."
    if (missing := sum(job.planned_runs for job in sweep.jobs) - total) > 0:
        text += f" {missing:,} more have not been run."
    if total and sweep.summary["runs"].max() > 1:
        means = labels.listed("errors" if each.has_budget else "costs" for each in texts)
        text += " Brackets hold 95% intervals over seeds"
        text += f", and {means} are geometric means." if means else "."
        results = [own for each in texts for own in each.comparison.results.values()]
        steps = [own.costs["iterations"] for own in results if "iterations" in own.costs]
        if any(each.any() and not each.all() for each in steps):
            text += " Where some runs reach the target at their start, the mean is arithmetic."
    if any(job.target and not job.is_outdated for job in sweep.jobs):
        text += " A target counts as reached once the error stays below it up to twice that cost."
    return text
