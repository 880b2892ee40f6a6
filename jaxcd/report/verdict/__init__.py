"""What a sweep shows, in the sentences that the terminal, the page and the LaTeX all print."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxcd.analysis.comparison import RankedBy
from jaxcd.analysis.findings import Conclusion, Finding
from jaxcd.analysis.intervals import Estimate
from jaxcd.problems.problem import HINT, UNCERTIFIED
from jaxcd.report import labels
from jaxcd.report.verdict.advice import changes_for, command_with, use_target
from jaxcd.report.verdict.caveats import sweep_caveats
from jaxcd.report.verdict.findings import FindingText, tallied_shortfalls, tally
from jaxcd.results import StoredSweep
from jaxcd.results.comparisons import comparable_speedups
from jaxcd.results.records import baselines_of

# More conditions than this are tallied in one sentence. Only this many speedups are named.
_MAX_CONDITIONS, _MAX_SPEEDUPS = 4, 3


class Verdict(NamedTuple):
    """The findings with the chief one first, their caveats, and what to run to learn more.

    Each piece of advice is a sentence, and the command that it introduces.
    """

    findings: list[str]
    caveats: list[str]
    advice: list[tuple[str, str]]


def verdict_of(sweep: StoredSweep, findings: Sequence[Finding]) -> Verdict:
    """Puts a sweep's findings into words."""
    valid = [each for each in findings if each.conclusion is not Conclusion.UNCERTIFIED]
    named = len(findings) > 1
    ranked = [each for each in valid if each.comparison.ranked_by is not RankedBy.NONE]
    texts = [FindingText(sweep, each, named) for each in ranked if each.comparison.participants]
    on_cost: list[str] = []
    caveats: list[str] = []
    for has_budget in (False, True):
        alike = [each for each in texts if each.has_budget == has_budget]
        if len(alike) > _MAX_CONDITIONS:
            on_cost.append(tally(alike))
            caveats += tallied_shortfalls(alike)
        else:
            on_cost += [each.conclusion() for each in alike]
            caveats += [line for each in alike for line in each.shortfalls()]
    if len(findings) <= _MAX_CONDITIONS:
        on_cost += [line for f in findings for line in FindingText(sweep, f, named).best_score()]
    caveats += [line for each in texts for line in each.caveats(with_values=not named)]
    caveats += sweep_caveats(sweep, texts)
    changes = [each for finding in valid for each in changes_for(sweep, finding)]

    in_time = list(_speedups(sweep, valid, "time_speedup", "Per unit of time"))
    on_rate = [*_speedups(sweep, valid, "speedup", "Per iteration"), *in_time]
    like_iterations = all(each.comparison.has_like_iterations for each in findings)
    rate_leads = like_iterations and not any(job.has_target_or_budget for job in sweep.jobs)
    lines = on_rate + on_cost if rate_leads else on_cost + on_rate
    groups = [each.comparison.jobs for each in valid if each.comparison.ranked_by is RankedBy.NONE]
    unranked = [jobs[0] for jobs in groups if len(jobs) > 1]
    if unranked and sweep.traces and not (rate_leads and on_rate):
        cause = "their iterations mean different things"
        cause = "no two rates have settled" if like_iterations else cause
        if not in_time:
            lines.insert(0, f"The rules are not ranked: there is no level to reach, and {cause}.")
        changes += use_target(sweep.jobs[unranked[0]])
    if len(valid) < len(findings):
        where = f" in {len(findings) - len(valid)} of {len(findings)} conditions" if valid else ""
        lines.insert(0, f"No verdict{where}: {UNCERTIFIED}. To mend that, {HINT}.")
    advice = dict.fromkeys((text, command_with(sweep, keys)) for text, keys in changes)
    return Verdict(lines, list(dict.fromkeys(caveats)), list(advice)[:2])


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
    order = sorted(known, key=lambda pair: -np.log([each.value for each in known[pair]]).mean())
    for rule, other in order[:_MAX_SPEEDUPS]:
        own, total = known[rule, other], len(pairs[rule, other])
        values = [each.value for each in own]
        span = " to ".join(dict.fromkeys(map(labels.number, (min(values), max(values)))))
        text = f"{lead}, {rule} converges {span} times as fast as {other}"
        text += labels.bounds(own[0]) if len(own) == 1 else ""
        if len(own) < total:
            text += f", in the {len(own)} of {total} conditions where both have settled"
        elif total > 1:
            text += f", over {total} conditions"
        if all(np.isnan(each.low) for each in own):
            text += ", on one seed alone"
        elif unclear := sum(not (each.low > 1 or each.high < 1) for each in own):
            text += ": no clear difference" + (f" in {unclear}" if len(own) > 1 else "")
        yield text + "."
