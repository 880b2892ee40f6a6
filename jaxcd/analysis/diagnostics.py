"""Tests for the plain causes of slow runs, and the values that a next command should try."""

import math
from collections.abc import Iterable

import numpy as np

from jaxcd.analysis.comparison import Comparison
from jaxcd.analysis.runs import StoredRuns

# A push weight below this can make a node's step, which is divided by it, too long.
LOW_PUSH_WEIGHT = 0.5
_WIDEST_SCALES, _WORST_CONDITION, _MILD_CONDITION = 30, 1e4, 1e3
# A uniform choice leaves 5% of the edges untried after this many steps for each edge.
_STEPS_PER_EDGE, _FEW_EDGES = 3, 0.1


def is_unscaled(least: float, most: float) -> bool:
    """Returns whether features whose sizes span this range would slow most rules."""
    return most > _WIDEST_SCALES * min(least, 1)


def easier_l2(lowest: float, highest: float) -> float | None:
    """Returns an L2 penalty that gives a mild condition number, or None if it is not too large."""
    if highest > _WORST_CONDITION * lowest:
        return 10.0 ** round(math.log10(highest / _MILD_CONDITION))
    return None


def is_misled(first: float | None, measured: float, untried: float, steps: int, edges: int) -> bool:
    """Returns whether a bad `first` estimate of the edges' constants left many edges untried.

    A rule learns an edge's constant only by trying that edge, so a bad estimate can last.
    """
    is_stuck = steps >= _STEPS_PER_EDGE * edges and untried > _FEW_EDGES and measured < math.inf
    return is_stuck and (first is None or abs(math.log10(measured / first)) > 1)


def is_at_edge(value: float, end: float) -> bool:
    """Returns whether a tuned value lies within 3% of an end of its range."""
    return abs(value / end - 1) <= 0.03


def least_paid(comparison: Comparison) -> float:
    """Returns the lowest median cost of any rule, leaving out those whose runs all diverged."""
    results = comparison.results.values()
    return min(np.median(own.costs[comparison.cost]) for own in results if not own.diverged.all())


def least_error_left(settings: Iterable[StoredRuns]) -> float:
    """Returns the lowest fraction of the first error that all runs of some setting reached."""
    with np.errstate(all="ignore"):
        return np.fmin.reduce([np.max(runs.final_error / runs.first_error) for runs in settings])
