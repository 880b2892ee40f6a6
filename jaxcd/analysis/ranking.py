"""Which of several rules is cheapest, and whether the runs can tell."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxcd.analysis.costs import CostToTarget
from jaxcd.analysis.intervals import Estimate

# Costs are located to within this share, so a smaller difference is none.
RESOLUTION = 0.02


class Ranking(NamedTuple):
    """Rules in order of cost, by their keys.

    Attributes:
        leader: The cheapest of those whose runs all reached the level, or None.
        ratios: Each other rule's cost over the leader's, cheapest first, unless it diverged.
        close: The rules that the leader is not shown to beat. One that diverged is among them if
            most of its runs arrived, and for less.
    """

    leader: int | None
    ratios: dict[int, Estimate]
    close: list[int]

    @property
    def winner(self) -> int | None:
        """Each comparison must hold on its own, so their number needs no correction."""
        return None if self.close else self.leader


def rank(to_target: Mapping[int, CostToTarget], cost: str) -> Ranking:
    complete = [key for key, own in to_target.items() if own.reached.all()]
    if not complete:
        return Ranking(None, {}, [])
    leader = min(complete, key=lambda key: to_target[key].typical(cost).value)
    others = [key for key, own in to_target.items() if key != leader and not own.diverged.any()]
    ratios = {key: to_target[key].over(to_target[leader], cost) for key in others}
    others.sort(key=lambda key: np.nan_to_num(ratios[key].value))

    def is_beaten(key: int) -> bool:
        value, low, _ = ratios[key]
        return value > 1 + RESOLUTION and low * (1 - to_target[key].rounded_up) > 1

    def is_out(key: int) -> bool:
        own, lead = to_target[key], to_target[leader]
        if 2 * own.reached.sum() <= len(own.seeds):
            return len(lead.seeds) > 1
        return np.median(own.each(cost, np.inf)) > np.median(lead.costs[cost])

    close = [key for key in others if not is_beaten(key)]
    close += [key for key in to_target if key not in (leader, *others) and not is_out(key)]
    return Ranking(leader, {key: ratios[key] for key in others}, close)


def geometric_means(ratios: np.ndarray) -> np.ndarray:
    """Down each column, over its finite entries."""
    finite = np.isfinite(ratios)
    with np.errstate(all="ignore"):
        return np.exp(np.log(np.where(finite, ratios, 1)).sum(axis=0) / finite.sum(axis=0))
