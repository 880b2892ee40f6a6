"""The errors that runs are left with once their budget is spent."""

import numpy as np

from jaxcd.analysis.costs import CostToTarget, costs_in
from jaxcd.analysis.runs import StoredRuns
from jaxcd.engine.trace import Status

# The key of an error among `CostToTarget.costs`. Like a cost, it is ranked by its ratios.
ERROR = "error"


def rounding_floor(dtype: np.dtype) -> float:
    """Returns the fraction of the first error below which all errors tie, as rounding may decide.

    A rule's own floor starts near eps², and rises with the conditioning and with a smaller step.
    """
    return float(np.finfo(dtype).eps)


def errors_left(final: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Returns each run's last error as a fraction of the first, raised to the rounding floor."""
    with np.errstate(all="ignore"):
        shares = np.where(first > 0, np.divide(final, first, dtype=float), final)
    return np.maximum(np.nan_to_num(shares, nan=np.inf, posinf=np.inf), rounding_floor(final.dtype))


def is_lost_in_rounding(share: float, dtype: np.dtype) -> bool:
    """Returns whether an error, as a fraction of the first, is too small to be worth printing.

    Errors are squares, so rounding leaves about eps² of them, and bad conditioning raises that.
    """
    return abs(share) < float(np.finfo(dtype).eps) ** 1.5


def is_consensus_at_rounding(error: float, runs: StoredRuns) -> bool:
    """Returns whether a consensus error is tiny beside both its first value and the square of θ."""
    with np.errstate(all="ignore"):
        first = np.median(runs.trace.metrics["consensus"][:, 0])
        size = max(np.median((runs.details["mean_theta"] ** 2).sum(axis=1)), first)
        return is_lost_in_rounding(error / size, runs.trace.gap.dtype)


def at_budget(runs: StoredRuns) -> CostToTarget:
    """Returns the runs' errors in place of costs. A run counts as `reached` unless it diverged."""
    errors = errors_left(runs.final_error, runs.first_error)
    reached = (runs.status != Status.DIVERGED) & np.isfinite(errors)
    status = np.where(reached, runs.status, Status.DIVERGED)
    return CostToTarget(runs.seed, reached, status, {ERROR: errors}, 0.0, 0.0)


def underspent(runs: StoredRuns | CostToTarget) -> bool:
    """Returns whether some run ended for another reason than its budget or divergence."""
    return bool(np.isin(runs.status, (Status.MAX_STEPS, Status.STALLED)).any())


def overspent(runs: StoredRuns, cost: str) -> bool:
    """Returns whether some run's start alone cost more than its budget."""
    return bool((costs_in(runs.trace)[cost][:, -1] > runs.budget).any())
