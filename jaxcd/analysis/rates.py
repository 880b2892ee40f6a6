"""The linear rate of a convergence curve, and whether the curve has one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_VALUES_AT_ONCE = 2**17
# A settled curve falls as fast in its last third as in the one before, to within this factor. For
# a power law the factor is 1.7. It also falls far enough to show that: by e over the two.
_MAX_BEND, _MIN_FALL = 1.25, 1.0
_MAX_RUNS_JUDGED = 64


def fit_rate(iteration: ArrayLike, gap: ArrayLike, tol: float = 0.0) -> float:
    """Fits the ρ in gap ∝ (1 - ρ)^iteration, over the last third of one run's usable curve.

    The curve is usable until it reaches the tolerance or the rounding floor of its dtype. The
    result is NaN if fewer than two usable records are left, or if the gap is not finite.

    >>> iteration = np.arange(0, 1000, 10)
    >>> round(fit_rate(iteration, 0.99**iteration), 6)
    0.01
    """
    return float(-np.expm1(-fit_decay(iteration, gap, tol)))


def fit_decay(cost: ArrayLike, gap: ArrayLike, tol: float = 0.0) -> float:
    """Fits the r in gap ∝ exp(-r · cost), as `fit_rate` does. The cost may be time or vectors."""
    return float(fit_decays(np.asarray(cost)[None], np.asarray(gap)[None], np.array([tol]))[0])


def fit_decays(costs: ArrayLike, gaps: ArrayLike, tolerances: np.ndarray) -> np.ndarray:
    """Applies `fit_decay` to each row. No result depends on other rows, or on repeated records."""
    costs, gaps = np.asarray(costs), np.asarray(gaps)
    rows = max(1, _VALUES_AT_ONCE // gaps.shape[1])
    chunks = (slice(first, first + rows) for first in range(0, len(gaps), rows))
    with np.errstate(all="ignore"):  # what lies outside a row's usable part is masked
        return np.concatenate([_fit(costs[at], gaps[at], tolerances[at]) for at in chunks])


class CurveShape(NamedTuple):
    """Whether a setting's curves have settled to a linear rate, or clearly bend.

    Short or noisy curves may show neither.
    """

    settled: bool
    bent: bool


def shape_of(iterations: ArrayLike, gaps: ArrayLike, tol: float) -> CurveShape:
    """Tests whether a setting's curves are straight where their rate is fitted, and before that.

    Single runs move in steps, so their slopes are averaged. They count as bent only beyond
    twice the standard error.
    """
    iterations, gaps = (np.asarray(each)[:_MAX_RUNS_JUDGED] for each in (iterations, gaps))
    with np.errstate(all="ignore"):
        steps, logs, usable, end = _usable(iterations, gaps, np.full(len(gaps), tol))
        middle, last = ((steps < end[:, None] * share).sum(axis=1) for share in (1 / 3, 2 / 3))
        last = np.minimum(last, usable - 2)
        middle = np.minimum(middle, last - 1)
        earlier = -_slope(steps, logs, _span(gaps, middle, last + 1))
        later = -_slope(steps, logs, _span(gaps, last, usable))
        noise = np.std(earlier - later, ddof=min(1, len(gaps) - 1)) / np.sqrt(len(gaps))
        slower, faster = np.sort([earlier.mean(), later.mean()])
        fall = np.mean((earlier + later) * end / 3)
    if not (middle >= 0).all():
        return CurveShape(settled=False, bent=False)
    excess = faster - _MAX_BEND * slower
    return CurveShape(bool(fall >= _MIN_FALL and excess <= 0), bool(excess > 2 * noise))


def _fit(costs: np.ndarray, gaps: np.ndarray, tolerances: np.ndarray) -> np.ndarray:
    steps, logs, usable, end = _usable(costs, gaps, tolerances)
    first = np.minimum(usable - 2, (steps < end[:, None] * 2 / 3).sum(axis=1))
    records = steps.argmax(axis=1) + 1
    finite = (np.isfinite(gaps) | ~_span(gaps, 0, records)).all(axis=1) & (gaps[:, 0] > 0)
    fits = finite & (usable >= 2) & (end != _at(steps, usable - 2))
    return np.where(fits, -_slope(steps, logs, _span(gaps, first, usable)), np.nan)


def _usable(costs: np.ndarray, gaps: np.ndarray, tolerances: np.ndarray) -> tuple[np.ndarray, ...]:
    """Returns the costs, the log gaps, the number of records to fit, and the last one's cost."""
    eps = float(np.finfo(gaps.dtype).eps)
    steps, gaps = np.ascontiguousarray(costs, float), np.ascontiguousarray(gaps, float)
    records = steps.argmax(axis=1) + 1  # a run that stopped repeats its last
    relative = gaps / gaps[:, :1]
    # The gap is quadratic in θ's error, so rounding takes over near eps². This stays clear of it.
    floor = np.maximum(np.maximum(tolerances, eps**1.5), _plateau(steps, relative, records, eps))
    usable = _count_above(relative, floor, records)
    usable += (usable == 1) & (records > 1) & (_at(relative, 1) > eps**1.5)
    return steps, np.log(relative), usable, _at(steps, usable - 1)


def _plateau(
    steps: np.ndarray, relative: np.ndarray, records: np.ndarray, eps: float
) -> np.ndarray:
    """Returns a value just above where a curve has gone flat from rounding, or else 0.

    Bad conditioning can raise this floor.
    """
    threshold = 100 * _at(relative, records - 1)
    reached = _count_above(relative, threshold, records)
    tail = _span(steps, (reached + records) // 2, records)
    slope_before = np.log(_at(relative, reached)) / _at(steps, reached)
    flat = (tail.sum(axis=1) >= 3) & (_slope(steps, np.log(relative), tail) > slope_before / 20)
    return np.where((threshold > 0) & (threshold < eps**0.6) & flat, threshold, 0.0)


def _count_above(values: np.ndarray, threshold: np.ndarray, records: np.ndarray) -> np.ndarray:
    """Returns how many of each row's `records` precede its first at or below the threshold."""
    below = values <= threshold[:, None]
    return np.minimum(np.where(below.any(axis=1), below.argmax(axis=1), records), records)


def _at(values: np.ndarray, columns: np.ndarray | int) -> np.ndarray:
    return values[np.arange(len(values)), np.clip(columns, 0, values.shape[1] - 1)]


def _span(like: np.ndarray, first: np.ndarray | int, end: np.ndarray) -> np.ndarray:
    columns = np.arange(like.shape[1])
    return (columns >= np.reshape(first, (-1, 1))) & (columns < end[:, None])


def _slope(x: np.ndarray, y: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Returns each row's least-squares slope of y on x, over the entries in the mask `within`."""

    def centred(values: np.ndarray) -> np.ndarray:
        mean = _sums(np.where(within, values, 0)) / within.sum(axis=1)
        return np.where(within, values - mean[:, None], 0)

    x, y = centred(x), centred(y)
    return _sums(x * y) / _sums(x * x)


def _sums(rows: np.ndarray) -> np.ndarray:
    """Sums each row from left to right.

    `sum` would round according to the rows' length, which depends on when a batch stopped.
    """
    return rows.cumsum(axis=1)[:, -1]
