"""The median and the spread of many runs' curves, on a common axis of costs."""

from typing import NamedTuple

import numpy as np

_PERCENTILES = (10, 50, 90)


class Band(NamedTuple):
    """The 10th percentile, the median and the 90th percentile of runs at each x."""

    x: np.ndarray
    low: np.ndarray
    median: np.ndarray
    high: np.ndarray


def band(
    cost: np.ndarray,
    values: np.ndarray,
    log_x: bool = False,
    points: int = 200,
    *,
    has_converged: np.ndarray | None = None,
    signed: bool = False,
) -> Band:
    """Summarises runs from the cost of their start until over half of them have ended.

    A run that has ended keeps its last value, and one that diverged counts as infinite.

    Args:
        cost: The cost so far, of shape (runs, records).
        values: The metric at the same records.
        log_x: Whether to space the points geometrically.
        points: The number of points.
        has_converged: The runs that would have gone on falling. Once such a run has ended, it
            counts as no higher than those that are still running.
        signed: Whether zero and negative values are meaningful. Otherwise the logarithms of the
            values are interpolated, and the band is NaN where a logarithmic axis cannot show it.
    """
    ends = cost[:, -1]
    x = np.linspace(cost[:, 0].min(), np.sort(ends)[len(ends) // 2], points)
    if log_x and x[-1] > 0:
        x = np.geomspace(cost[cost > 0].min(), x[-1], points)
    limits = np.finfo(values.dtype)
    y = np.nan_to_num(values, nan=np.inf)
    if signed:
        y = np.clip(y, -np.sqrt(limits.max), np.sqrt(limits.max), dtype=float)  # slopes stay finite
        real = y[np.isfinite(values)]
    else:
        y = np.log(np.clip(y, limits.tiny, limits.max), dtype=float)
        real = y[(y > np.log(limits.tiny) + 1) & (y < np.log(limits.max) / 2)]
    aligned = np.array([np.interp(x, *run) for run in zip(cost, y, strict=True)])
    if has_converged is not None:
        has_ended = x > ends[:, None]
        lowest = np.where(has_ended, np.inf, aligned).min(axis=0)
        aligned = np.where(has_ended & has_converged[:, None], np.minimum(aligned, lowest), aligned)
    quantiles = np.percentile(aligned, _PERCENTILES, axis=0)
    # This drops the values that were clipped, and the stretch of the curve that leads to them.
    drawable = (quantiles > real.min(initial=np.inf) - 1) & (quantiles < real.max(initial=0) + 1)
    quantiles = np.where(drawable, quantiles, np.nan)
    return Band(x, *(quantiles if signed else np.exp(quantiles)))
