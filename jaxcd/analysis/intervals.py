"""95% percentile bootstrap intervals over seeds.

`scipy.stats.bootstrap` gives the same, but importing it takes longer than a small sweep runs.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_RESAMPLES = 2000


class Estimate(NamedTuple):
    """A value and its 95% interval. The bounds are NaN with fewer than two runs."""

    value: float
    low: float
    high: float


def mean_interval(values: ArrayLike) -> Estimate:
    """The mean of the finite values."""
    return ratio_interval(values, np.ones(np.shape(values)))


def ratio_interval(numerators: ArrayLike, denominators: ArrayLike) -> Estimate:
    """The ratio of two means, over the seeds at which both values are finite.

    Seeds are resampled in pairs, since two rules at one seed share their graph, data and wake-ups.
    """
    pairs = np.array([numerators, denominators], float)
    top, bottom = pairs[:, np.isfinite(pairs).all(axis=0)]
    with np.errstate(divide="ignore", invalid="ignore"):
        value = float(top.sum() / bottom.sum())
        if len(top) < 2:
            return Estimate(value, np.nan, np.nan)
        picks = _resamples(len(top))
        ratios = top[picks].sum(axis=1) / bottom[picks].sum(axis=1)
        return Estimate(value, *np.percentile(ratios, [2.5, 97.5]).tolist())


@functools.lru_cache(maxsize=1)
def _resamples(count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(count, size=(_RESAMPLES, count), dtype=np.int32)
