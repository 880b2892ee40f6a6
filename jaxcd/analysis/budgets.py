"""Where runs stand once their budget is spent."""

from typing import Any

import numpy as np

from jaxcd.analysis.costs import CostToTarget, FinishedRuns, costs_in
from jaxcd.engine.trace import Status

# The key of an error among `CostToTarget.costs`. Like a cost, it is ranked by its ratios.
ERROR = "error"


def rounding_floor(dtype: Any) -> float:
    """The share of the first error below which rounding may decide, so that all errors tie.

    A rule's own floor starts near eps², and rises with the conditioning and with a smaller step.
    """
    return float(np.finfo(dtype).eps)


def errors_left(final: Any, first: Any) -> np.ndarray:
    """Each run's last error as a share of the first, no less than rounding allows."""
    with np.errstate(all="ignore"):
        shares = np.where(first > 0, np.divide(final, first, dtype=float), final)
    return np.maximum(np.nan_to_num(shares, nan=np.inf, posinf=np.inf), rounding_floor(final.dtype))


def is_at_rounding(runs: FinishedRuns) -> np.ndarray:
    """Returns which runs ended with an error that rounding may have decided."""
    return errors_left(runs.final_error, runs.first_error) <= rounding_floor(runs.final_error.dtype)


def is_lost_in_rounding(share: float, dtype: np.dtype) -> bool:
    """Whether an error, as a share of the first, is too small to be worth a number.

    Errors are squares, so rounding leaves about eps² of them, and bad conditioning raises that.
    """
    return abs(share) < float(np.finfo(dtype).eps) ** 1.5


def at_budget(runs: FinishedRuns) -> CostToTarget:
    """Runs with their errors in place of costs. Those that did not diverge count as arrived."""
    errors = errors_left(runs.final_error, runs.first_error)
    reached = (runs.status != Status.DIVERGED) & np.isfinite(errors)
    status = np.where(reached, runs.status, Status.DIVERGED)
    return CostToTarget(runs.seed, reached, status, {ERROR: errors}, 0.0, 0.0)


def underspent(runs: FinishedRuns | CostToTarget) -> bool:
    """Whether some run ended for another reason than its budget or divergence."""
    return bool(np.isin(runs.status, (Status.MAX_STEPS, Status.STALLED)).any())


def overspent(runs: FinishedRuns, cost: str) -> bool:
    """Whether some run's start alone cost more than its budget."""
    return bool((costs_in(runs.trace)[cost][:, -1] > runs.budget).any())
