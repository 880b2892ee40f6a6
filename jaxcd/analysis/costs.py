"""What runs paid to reach a level. Every table, figure and verdict takes such costs from here."""

from typing import NamedTuple, Protocol, Self

import numpy as np

from jaxcd.analysis.intervals import BLANK, Estimate, geometric_interval
from jaxcd.engine.trace import Status, Trace

# Beyond its first iterations, a crossing is located to about this share.
_GRAIN = 1 / 512


class FinishedRuns(Protocol):
    """The finished runs of one setting, with a row of each array for each."""

    @property
    def seed(self) -> np.ndarray: ...
    @property
    def status(self) -> np.ndarray: ...
    @property
    def trace(self) -> Trace: ...
    @property
    def budget(self) -> np.ndarray: ...
    @property
    def rounded_up(self) -> np.ndarray: ...
    @property
    def certified(self) -> np.ndarray: ...
    @property
    def first_error(self) -> np.ndarray: ...
    @property
    def final_error(self) -> np.ndarray: ...
    @property
    def target_bound(self) -> dict[str, np.ndarray]: ...
    @property
    def to_tol(self) -> dict[str, np.ndarray]: ...
    @property
    def to_target(self) -> dict[str, np.ndarray]: ...


class CostToTarget(NamedTuple):
    """One setting's runs, judged against one level.

    Attributes:
        reached: Which runs got there.
        status: How each run ended.
        costs: What each paid to get there. For a run that fell short it is a lower bound.
        grain: The share of a cost by which counting whole iterations can round it.
        rounded_up: The largest share of a cost that may lie after its crossing, if a record and
            not a check found that.
    """

    seeds: np.ndarray
    reached: np.ndarray
    status: np.ndarray
    costs: dict[str, np.ndarray]
    grain: float
    rounded_up: float

    @property
    def diverged(self) -> np.ndarray:
        return ~self.reached & (self.status == Status.DIVERGED)

    def each(self, cost: str, otherwise: float) -> np.ndarray:
        """Each run's cost, with `otherwise` for those that fell short."""
        return np.where(self.reached, self.costs[cost], otherwise)

    def typical(self, cost: str) -> Estimate:
        """The geometric mean. If runs fell short it is a lower bound, and `high` is infinite."""
        if self.diverged.any():
            return BLANK
        return self._bounded(geometric_interval(self.costs[cost], self.grain))

    def over(self, other: Self, cost: str) -> Estimate:
        """The ratio of two `typical` costs, seed by seed. All of the other's runs must arrive."""
        _, own, theirs = np.intersect1d(self.seeds, other.seeds, return_indices=True)
        top, bottom = self.costs[cost][own], other.costs[cost][theirs]
        if self.diverged.any() or not (len(own) and other.reached.all() and bottom.all()):
            return BLANK
        return self._bounded(geometric_interval(top / bottom, np.hypot(self.grain, other.grain)))

    def _bounded(self, estimate: Estimate) -> Estimate:
        return estimate if self.reached.all() else estimate._replace(high=np.inf)


def costs_in(trace: Trace) -> dict[str, np.ndarray]:
    """The costs that a trace holds."""
    return {cost: np.asarray(values) for cost, values in trace.costs.items()}


def at_target(runs: FinishedRuns) -> CostToTarget:
    """A run that ended while it was confirming a crossing is bounded by that crossing's cost."""
    to_target = _cost_to_target(runs, runs.to_target, 0.0)
    return to_target._replace(costs=to_target.costs | runs.target_bound)


def at_tolerance(runs: FinishedRuns) -> CostToTarget:
    return _cost_to_target(runs, runs.to_tol, runs.rounded_up.max())


def at_level(runs: FinishedRuns, errors: np.ndarray, levels: np.ndarray) -> CostToTarget:
    """For a level that the runs did not watch, and that only their records can show."""
    # The error has to stay below the level, so each record counts as the worst that follows it.
    worst = np.maximum.accumulate(errors[:, ::-1], axis=1)[:, ::-1]
    costs = {
        name: cost_to_reach(each, worst, levels) for name, each in costs_in(runs.trace).items()
    }
    iterations, first = runs.trace.iteration, costs["iterations"][:, None]
    before = np.where(iterations < first, iterations, -1).max(axis=1, keepdims=True)
    shares = 1 - (before + 1) / np.maximum(first, 1)
    return _cost_to_target(runs, costs, shares[np.isfinite(first)].max(initial=0))


def cost_to_reach(costs: np.ndarray, errors: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Each row's cost at its first record at or below its level, or infinity if there is none."""
    below = errors <= levels[:, None]
    return np.where(below.any(axis=1), costs[np.arange(len(costs)), below.argmax(axis=1)], np.inf)


def projected_cost(costs: np.ndarray, errors: np.ndarray, level: float) -> float:
    """Where a run that was cut short would arrive, at the pace of its second half.

    It only orders trials, so a run that makes no headway gets a cost that is huge but finite.
    """
    if not (spent := float(costs[-1])):
        return np.finfo(np.float32).max.item()
    late = np.flatnonzero(costs >= spent / 2)[: 1 + np.argmax(costs[costs >= spent / 2])]
    with np.errstate(all="ignore"):
        x, y = costs[late] / spent - 1, np.log(errors[late] / level, dtype=float)
        pace = -np.mean((x - x.mean()) * y) / x.var()
        left = np.nan_to_num(y.mean() + np.fmax(pace, 0) * x.mean(), nan=1e3, posinf=1e3)
        return spent * (1 + max(float(left), 0) / float(np.fmax(pace, 1e-6)))


def _cost_to_target(
    runs: FinishedRuns, crossings: dict[str, np.ndarray], rounded_up: float
) -> CostToTarget:
    reached = np.isfinite(crossings["iterations"])
    costs = {
        name: np.where(reached, crossings[name], spent[:, -1])
        for name, spent in costs_in(runs.trace).items()
    }
    # Where nothing is random, every seed repeats one run and leaves no doubt.
    repeated = (runs.trace.gap == runs.trace.gap[0]).all()
    grain = 0.0 if repeated else max(_GRAIN, 1 / max(1, costs["iterations"].mean()))
    return CostToTarget(runs.seed, reached, runs.status, costs, grain, float(rounded_up))
