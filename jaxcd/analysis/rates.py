"""The linear rate of a convergence curve, and the cost of reaching a level."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_VALUES_AT_ONCE = 2**17


def fit_rate(iteration: ArrayLike, gap: ArrayLike, tol: float = 0.0) -> float:
    """The ρ in gap ∝ (1 - ρ)^iteration, over the last third of one run's usable curve.

    The curve is usable until it reaches the tolerance or the rounding floor of its dtype. The
    result is NaN if fewer than two usable records are left, or if the gap is not finite.

    >>> iteration = np.arange(0, 1000, 10)
    >>> round(fit_rate(iteration, 0.99**iteration), 6)
    0.01
    """
    return float(-np.expm1(-fit_decay(iteration, gap, tol)))


def fit_decay(cost: ArrayLike, gap: ArrayLike, tol: float = 0.0) -> float:
    """The r in gap ∝ exp(-r · cost), fitted as in `fit_rate`. The cost may be time or vectors."""
    return float(fit_decays(np.asarray(cost)[None], np.asarray(gap)[None], np.array([tol]))[0])


def fit_decays(costs: ArrayLike, gaps: ArrayLike, tolerances: np.ndarray) -> np.ndarray:
    """`fit_decay` for each row. A row's result does not depend on the other rows."""
    costs, gaps = np.asarray(costs), np.asarray(gaps)
    rows = max(1, _VALUES_AT_ONCE // gaps.shape[1])
    chunks = (slice(first, first + rows) for first in range(0, len(gaps), rows))
    with np.errstate(all="ignore"):  # what lies outside a row's usable part is masked
        return np.concatenate([_fit(costs[at], gaps[at], tolerances[at]) for at in chunks])


def _fit(costs: np.ndarray, gaps: np.ndarray, tolerances: np.ndarray) -> np.ndarray:
    eps = float(np.finfo(gaps.dtype).eps)
    steps, gaps = np.ascontiguousarray(costs, float), np.ascontiguousarray(gaps, float)
    records = steps.argmax(axis=1) + 1  # a run that stopped repeats its last
    relative = gaps / gaps[:, :1]
    # The gap is quadratic in θ's error, so rounding takes over near eps². This stays clear of it.
    floor = np.maximum(np.maximum(tolerances, eps**1.5), _plateau(steps, relative, records, eps))
    usable = _count_above(relative, floor, records)
    usable += (usable == 1) & (records > 1) & (_at(relative, 1) > eps**1.5)
    end = _at(steps, usable - 1)
    first = np.minimum(usable - 2, (steps < end[:, None] * 2 / 3).sum(axis=1))
    finite = (np.isfinite(gaps) | ~_span(gaps, 0, records)).all(axis=1) & (gaps[:, 0] > 0)
    fits = finite & (usable >= 2) & (end != _at(steps, usable - 2))
    return np.where(fits, -_slope(steps, np.log(relative), _span(gaps, first, usable)), np.nan)


def _plateau(
    steps: np.ndarray, relative: np.ndarray, records: np.ndarray, eps: float
) -> np.ndarray:
    """A level just above where a curve has gone flat, which bad conditioning can raise, or 0."""
    level = 100 * _at(relative, records - 1)
    reached = _count_above(relative, level, records)
    tail = _span(steps, (reached + records) // 2, records)
    slope_before = np.log(_at(relative, reached)) / _at(steps, reached)
    flat = (tail.sum(axis=1) >= 3) & (_slope(steps, np.log(relative), tail) > slope_before / 20)
    return np.where((level > 0) & (level < eps**0.6) & flat, level, 0.0)


def _count_above(values: np.ndarray, level: np.ndarray, records: np.ndarray) -> np.ndarray:
    below = values <= level[:, None]
    return np.minimum(np.where(below.any(axis=1), below.argmax(axis=1), records), records)


def _at(values: np.ndarray, columns: Any) -> np.ndarray:
    return values[np.arange(len(values)), np.clip(columns, 0, values.shape[1] - 1)]


def _span(like: np.ndarray, first: Any, end: np.ndarray) -> np.ndarray:
    columns = np.arange(like.shape[1])
    return (columns >= np.reshape(first, (-1, 1))) & (columns < end[:, None])


def _slope(x: np.ndarray, y: np.ndarray, within: np.ndarray) -> np.ndarray:
    def centred(values: np.ndarray) -> np.ndarray:
        mean = np.where(within, values, 0).sum(axis=1) / within.sum(axis=1)
        return np.where(within, values - mean[:, None], 0)

    x, y = centred(x), centred(y)
    return (x * y).sum(axis=1) / (x * x).sum(axis=1)


def cost_to_reach(costs: np.ndarray, errors: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Each row's cost at its first record at or below its level, or infinity if there is none."""
    below = errors <= levels[:, None]
    return np.where(below.any(axis=1), _at(costs, below.argmax(axis=1)), np.inf)
