"""The order of several rules by cost, and whether the runs can tell them apart."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from jaxcd.analysis.costs import CostToTarget
from jaxcd.analysis.intervals import Estimate

# Costs are located to within this share, so a smaller difference is none.
RESOLUTION = 0.02

Key = TypeVar("Key")


class Ranking(NamedTuple):
    """Rules in order of cost. Each is identified by its job number.

    Attributes:
        leader: The cheapest of the rules whose runs all reached the threshold, or None.
        ratios: Each other rule's cost over the leader's, cheapest first, unless it diverged.
        undecided: The rules that the leader is not shown to beat. One that diverged is among them
            if most of its runs reached the threshold, and for less.
    """

    leader: int | None
    ratios: dict[int, Estimate]
    undecided: list[int]

    @property
    def winner(self) -> int | None:
        """The leader, if it beats every other rule.

        Each of these tests must pass on its own, so their number needs no correction.
        """
        return None if self.undecided else self.leader


def rank(results: Mapping[int, CostToTarget], cost: str) -> Ranking:
    """Ranks settings by the geometric mean of one of their costs."""
    complete = [job for job, own in results.items() if own.reached.all()]
    if not complete:
        return Ranking(None, {}, [])
    leader = min(complete, key=lambda job: results[job].geometric_mean(cost).value)
    others = [job for job, own in results.items() if job != leader and not own.diverged.any()]
    ratios = {job: results[job].ratio_to(results[leader], cost) for job in others}
    others.sort(key=lambda job: np.nan_to_num(ratios[job].value))

    def is_beaten(job: int) -> bool:
        value, low, _ = ratios[job]
        return value > 1 + RESOLUTION and low * (1 - results[job].rounded_up) > 1

    def is_out(job: int) -> bool:
        own, lead = results[job], results[leader]
        if 2 * own.reached.sum() <= len(own.seeds):
            return len(lead.seeds) > 1
        return np.median(own.per_run(cost, np.inf)) > np.median(lead.costs[cost])

    undecided = [job for job in others if not is_beaten(job)]
    undecided += [job for job in results if job not in (leader, *others) and not is_out(job)]
    return Ranking(leader, {job: ratios[job] for job in others}, undecided)


def by_geometric_mean(ratios: Mapping[Key, Sequence[Estimate]]) -> list[Key]:
    """Returns the keys in falling order of the geometric mean of their ratios."""
    return sorted(ratios, key=lambda key: -np.mean(np.log([each.value for each in ratios[key]])))
