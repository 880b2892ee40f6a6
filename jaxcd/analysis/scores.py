"""How the rules of a comparison score on the test samples."""

import math
from collections.abc import Collection, Container
from typing import NamedTuple

import numpy as np

from jaxcd.analysis.budgets import underspent
from jaxcd.analysis.comparison import Comparison
from jaxcd.analysis.intervals import BLANK, Estimate, mean_interval
from jaxcd.analysis.runs import StoredRuns
from jaxcd.engine.trace import Status, Trace
from jaxcd.problems.metrics import METRICS

# A test loss that leads by less than this share of itself leads by rounding.
_MIN_LOSS_LEAD = 1e-6


class ScoreFinding(NamedTuple):
    """The judgement of a comparison's test scores.

    Attributes:
        metric: The name of the held-out metric that is judged.
        means: Each rule's mean score, the best first. A rule that diverged has none.
        leads: The best rule's lead on each other rule, paired by seed. There are none unless all
            the rules spent one budget.
        undecided: The rules on which that lead is not clear.
    """

    metric: str
    means: dict[int, Estimate]
    leads: dict[int, Estimate]
    undecided: list[int]


def common_metrics(traces: Collection[Trace]) -> list[str]:
    """Returns the metrics that all of these traces have, which is none if there are no traces."""
    recorded = [trace.metrics for trace in traces]
    return [name for name in METRICS if recorded and all(name in each for each in recorded)]


def held_out(names: Container[str]) -> list[str]:
    """Returns the held-out metrics among these names, with accuracies before losses."""
    found = [name for name, spec in METRICS.items() if spec.held_out and name in names]
    return sorted(found, key=lambda name: METRICS[name].direction == "lower")


def last_scores(runs: StoredRuns, metric: str) -> np.ndarray:
    """Returns each run's last value of a metric, which is NaN for a run that diverged."""
    return np.where(runs.status == Status.DIVERGED, np.nan, getattr(runs.trace, metric)[:, -1])


def mean_score(runs: StoredRuns, metric: str) -> Estimate:
    """Returns the mean, which is blank if a run diverged: the others would flatter the rule."""
    scores = last_scores(runs, metric)
    if not np.isfinite(scores).all():
        return BLANK
    mean, low, high = mean_interval(scores)
    if METRICS[metric].is_fraction:
        low, high = np.clip([low, high], 0, 1).tolist()
    return Estimate(mean, low, high)


def judge_scores(comparison: Comparison, test_rows: int) -> ScoreFinding | None:
    """Compares the rules by their first held-out metric. Returns None if no rule has a score."""
    runs = {job: own.runs for job, own in comparison.participants.items() if own.is_ranked}
    if comparison.has_budget:  # which leaves out the rules that cannot pay for their start
        runs = {job: runs[job] for job in comparison.ranked}
    if not (names := held_out(common_metrics([own.trace for own in runs.values()]))):
        return None
    metric, spec = names[0], METRICS[names[0]]
    sign = 1 if spec.direction == "higher" else -1
    means = {job: mean_score(own, metric) for job, own in runs.items()}
    known = [job for job, mean in means.items() if math.isfinite(mean.value)]
    if not (order := sorted(known, key=lambda job: -sign * means[job].value)):
        return None
    best, *others = order
    means = {job: means[job] for job in order}
    if not comparison.has_budget or any(map(underspent, runs.values())):
        return ScoreFinding(metric, means, {}, [])

    def lead_on(job: int) -> Estimate:
        _, own, theirs = np.intersect1d(runs[best].seed, runs[job].seed, return_indices=True)
        difference = last_scores(runs[best], metric)[own] - last_scores(runs[job], metric)[theirs]
        return mean_interval(sign * difference)

    # A lead of less than one test sample is none.
    least = 0.999 / test_rows if spec.is_fraction else _MIN_LOSS_LEAD * abs(means[best].value)
    leads = {job: lead_on(job) for job in others}
    undecided = [job for job, lead in leads.items() if not (lead.low > 0 and lead.value > least)]
    return ScoreFinding(metric, means, leads, undecided)
