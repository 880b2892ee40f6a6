"""The axes of convergence plots, and the median and spread of many runs' curves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcd.engine.run import Trace
from jaxcd.results import Sweep

# A column of the trace: its name in a figure's file, and on the axis.
COSTS = {
    "iteration": ("iterations", "Iterations"),
    "vectors": ("vectors", "Vectors sent"),
    "gradients": ("gradients", "Local gradients"),
    "time": ("time", "Simulated time"),
}
ERRORS = {"gap": "Gap", "suboptimality": "Suboptimality", "consensus": "Consensus error"}
# Lines whose lengths differ more than this share a logarithmic axis.
_WIDEST_LINEAR = 20


class Band(NamedTuple):
    """The 10th percentile, the median and the 90th percentile of runs at each x."""

    x: np.ndarray
    low: np.ndarray
    median: np.ndarray
    high: np.ndarray


def costs_of(sweep: Sweep) -> list[str]:
    """The axes that tell the sweep's rules apart."""
    all_dual = all(job["dual"] for job in sweep.manifest["jobs"])
    untimed = any(trace.time is None for trace in sweep.traces.values())
    return [cost for cost in COSTS if not {"gradients": all_dual, "time": untimed}.get(cost)]


def error_of(sweep: Sweep) -> str:
    """The rules' own gap if it means the same for all, and otherwise the primal suboptimality."""
    return "gap" if all(job["dual"] for job in sweep.manifest["jobs"]) else "suboptimality"


def needs_log_axis(traces: Sequence[Trace], cost: str) -> bool:
    ends = [np.median(getattr(trace, cost)[:, -1]) for trace in traces]
    return bool(max(ends) > _WIDEST_LINEAR * min(ends) > 0)


def band(cost: np.ndarray, error: np.ndarray, logarithmic: bool = False, points: int = 200) -> Band:
    """Summarise runs of shape (runs, records) on one axis, up to the median run's last cost.

    A run that has stopped keeps its last value, and one that diverged counts as infinite.
    """
    x = np.linspace(0, np.median(cost[:, -1]), points)
    if logarithmic:
        x = np.geomspace(cost[cost > 0].min(), x[-1], points)
    limits = np.finfo(error.dtype)
    logs = np.log(np.clip(np.nan_to_num(error, nan=np.inf), limits.tiny, limits.max), dtype=float)
    aligned = [np.interp(x, *run) for run in zip(cost, logs, strict=True)]
    quantiles = np.percentile(aligned, [10, 50, 90], axis=0)
    # Exact zeros and infinities have no place on a log axis.
    drawable = (quantiles > np.log(limits.tiny) + 1) & (quantiles < np.log(limits.max) / 2)
    return Band(x, *np.exp(np.where(drawable, quantiles, np.nan)))
