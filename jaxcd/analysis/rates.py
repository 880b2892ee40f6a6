"""The linear rate of a convergence curve."""

import numpy as np
from numpy.typing import ArrayLike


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
    gaps = np.asarray(gap)
    eps = float(np.finfo(gaps.dtype).eps)
    records = int(np.argmax(np.asarray(cost))) + 1  # a run that stopped repeats its last
    steps, gaps = np.asarray(cost, float)[:records], gaps[:records].astype(float)
    if not np.isfinite(gaps).all() or gaps[0] <= 0:
        return np.nan
    relative = gaps / gaps[0]
    # The gap is quadratic in θ's error, so rounding takes over near eps². This stays clear of it.
    usable = _count_above(relative, max(tol, eps**1.5, _plateau(steps, relative, eps)))
    if usable == 1 and records > 1 and relative[1] > eps**1.5:
        usable = 2
    if usable < 2 or steps[usable - 1] == steps[usable - 2]:
        return np.nan
    first = min(usable - 2, int(np.searchsorted(steps, steps[usable - 1] * 2 / 3)))
    return -_slope(steps[first:usable], np.log(relative[first:usable]))


def _plateau(steps: np.ndarray, relative: np.ndarray, eps: float) -> float:
    """A level just above where a curve has gone flat, which bad conditioning can raise, or 0."""
    level = 100 * relative[-1]
    if not 0 < level < eps**0.6:
        return 0.0
    reached = _count_above(relative, level)
    tail = slice((reached + len(steps)) // 2, None)
    if len(steps[tail]) < 3 or relative[tail].min() <= 0:
        return 0.0
    slope_before = np.log(relative[reached]) / steps[reached]
    return level if _slope(steps[tail], np.log(relative[tail])) > slope_before / 20 else 0.0


def _count_above(values: np.ndarray, level: float) -> int:
    below = np.flatnonzero(values <= level)
    return int(below[0]) if len(below) else len(values)


def _slope(x: np.ndarray, y: np.ndarray) -> float:
    centred = x - x.mean()
    return float(centred @ (y - y.mean()) / (centred @ centred))
