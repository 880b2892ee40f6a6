"""The caveats on a whole sweep: on its tuning, its settings, its test samples and its runs."""

import math
from collections.abc import Iterator, Sequence

from jaxcd.analysis.caveats import Caveat
from jaxcd.analysis.diagnostics import LOW_PUSH_WEIGHT, is_at_edge, is_misled
from jaxcd.analysis.scores import common_metrics, held_out
from jaxcd.report import labels
from jaxcd.report.verdict.findings import FindingText
from jaxcd.results import StoredSweep
from jaxcd.results.comparisons import rows_of
from jaxcd.results.records import JobRecord, KnobRange


def sweep_caveats(sweep: StoredSweep, texts: Sequence[FindingText]) -> Iterator[str]:
    """Yields what the manifest and the summary record about each setting, then the run counts."""
    yield from _tuning_caveats(sweep.jobs)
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
    yield from _tested_model(sweep)
    yield _run_counts(sweep, texts)


def _tuning_caveats(jobs: Sequence[JobRecord]) -> Iterator[str]:
    """Yields a sentence for each way in which tuning may have favoured some rules."""
    searched = [job for job in jobs if job.setting.get("tune") and job.trial_cost is not None]
    if names := labels.listed(labels.rule_label(job) for job in searched if not job.tuning):
        yield (
            f"No knob of {names} was free to tune, which may favour the others. A typed key stays "
            "fixed in every rule that has it."
        )
    if names := labels.listed(labels.rule_label(job) for job in searched if _never_reached(job)):
        yield (
            f"No trial of {names} reached the target, so the search could only extrapolate, and "
            "other settings may do better."
        )
    defaults: dict[str, list[str]] = {}
    for job in searched:
        if job.untuned:
            defaults.setdefault(", ".join(job.untuned), []).append(job.rule)
    if parts := [f"{keys} for {labels.listed(rules)}" for keys, rules in defaults.items()]:
        yield f"These settings were not tuned, and stayed at their defaults: {'; '.join(parts)}."
    at_edges: dict[tuple[str, str], list[str]] = {}
    for job in jobs:
        for name, knob in job.tuning.knobs.items() if job.tuning else ():
            if remark := _edge_remark(name, knob, job.chosen_knobs[name]):
                at_edges.setdefault((name, remark), []).append(job.rule)
    for (name, remark), rules in at_edges.items():
        yield f"The best {name} of {labels.listed(rules)} is at the edge of its range, {remark}."


def _never_reached(job: JobRecord) -> bool:
    if not (job.target and job.tuning):
        return False
    return not any(each.status in ("converged", "unsafe") for each in job.tuning.trials)


def _edge_remark(name: str, knob: KnobRange, value: float) -> str | None:
    """Returns what to say if a chosen value is at an end of its range, where a better may lie."""
    widen = f"so widen its knob, or try rule.{name} beyond it on that rule alone"
    if knob.high is not None and is_at_edge(value, knob.high):
        reason = knob.high_reason or widen
        return "beyond which the rule is not defined" if knob.is_limit else reason
    return widen if knob.low is not None and is_at_edge(value, knob.low) else None


def _low_push_weights(sweep: StoredSweep) -> Iterator[str]:
    least: dict[str, float] = {}
    for job, details in sweep.details.items():
        if "least_push_weight" in details:
            name = labels.rule_label(sweep.jobs[job])
            least[name] = min(least.get(name, 1.0), details["least_push_weight"].min())
    if low := [f"{w:.2g} in {name}" for name, w in least.items() if w < LOW_PUSH_WEIGHT]:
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
        if is_misled(first, measured, untried, row["iterations"], row["edges"]):
            worst[name] = max(worst.get(name, (0, 0)), (untried, measured))
    for name, (untried, measured) in worst.items():
        yield (
            f"{name} never tried {untried:.0%} of the edges, as its first estimate is far from "
            f"the constants that it measured. That slows it: set rule.estimate={measured:.2g}, "
            "or tune=true with a target."
        )


def _tested_model(sweep: StoredSweep) -> Iterator[str]:
    """Yields a sentence that says which model is tested, and on how many samples."""
    if not (metrics := held_out(common_metrics(sweep.traces.values()))):
        return
    counts = dict.fromkeys(f"{sweep.jobs[job].test_rows:,}" for job in sweep.traces)
    text = f"The mean of the nodes' models is tested, on {' or '.join(counts)} held-out rows"
    optima = sweep.summary.get(f"optimum_{metrics[0]}", ())
    scores = set(map(labels.metric_formatter(metrics[0]), optima))
    if len(scores) == 1 and sweep.summary["certified"].all():
        text += f", where the optimum scores {min(scores)}"
    yield f"{text}. Intervals leave out the luck of which rows those are."


def _run_counts(sweep: StoredSweep, texts: Sequence[FindingText]) -> str:
    """Returns the count of all runs and of those that fell short, and what the brackets mean."""

    def count(kind: Caveat) -> int:
        return int(sum(sum(each.finding.caveat(kind).values()) for each in texts))

    total, out_of_steps = len(sweep.runs), count(Caveat.OUT_OF_STEPS)
    text = f"Of {labels.runs(total)}, {sweep.summary['diverged'].sum() if total else 0:,} diverged"
    if short := out_of_steps + count(Caveat.STALLED) + count(Caveat.STOPPED):
        verb = "ran out of steps" if short == out_of_steps else "ended"
        goals = labels.listed(each.goal for each in texts if not each.has_budget)
        text += f" and {short:,} {verb} before reaching {goals}"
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
