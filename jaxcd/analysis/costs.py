"""What runs paid to reach a threshold. Tables, figures and verdicts all take it from here."""

from typing import NamedTuple, Self

import numpy as np

from jaxcd.analysis.intervals import BLANK, Estimate, geometric_interval
from jaxcd.analysis.runs import StoredRuns
from jaxcd.engine.trace import Status, Trace

# After a run's first iterations, the engine locates a crossing to about this fraction of its cost.
_GRANULARITY = 1 / 512
# Costs are known to within this fraction, so a smaller difference counts as a tie.
RESOLUTION = 0.02


class CostToTarget(NamedTuple):
    """The costs at which one setting's runs reached a threshold.

    Attributes:
        reached: Which runs reached it.
        status: How each run ended.
        costs: What each run paid. For a run that fell short this is a lower bound.
        granularity: The fraction of a cost by which counting whole iterations can round it.
        rounded_up: The largest fraction of a cost that may have been spent after the crossing, if
            the crossing is known only from the records.
    """

    seeds: np.ndarray
    reached: np.ndarray
    status: np.ndarray
    costs: dict[str, np.ndarray]
    granularity: float
    rounded_up: float

    @property
    def diverged(self) -> np.ndarray:
        return ~self.reached & (self.status == Status.DIVERGED)

    def per_run(self, cost: str, otherwise: float) -> np.ndarray:
        """Returns each run's cost, with `otherwise` for the runs that fell short."""
        return np.where(self.reached, self.costs[cost], otherwise)

    def geometric_mean(self, cost: str) -> Estimate:
        """Returns the geometric mean. If runs fell short it is a lower bound, and `high` is inf."""
        if self.diverged.any():
            return BLANK
        return self._bounded(geometric_interval(self.costs[cost], self.granularity))

    def ratio_to(self, other: Self, cost: str) -> Estimate:
        """Returns this cost over the other's, paired by seed, if all the other's runs succeeded."""
        _, own, theirs = np.intersect1d(self.seeds, other.seeds, return_indices=True)
        top, bottom = self.costs[cost][own], other.costs[cost][theirs]
        if self.diverged.any() or not (len(own) and other.reached.all() and bottom.all()):
            return BLANK
        granularity = np.hypot(self.granularity, other.granularity)
        return self._bounded(geometric_interval(top / bottom, granularity))

    def _bounded(self, estimate: Estimate) -> Estimate:
        return estimate if self.reached.all() else estimate._replace(high=np.inf)


def costs_in(trace: Trace) -> dict[str, np.ndarray]:
    """Returns the costs that a trace holds, as NumPy arrays."""
    return {cost: np.asarray(values) for cost, values in trace.costs.items()}


def per_unit(runs: StoredRuns, cost: str, unit: str) -> float:
    """Returns the steps' mean `cost` for each `unit`, without the start. It is NaN if unknown."""
    spent = {name: each[:, -1] - each[:, 0] for name, each in costs_in(runs.trace).items()}
    if cost not in spent or not np.any(spent.get(unit, 0)):
        return np.nan
    return float(spent[cost].sum(dtype=float) / spent[unit].sum(dtype=float))


def at_target(runs: StoredRuns) -> CostToTarget:
    """Returns the costs to the runs' own target.

    A run that ended while it was confirming a crossing is bounded by that crossing's cost.
    """
    to_target = _cost_to_target(runs, runs.to_target, 0.0)
    return to_target._replace(costs=to_target.costs | runs.target_bound)


def at_tolerance(runs: StoredRuns) -> CostToTarget:
    """Returns the costs to the runs' own `tol`."""
    return _cost_to_target(runs, runs.to_tol, runs.rounded_up.max())


def at_threshold(runs: StoredRuns, errors: np.ndarray, thresholds: np.ndarray) -> CostToTarget:
    """Returns the costs to thresholds that the runs did not check, as their records show them."""
    # The error has to stay below the threshold, so each record counts as the worst that follows it.
    worst = np.maximum.accumulate(errors[:, ::-1], axis=1)[:, ::-1]
    spent = costs_in(runs.trace)
    costs = {name: cost_to_reach(each, worst, thresholds) for name, each in spent.items()}
    iterations, first = runs.trace.iteration, costs["iterations"][:, None]
    before = np.where(iterations < first, iterations, -1).max(axis=1, keepdims=True)
    shares = 1 - (before + 1) / np.maximum(first, 1)
    return _cost_to_target(runs, costs, shares[np.isfinite(first)].max(initial=0))


def cost_to_reach(costs: np.ndarray, errors: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Returns each row's cost at its first record at or below its threshold, or else infinity."""
    below = errors <= thresholds[:, None]
    return np.where(below.any(axis=1), costs[np.arange(len(costs)), below.argmax(axis=1)], np.inf)


def projected_cost(costs: np.ndarray, errors: np.ndarray, threshold: float) -> float:
    """Extrapolates the cost to a threshold for a run that was cut short, from its second half.

    The result only orders trials, so a run that makes no progress gets a huge but finite cost.
    """
    if not (spent := float(costs[-1])):
        return np.finfo(np.float32).max.item()
    late = np.flatnonzero(costs >= spent / 2)[: 1 + np.argmax(costs[costs >= spent / 2])]
    with np.errstate(all="ignore"):
        x, y = costs[late] / spent - 1, np.log(errors[late] / threshold, dtype=float)
        rate = -np.mean((x - x.mean()) * y) / x.var()
        left = np.nan_to_num(y.mean() + np.fmax(rate, 0) * x.mean(), nan=1e3, posinf=1e3)
        return spent * (1 + max(float(left), 0) / float(np.fmax(rate, 1e-6)))


def _cost_to_target(
    runs: StoredRuns, crossings: dict[str, np.ndarray], rounded_up: float
) -> CostToTarget:
    reached, spent = np.isfinite(crossings["iterations"]), costs_in(runs.trace)
    costs = {name: np.where(reached, crossings[name], each[:, -1]) for name, each in spent.items()}
    # Where nothing is random, every seed repeats one run, so the cost is known exactly.
    repeated = (runs.trace.gap == runs.trace.gap[0]).all()
    granularity = 0.0 if repeated else max(_GRANULARITY, 1 / max(1, costs["iterations"].mean()))
    return CostToTarget(runs.seed, reached, runs.status, costs, granularity, float(rounded_up))
