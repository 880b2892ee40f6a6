"""The judgement of a comparison. Every verdict, table and ranking figure renders a `Finding`."""

import enum
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxcd.analysis.budgets import ERROR, is_at_rounding
from jaxcd.analysis.caveats import Caveat, Caveats, caveats_of
from jaxcd.analysis.comparison import Comparison, RankedBy
from jaxcd.analysis.intervals import BLANK, Estimate
from jaxcd.analysis.ranking import RESOLUTION, Ranking, rank
from jaxcd.engine.trace import Status


class Conclusion(enum.Enum):
    """The ways in which a comparison can come out."""

    WINNER = "the leader is shown to beat every other rule"
    NO_CLEAR_WINNER = "some rule is not shown to be behind the leader"
    SINGLE_RULE = "only one rule is ranked"
    RULES_MISSING = "some rule has no runs"
    BUDGET_UNSPENT = "some rule ended before it had spent the budget"
    NO_LEADER = "every rule fell short, or diverged, in some run"
    NO_PROGRESS = "no run reached the threshold, or no rule ended below the first error"
    NO_START = "the budget pays for no rule's start"
    UNEQUAL_THRESHOLDS = "the rules were held to different accuracies"
    NOT_RANKED = "there is nothing to rank by, or no rule to rank"
    UNCERTIFIED = "the optimum, from which errors are measured, is not certified"
    STARTS_AT_OPTIMUM = "the first error is 0"


class Remedy(enum.Enum):
    """The changes to a command that could settle an open comparison."""

    USE_BUDGET = enum.auto()
    USE_TARGET = enum.auto()
    EASE_TARGET = enum.auto()
    TIGHTEN_TARGET = enum.auto()
    RAISE_BUDGET = enum.auto()
    LOWER_BUDGET = enum.auto()
    DROP_STEPS = enum.auto()
    TUNE_STEPS = enum.auto()
    ADD_SEEDS = enum.auto()


class Finding(NamedTuple):
    """The judgement of one comparison. Each rule is identified by its job number.

    Attributes:
        leader: The best of the rules whose runs all reached the threshold, or did not diverge.
        score: The leader's cost, or its error as a share of the first.
        ratios: Each other rule's score over the leader's, unless it diverged. A ratio whose `high`
            is infinite is a lower bound.
        runner_up: The second best rule. It is None if a lower bound leaves that open.
        undecided: The rules that the leader is not shown to beat, the closest first.
    """

    comparison: Comparison
    conclusion: Conclusion
    caveats: Caveats
    leader: int | None = None
    score: Estimate = BLANK
    ratios: dict[int, Estimate] = {}  # noqa: RUF012
    runner_up: int | None = None
    undecided: tuple[int, ...] = ()
    remedies: tuple[Remedy, ...] = ()

    @property
    def ratio(self) -> Estimate:
        """The runner-up's score over the leader's."""
        return BLANK if self.runner_up is None else self.ratios[self.runner_up]

    @property
    def tied_at_rounding(self) -> list[int]:
        """The leader and the undecided rules whose runs, like the leader's, all end at rounding."""
        if not self.comparison.has_budget or self.leader is None:
            return []
        participants, close = self.comparison.participants, (self.leader, *self.undecided)
        exact = [job for job in close if is_at_rounding(participants[job].runs).all()]
        return exact if self.leader in exact and len(exact) > 1 else []

    def caveat(self, kind: Caveat) -> dict[int, float]:
        """Returns the jobs that a caveat concerns, with their numbers. It is empty if none does."""
        return self.caveats.get(kind, {})


def judge(comparison: Comparison) -> Finding:
    """Ranks the rules of a comparison, and finds the caveats and the remedies."""
    finding = Finding(comparison, Conclusion.NOT_RANKED, caveats_of(comparison))
    obstacle = _obstacle(comparison)
    finding = _ranked(finding) if obstacle is None else finding._replace(conclusion=obstacle)
    return finding._replace(remedies=tuple(_remedies(finding)))


def _obstacle(comparison: Comparison) -> Conclusion | None:
    """Returns the reason why the rules cannot be ranked at all, if there is one."""
    participants, results = comparison.participants.values(), comparison.results
    if not all(own.runs.certified.all() for own in participants):
        return Conclusion.UNCERTIFIED
    if comparison.ranked_by is RankedBy.NONE or not any(own.is_ranked for own in participants):
        return Conclusion.NOT_RANKED
    for own in participants:
        is_own_gap = comparison.ranked_by is RankedBy.TOL
        if ((own.runs.trace.gap[:, 0] if is_own_gap else own.runs.first_error) <= 0).any():
            return Conclusion.STARTS_AT_OPTIMUM
    if comparison.has_budget:
        is_able = any(comparison.participants[job].is_ranked for job in results)
        return None if is_able else Conclusion.NO_START
    if not any(own.reached.any() for own in results.values()):
        return Conclusion.NO_PROGRESS
    return None if comparison.is_threshold_shared else Conclusion.UNEQUAL_THRESHOLDS


def _ranked(finding: Finding) -> Finding:
    comparison = finding.comparison
    quantity = ERROR if comparison.has_budget else comparison.cost
    unranked = finding.caveat(Caveat.UNRANKED)
    results = {job: own for job, own in comparison.results.items() if job not in unranked}
    ranking = rank(results, quantity)
    if (leader := ranking.leader) is None:
        return finding._replace(conclusion=Conclusion.NO_LEADER)
    score = results[leader].geometric_mean(quantity)
    if comparison.has_budget:
        ranking = _with_rounding(ranking, comparison)

    cases = [
        (len(comparison.jobs) - len(unranked) == 1, Conclusion.SINGLE_RULE),
        (comparison.has_budget and score.value >= 1, Conclusion.NO_PROGRESS),
        (bool(finding.caveat(Caveat.UNDERSPENT)), Conclusion.BUDGET_UNSPENT),
        (len(comparison.participants) < len(comparison.jobs), Conclusion.RULES_MISSING),
        (ranking.winner is None, Conclusion.NO_CLEAR_WINNER),
    ]
    return finding._replace(
        conclusion=next((conclusion for holds, conclusion in cases if holds), Conclusion.WINNER),
        leader=leader,
        score=score,
        ratios=ranking.ratios,
        runner_up=_runner_up(ranking.ratios, comparison),
        undecided=tuple(ranking.undecided),
    )


def _with_rounding(ranking: Ranking, comparison: Comparison) -> Ranking:
    """Turns ratios to an error at rounding into lower bounds, as it is only known to be small."""
    exact = [
        job for job in comparison.results if is_at_rounding(comparison.participants[job].runs).any()
    ]
    if ranking.leader not in exact:
        return ranking
    ratios = {job: ratio._replace(high=math.inf) for job, ratio in ranking.ratios.items()}
    tied = [job for job in ratios if job in exact and job not in ranking.undecided]
    return Ranking(ranking.leader, ratios, tied + ranking.undecided)


def _runner_up(ratios: dict[int, Estimate], comparison: Comparison) -> int | None:
    """Returns the first of the sorted ratios, unless it is a lower bound and there are others."""
    first = next(iter(ratios), None)
    if first is None or len(ratios) == 1 or comparison.results[first].reached.all():
        return first
    return None


def _remedies(finding: Finding) -> Iterator[Remedy]:
    comparison, conclusion = finding.comparison, finding.conclusion
    if conclusion in (Conclusion.UNCERTIFIED, Conclusion.STARTS_AT_OPTIMUM, Conclusion.NOT_RANKED):
        return
    if comparison.has_budget:
        specific = _budget_remedy(finding)
    else:
        short = finding.caveat(Caveat.STALLED) | finding.caveat(Caveat.STOPPED)
        if any(comparison.participants[job].is_stochastic for job in short):
            yield Remedy.USE_BUDGET
        specific = _threshold_remedy(finding)
    if specific is not None:
        yield specific
    elif not finding.ratios.keys() >= set(finding.undecided):
        yield Remedy.TUNE_STEPS
    elif any(_could_separate(finding.ratios[job]) for job in finding.undecided):
        yield Remedy.ADD_SEEDS


def _budget_remedy(finding: Finding) -> Remedy | None:
    participants = finding.comparison.participants
    if finding.caveat(Caveat.UNDERSPENT):
        return Remedy.DROP_STEPS
    if finding.caveat(Caveat.CANNOT_START) or finding.score.value >= 1:
        return Remedy.RAISE_BUDGET
    if finding.leader is None:
        return Remedy.TUNE_STEPS
    if any(is_at_rounding(participants[job].runs).any() for job in finding.undecided):
        return Remedy.LOWER_BUDGET
    return None


def _threshold_remedy(finding: Finding) -> Remedy | None:
    results, leader = finding.comparison.results, finding.leader
    is_cut_short = any(
        np.any(own.status[~own.reached] == Status.MAX_STEPS) or own.rounded_up
        for job, own in results.items()
        if leader is None or job in finding.undecided
    )
    if is_cut_short or not finding.comparison.is_threshold_shared:
        return Remedy.USE_TARGET
    if leader is None:
        return Remedy.EASE_TARGET
    if finding.undecided and not results[leader].costs["iterations"].all():
        return Remedy.TIGHTEN_TARGET
    return Remedy.ADD_SEEDS if finding.undecided and len(results[leader].seeds) == 1 else None


def _could_separate(ratio: Estimate) -> bool:
    return ratio.value > 1 + RESOLUTION and not ratio.low > 1
