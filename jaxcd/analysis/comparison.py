"""The rules that ran under one condition, and what they are judged by."""

import enum
from collections.abc import Hashable
from typing import NamedTuple

from jaxcd.analysis.budgets import ERROR
from jaxcd.analysis.costs import CostToTarget, FinishedRuns


class RankedBy(enum.Enum):
    """What the rules of a comparison are ranked by."""

    TARGET = "the cost to a fraction of the error at the shared start"
    TOL = "the cost to a fraction of each rule's own first gap"
    BUDGET = "the error that a budget leaves"
    NONE = "nothing, since the rules only took a number of steps"


class Participant(NamedTuple):
    """One setting of a comparison that has finished runs.

    Attributes:
        iteration_kind: Equal for two settings whose iterations mean the same.
        is_dual: Whether the rule works on the dual, where a gradient is a whole local solve.
        is_stochastic: Whether it samples its gradients.
        tried_both_starts: Whether a search chose between the two initial points.
        starts_locally: Whether `initial_point` is the nodes' own minimisers.
        is_ranked: False if its costs are known to be too low.
        is_outdated: Whether its runs were stored under rules that have since been corrected.
        burst: For how many of its iterations a failure lasts, if for more than one.
    """

    runs: FinishedRuns
    iteration_kind: Hashable
    is_dual: bool = False
    is_stochastic: bool = False
    tried_both_starts: bool = False
    starts_locally: bool = False
    is_ranked: bool = True
    is_outdated: bool = False
    burst: int | None = None


class Comparison(NamedTuple):
    """Settings that differ only in their rule, by their job numbers.

    Attributes:
        jobs: All of the settings, including those that have not run.
        amount: The fraction to reach, or the budget.
        cost: The cost that is ranked, or in which the budget is counted.
        results: What each setting paid to reach the threshold, or the errors that a budget left.
            A setting whose start alone exceeds the budget has none.
        is_threshold_shared: Whether all rules were held to the same accuracy.
    """

    jobs: list[int]
    participants: dict[int, Participant]
    ranked_by: RankedBy
    amount: float | None
    cost: str
    results: dict[int, CostToTarget]
    is_threshold_shared: bool = True

    @property
    def has_threshold(self) -> bool:
        return self.ranked_by in (RankedBy.TARGET, RankedBy.TOL)

    @property
    def ranked_quantity(self) -> str:
        """The key of `CostToTarget.costs` that is ranked."""
        return ERROR if self.ranked_by is RankedBy.BUDGET else self.cost
