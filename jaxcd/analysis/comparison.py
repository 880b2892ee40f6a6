"""The rules that ran under one condition, and the quantity by which they are ranked."""

import enum
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from jaxcd.analysis.budgets import errors_left, rounding_floor
from jaxcd.analysis.costs import CostToTarget
from jaxcd.analysis.runs import StoredRuns


class RankedBy(enum.Enum):
    """The quantities by which the rules of a comparison can be ranked."""

    TARGET = "the cost to a fraction of the error at the shared start"
    TOL = "the cost to a fraction of each rule's own first gap"
    BUDGET = "the error that a budget leaves"
    NONE = "nothing, since the rules only took a number of steps"


class Participant(NamedTuple):
    """One setting of a comparison that has finished runs.

    Attributes:
        iteration_kind: A value that is equal for two settings whose iterations mean the same.
        has_local_rounds: Whether each of its rounds uses only one edge, or one node's edges.
        is_dual: Whether the rule works on the dual, where a gradient is a whole local solve.
        is_stochastic: Whether the rule samples its gradients.
        tried_both_starts: Whether tuning chose between the two initial points.
        starts_locally: Whether `initial_point` is the nodes' own minimisers.
        is_ranked: False if the rule's costs are known to be too low.
        is_outdated: Whether the runs were stored under a protocol that has since been corrected.
        burst: The number of iterations for which a failure lasts, if that is more than one.
    """

    runs: StoredRuns
    iteration_kind: Hashable
    has_local_rounds: bool = False
    is_dual: bool = False
    is_stochastic: bool = False
    tried_both_starts: bool = False
    starts_locally: bool = False
    is_ranked: bool = True
    is_outdated: bool = False
    burst: int | None = None


class Comparison(NamedTuple):
    """Settings that differ only in their rule. Each is identified by its job number.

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
    def ranked(self) -> dict[int, CostToTarget]:
        """The results of the rules that can be ranked."""
        return {job: own for job, own in self.results.items() if self.participants[job].is_ranked}

    @property
    def has_threshold(self) -> bool:
        return self.ranked_by in (RankedBy.TARGET, RankedBy.TOL)

    @property
    def has_budget(self) -> bool:
        return self.ranked_by is RankedBy.BUDGET

    @property
    def has_like_iterations(self) -> bool:
        """Whether an iteration means the same for all of the rules."""
        return len({own.iteration_kind for own in self.participants.values()}) < 2

    def at_rounding(self, job: int) -> np.ndarray:
        """Returns which of a job's runs ended with an error that rounding may have decided."""
        runs = self.participants[job].runs
        floor = rounding_floor(runs.final_error.dtype)
        return errors_left(runs.final_error, runs.first_error) <= floor
