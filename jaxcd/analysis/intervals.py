"""95% intervals over seeds, from Student's t. With few seeds, a bootstrap would cover far less."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Estimate(NamedTuple):
    """A value and its 95% interval. The bounds are NaN with fewer than two runs."""

    value: float
    low: float
    high: float


BLANK = Estimate(np.nan, np.nan, np.nan)


def mean_interval(values: ArrayLike) -> Estimate:
    """Returns the mean of the finite values, with its 95% interval."""
    (values,) = _finite(values)
    if not len(values):
        return BLANK
    mean, margin = float(values.mean()), _margin(values)
    return Estimate(mean, mean - margin, mean + margin)


def ratio_interval(numerators: ArrayLike, denominators: ArrayLike) -> Estimate:
    """Returns the ratio of two means, over the seeds at which both values are finite.

    The values are paired, since two rules at one seed share their graph, data and wake-ups. The
    interval is that of the ratio's logarithm, so swapping the two inverts it.
    """
    top, bottom = _finite(numerators, denominators)
    if not len(top):
        return BLANK
    with np.errstate(all="ignore"):
        ratio = top.mean() / bottom.mean()
        return _within_factor(ratio, _margin(top / top.mean() - bottom / bottom.mean()))


def geometric_interval(values: np.ndarray, granularity: float = 0.0) -> Estimate:
    """Returns the geometric mean, which suits costs: they are skewed, and compared by ratios.

    Values that are rounded to the fraction `granularity` of themselves may agree by chance, so they
    are taken to spread by at least their rounding.
    """
    if not values.all():  # a cost of 0 has no logarithm
        mean, low, high = mean_interval(values)
        return Estimate(mean, np.maximum(low, 0), high)
    logs = np.log(values / values[0])
    return _within_factor(values[0] * np.exp(logs.mean()), _margin(logs, granularity / np.sqrt(12)))


def _within_factor(value: float, log_margin: float) -> Estimate:
    with np.errstate(all="ignore"):
        low, high = np.sort(value * np.exp([-log_margin, log_margin])).tolist()
    return Estimate(float(value), low, high)


def _finite(*columns: ArrayLike) -> np.ndarray:
    table = np.array([np.ravel(column) for column in columns], float)
    return table[:, np.isfinite(table).all(axis=0)]


def _margin(values: np.ndarray, least_spread: float = 0.0) -> float:
    if len(values) < 2:
        return np.nan
    from scipy.special import stdtrit

    spread = np.maximum(np.std(values - values[0], ddof=1), least_spread)
    return float(float(stdtrit(len(values) - 1, 0.975)) * spread / np.sqrt(len(values)))
