"""The median and spread of many runs' curves."""

from typing import NamedTuple

import numpy as np

_POINTS = 200


class Band(NamedTuple):
    """The 10th percentile, the median and the 90th percentile of runs at each x."""

    x: np.ndarray
    low: np.ndarray
    median: np.ndarray
    high: np.ndarray


def band(cost: np.ndarray, error: np.ndarray, logarithmic: bool = False) -> Band:
    """Summarise runs of shape (runs, records) on one axis, up to the median run's last cost.

    A run that has stopped keeps its last value, and one that diverged counts as infinite.
    """
    x = np.linspace(0, np.median(cost[:, -1]), _POINTS)
    if logarithmic:
        x = np.geomspace(cost[cost > 0].min(), x[-1], _POINTS)
    limits = np.finfo(error.dtype)
    logs = np.log(np.clip(np.nan_to_num(error, nan=np.inf), limits.tiny, limits.max), dtype=float)
    aligned = [np.interp(x, *run) for run in zip(cost, logs, strict=True)]
    quantiles = np.percentile(aligned, [10, 50, 90], axis=0)
    # Exact zeros and infinities have no place on a log axis.
    drawable = (quantiles > np.log(limits.tiny) + 1) & (quantiles < np.log(limits.max) / 2)
    return Band(x, *np.exp(np.where(drawable, quantiles, np.nan)))
