"""The judgement of a comparison. Every verdict, table and ranking figure renders a `Finding`."""

import enum
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from jaxcd.analysis.budgets import ERROR
from jaxcd.analysis.caveats import Caveat, Caveats, caveats_of
from jaxcd.analysis.comparison import Comparison, RankedBy
from jaxcd.analysis.costs import RESOLUTION, CostToTarget
from jaxcd.analysis.intervals import BLANK, Estimate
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
        ratios: Each other rule's score over the leader's, the least first, unless it diverged. A
            ratio whose `high` is infinite is a lower bound.
        undecided: The rules that the leader is not shown to beat, the closest first.
    """

    comparison: Comparison
    conclusion: Conclusion
    caveats: Caveats
    leader: int | None = None
    score: Estimate = BLANK
    ratios: dict[int, Estimate] = {}  # noqa: RUF012
    undecided: tuple[int, ...] = ()
    remedies: tuple[Remedy, ...] = ()

    @property
    def runner_up(self) -> int | None:
        """The second best rule. It is None if a lower bound leaves that open."""
        first = next(iter(self.ratios), None)
        if first is None or len(self.ratios) == 1 or self.comparison.results[first].reached.all():
            return first
        return None

    @property
    def tied_at_rounding(self) -> list[int]:
        """The leader and the undecided rules whose runs, like the leader's, all end at rounding."""
        if not self.comparison.has_budget or self.leader is None:
            return []
        close = self.leader, *self.undecided
        exact = [job for job in close if self.comparison.at_rounding(job).all()]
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
    is_own_gap = comparison.ranked_by is RankedBy.TOL
    firsts = (p.runs.trace.gap[:, 0] if is_own_gap else p.runs.first_error for p in participants)
    if any((first <= 0).any() for first in firsts):
        return Conclusion.STARTS_AT_OPTIMUM
    if comparison.has_budget:
        return None if comparison.ranked else Conclusion.NO_START
    if not any(own.reached.any() for own in results.values()):
        return Conclusion.NO_PROGRESS
    return None if comparison.is_threshold_shared else Conclusion.UNEQUAL_THRESHOLDS


def _ranked(finding: Finding) -> Finding:
    """Fills in the leader, the ratios and the conclusion, for rules that can be ranked."""
    comparison = finding.comparison
    quantity = ERROR if comparison.has_budget else comparison.cost
    results, unranked = comparison.ranked, finding.caveat(Caveat.UNRANKED)
    leader, ratios, undecided = rank(results, quantity)
    if leader is None:
        return finding._replace(conclusion=Conclusion.NO_LEADER)
    score = results[leader].geometric_mean(quantity)
    if comparison.has_budget and comparison.at_rounding(leader).any():
        # An error at rounding is only known to be small, so ratios to it are lower bounds.
        ratios = {job: ratio._replace(high=math.inf) for job, ratio in ratios.items()}
        exact = [job for job in ratios if comparison.at_rounding(job).any()]
        undecided = [job for job in exact if job not in undecided] + undecided

    cases = [
        (len(comparison.jobs) - len(unranked) == 1, Conclusion.SINGLE_RULE),
        (comparison.has_budget and score.value >= 1, Conclusion.NO_PROGRESS),
        (bool(finding.caveat(Caveat.UNDERSPENT)), Conclusion.BUDGET_UNSPENT),
        (len(comparison.participants) < len(comparison.jobs), Conclusion.RULES_MISSING),
        (bool(undecided), Conclusion.NO_CLEAR_WINNER),
    ]
    conclusion = next((conclusion for holds, conclusion in cases if holds), Conclusion.WINNER)
    return Finding(comparison, conclusion, finding.caveats, leader, score, ratios, tuple(undecided))


def rank(
    results: Mapping[int, CostToTarget], cost: str
) -> tuple[int | None, dict[int, Estimate], list[int]]:
    """Returns a `Finding`'s leader, ratios and undecided rules, by the geometric mean of a cost.

    A rule that diverged is undecided if most of its runs reached the threshold, and for less. A
    winner must pass the test against each other rule, so the number of tests needs no correction.
    """
    complete = [job for job, own in results.items() if own.reached.all()]
    if not complete:
        return None, {}, []
    leader = min(complete, key=lambda job: results[job].geometric_mean(cost).value)
    others = [job for job, own in results.items() if job != leader and not own.diverged.any()]
    ratios = {job: results[job].ratio_to(results[leader], cost) for job in others}
    others.sort(key=lambda job: np.nan_to_num(ratios[job].value))

    def is_beaten(job: int) -> bool:
        value, low, _ = ratios[job]
        return value > 1 + RESOLUTION and low * (1 - results[job].rounded_up) > 1

    def is_ruled_out(job: int) -> bool:
        own, lead = results[job], results[leader]
        if 2 * own.reached.sum() <= len(own.seeds):
            return len(lead.seeds) > 1
        return np.median(own.per_run(cost, np.inf)) > np.median(lead.costs[cost])

    undecided = [job for job in others if not is_beaten(job)]
    undecided += [job for job in results if job not in (leader, *others) and not is_ruled_out(job)]
    return leader, {job: ratios[job] for job in others}, undecided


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
    if finding.caveat(Caveat.UNDERSPENT):
        return Remedy.DROP_STEPS
    if finding.caveat(Caveat.CANNOT_START) or finding.score.value >= 1:
        return Remedy.RAISE_BUDGET
    if finding.leader is None:
        return Remedy.TUNE_STEPS
    if any(finding.comparison.at_rounding(job).any() for job in finding.undecided):
        return Remedy.LOWER_BUDGET
    return None


def _threshold_remedy(finding: Finding) -> Remedy | None:
    results, leader = finding.comparison.results, finding.leader
    unsettled = [own for job, own in results.items() if leader is None or job in finding.undecided]
    is_cut_short = any(r.rounded_up or Status.MAX_STEPS in r.status[~r.reached] for r in unsettled)
    if is_cut_short or not finding.comparison.is_threshold_shared:
        return Remedy.USE_TARGET
    if leader is None:
        return Remedy.EASE_TARGET
    if finding.undecided and not results[leader].costs["iterations"].all():
        return Remedy.TIGHTEN_TARGET
    return Remedy.ADD_SEEDS if finding.undecided and len(results[leader].seeds) == 1 else None


def _could_separate(ratio: Estimate) -> bool:
    """Returns whether a narrower interval could show that a ratio is above 1."""
    return ratio.value > 1 + RESOLUTION and not ratio.low > 1
