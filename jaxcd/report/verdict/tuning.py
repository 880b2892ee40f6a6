"""The caveats on tuning: what the search left untuned, and where it met the end of a range."""

from collections.abc import Iterator, Sequence

from jaxcd.analysis.diagnostics import is_at_edge
from jaxcd.report import labels
from jaxcd.results.records import JobRecord, KnobRange


def tuning_caveats(jobs: Sequence[JobRecord]) -> Iterator[str]:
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
        return (
            "beyond which the rule is not defined" if knob.is_limit else knob.high_reason or widen
        )
    return widen if knob.low is not None and is_at_edge(value, knob.low) else None
