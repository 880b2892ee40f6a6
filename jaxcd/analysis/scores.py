"""How the rules of a comparison do on the test rows."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from jaxcd.analysis.budgets import underspent
from jaxcd.analysis.comparison import Comparison, RankedBy
from jaxcd.analysis.costs import FinishedRuns
from jaxcd.analysis.intervals import BLANK, Estimate, mean_interval
from jaxcd.engine.trace import Status, Trace

# A test loss that leads by less than this share of itself leads by rounding.
_LEAST_LOSS_LEAD = 1e-6


class ScoreFinding(NamedTuple):
    """The judgement of a comparison's test scores.

    Attributes:
        field: "test_accuracy" or "test_loss".
        means: Each rule's mean score, the best first. A rule that diverged has none.
        leads: The best rule's lead on each other rule, paired by seed. There are none unless all
            the rules spent one budget.
        undecided: The rules on which that lead is not clear.
    """

    field: str
    means: dict[int, Estimate]
    leads: dict[int, Estimate]
    undecided: list[int]


def score_field(traces: Collection[Trace]) -> str | None:
    """Returns the score that all of these traces have: the accuracy, or else the loss."""
    names = ("test_accuracy", "test_loss") if traces else ()
    return next((n for n in names if all(getattr(t, n) is not None for t in traces)), None)


def last_scores(runs: FinishedRuns, field: str) -> np.ndarray:
    """Returns each run's last test loss or accuracy, which is NaN for a run that diverged."""
    return np.where(runs.status == Status.DIVERGED, np.nan, getattr(runs.trace, field)[:, -1])


def mean_score(runs: FinishedRuns, field: str) -> Estimate:
    """Returns the mean, which is blank if a run diverged: the others would flatter the rule."""
    scores = last_scores(runs, field)
    if not np.isfinite(scores).all():
        return BLANK
    mean, low, high = mean_interval(scores)
    if field == "test_accuracy":
        low, high = np.clip([low, high], 0, 1).tolist()
    return Estimate(mean, low, high)


def judge_scores(comparison: Comparison, test_rows: int | None) -> ScoreFinding | None:
    """Returns None if no rule has a score."""
    has_budget = comparison.ranked_by is RankedBy.BUDGET
    runs = {
        job: own.runs
        for job, own in comparison.participants.items()
        if own.is_ranked and (job in comparison.results or not has_budget)
    }
    if not (test_rows and (field := score_field([own.trace for own in runs.values()]))):
        return None
    sign = 1 if field == "test_accuracy" else -1
    means = {job: mean_score(own, field) for job, own in runs.items()}
    known = [job for job, mean in means.items() if math.isfinite(mean.value)]
    if not (order := sorted(known, key=lambda job: -sign * means[job].value)):
        return None
    best, *others = order
    means = {job: means[job] for job in order}
    if not has_budget or any(map(underspent, runs.values())):
        return ScoreFinding(field, means, {}, [])

    def lead_on(job: int) -> Estimate:
        _, own, theirs = np.intersect1d(runs[best].seed, runs[job].seed, return_indices=True)
        difference = last_scores(runs[best], field)[own] - last_scores(runs[job], field)[theirs]
        return mean_interval(sign * difference)

    # A lead of less than one row is none.
    least = 0.999 / test_rows if sign > 0 else _LEAST_LOSS_LEAD * abs(means[best].value)
    leads = {job: lead_on(job) for job in others}
    undecided = [job for job, lead in leads.items() if not (lead.low > 0 and lead.value > least)]
    return ScoreFinding(field, means, leads, undecided)
