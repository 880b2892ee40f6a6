"""The axes of convergence plots, and the median and spread of many runs' curves."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcd.analysis.costs import costs_in
from jaxcd.engine.trace import Status, Trace
from jaxcd.protocol.costs import COSTS
from jaxcd.results import Sweep
from jaxcd.results.tables import Job, peer_groups

COST_TITLES = {
    "iterations": "Iterations",
    "vectors": "Vectors sent",
    "gradients": "Local gradients",
    "time": "Simulated time",
    "bits": "Bits sent",
    "samples": "Samples read",
    "rounds": "Communication rounds",
}
# What is plotted besides the error.
MEASURES = {
    "test_accuracy": "Test accuracy of the mean model",
    "test_loss": "Test loss of the mean model",
    "consensus": "Consensus error",
}
# A cost tells nothing new if it is about the same multiple of this one for every rule.
_FOLLOWS, _ALIKE = {"bits": "vectors", "samples": "gradients"}, 1.25
ERRORS = {
    "objective": "Objective error",
    "worst": "Worst-node error",
    "distance": "Squared distance",
    "gap": "Gap",
    "suboptimality": "Suboptimality",
    "consensus": "Consensus error",
}
# Lines whose lengths differ more than this share a logarithmic axis.
_WIDEST_LINEAR = 15


class Band(NamedTuple):
    """The 10th percentile, the median and the 90th percentile of runs at each x."""

    x: np.ndarray
    low: np.ndarray
    median: np.ndarray
    high: np.ndarray


def is_aimed(job: Job) -> bool:
    return bool(job["target"] or job["budget"])


def costs_of(sweep: Sweep) -> list[str]:
    """The `counted_costs` that tell the sweep's rules apart in a way of their own."""
    ranked = sweep.manifest["jobs"][0]["cost"]
    return [cost for cost in counted_costs(sweep) if cost == ranked or not _follows(sweep, cost)]


def _follows(sweep: Sweep, cost: str) -> bool:
    if cost not in _FOLLOWS:
        return False
    for peers in peer_groups(sweep.manifest["jobs"]):
        totals = [
            [
                costs_in(sweep.traces[job])[name][:, -1].sum(dtype=float)
                for name in (cost, _FOLLOWS[cost])
            ]
            for job in peers
            if job in sweep.traces
        ]
        multiples = [own / other for own, other in totals if other]
        if multiples and max(multiples) > _ALIKE * min(multiples):
            return False
    return True


def counted_costs(sweep: Sweep) -> list[str]:
    """The costs that mean something for all rules, the ranked one first where that is fairer."""
    jobs = sweep.manifest["jobs"]
    all_dual, ranked = all(job["dual"] for job in jobs), jobs[0]["cost"]
    idle = {"gradients": all_dual, "samples": all_dual or not any(job["samples"] for job in jobs)}
    leads = is_aimed(jobs[0]) or not all_dual
    known = [c for c in COSTS if all(c in costs_in(trace) for trace in sweep.traces.values())]
    costs = [cost for cost in known if cost == ranked or not idle.get(cost)]
    return sorted(costs, key=lambda cost: not (leads and cost == ranked))


def recorded_measures(sweep: Sweep) -> list[str]:
    traces = sweep.traces.values()
    return [name for name in MEASURES if all(getattr(each, name) is not None for each in traces)]


def measures_of(sweep: Sweep) -> list[str]:
    """The `MEASURES` that the report plots: those of a sweep with test rows or a budget."""
    jobs = sweep.manifest["jobs"]
    return recorded_measures(sweep) * any(job["test_rows"] or job["budget"] for job in jobs)


def as_cost(name: str) -> str:
    """A preset may name a cost by its field of the trace."""
    return {spec.field: cost for cost, spec in COSTS.items()}.get(name, name)


def error_name(job: Job) -> str:
    return ERRORS["gap" if job["consensus"] is False else job["error"] or "objective"]


def error_title(sweep: Sweep, field: str) -> str:
    if field != "error":
        return (ERRORS | MEASURES)[field]
    names = set(map(error_name, sweep.manifest["jobs"]))
    return f"{names.pop() if len(names) == 1 else 'Error'} / first"


def band_of(sweep: Sweep, job: int, cost: str, field: str, *options: Any) -> Band:
    """A job's `band`. The sweep's own error is a share of the first, as its target is."""
    runs = sweep.stored_runs[job]
    errors = getattr(runs.trace, field)
    if field == "error":
        errors = errors / np.where(runs.first_error > 0, runs.first_error, 1)[:, None]
    if field == "test_accuracy":  # here a run that overflowed is the lowest
        errors = np.nan_to_num(errors)
    has_converged = None if field in MEASURES else runs.status == Status.CONVERGED
    return band(costs_in(runs.trace)[cost], errors, *options, has_converged=has_converged)


def needs_log_axis(traces: Sequence[Trace], cost: str) -> bool:
    """Runs that diverge are short, and have no say."""
    falling = [each for each in traces if np.median(each.gap[:, -1] <= each.gap[:, 0]) > 0]
    ends = [np.median(costs_in(trace)[cost][:, -1]) for trace in falling or traces]
    return bool(max(ends) > _WIDEST_LINEAR * min(ends) > 0)


def error_range(curve: Band) -> tuple[float, float] | None:
    """What an axis must hold of a band. A part that ends above its start may leave the axis."""
    kept = []
    for values in (curve.low, curve.median, curve.high):
        if len(drawn := values[np.isfinite(values)]):
            kept += [drawn.min(), drawn.max() if drawn[-1] <= drawn[0] else drawn[0]]
    return (float(min(kept)), float(max(kept))) if kept else None


def score_range(curve: Band) -> tuple[float, float] | None:
    """What a linear axis must hold of a test score. Its first moves would dwarf all later ones."""
    late = np.array(curve[1:])[:, len(curve.x) // 10 :]
    late = late[np.isfinite(late)]
    return (float(late.min()), float(late.max())) if len(late) else None


def band(
    cost: np.ndarray,
    error: np.ndarray,
    logarithmic: bool = False,
    points: int = 200,
    *,
    has_converged: np.ndarray | None = None,
) -> Band:
    """Summarises runs of shape (runs, records) on one axis, until over half of them have ended.

    The band begins at the cost of the start.
    A run that has ended keeps its last value, and one that diverged counts as infinite. A run that
    `has_converged` would have gone on falling, so it counts as no higher than those still running.
    """
    ends = cost[:, -1]
    x = np.linspace(cost[:, 0].min(), np.sort(ends)[len(ends) // 2], points)
    if not x[-1] > 0:
        logarithmic = False
    if logarithmic:
        x = np.geomspace(cost[cost > 0].min(), x[-1], points)
    limits = np.finfo(error.dtype)
    logs = np.log(np.clip(np.nan_to_num(error, nan=np.inf), limits.tiny, limits.max), dtype=float)
    aligned = np.array([np.interp(x, *run) for run in zip(cost, logs, strict=True)])
    if has_converged is not None:
        has_ended = x > ends[:, None]
        lowest = np.where(has_ended, np.inf, aligned).min(axis=0)
        aligned = np.where(has_ended & has_converged[:, None], np.minimum(aligned, lowest), aligned)
    quantiles = np.percentile(aligned, [10, 50, 90], axis=0)
    # Exact zeros and infinities have no place on a log axis, and nor has the way to them.
    real = logs[(logs > np.log(limits.tiny) + 1) & (logs < np.log(limits.max) / 2)]
    drawable = (quantiles > real.min(initial=np.inf) - 1) & (quantiles < real.max(initial=0) + 1)
    return Band(x, *np.exp(np.where(drawable, quantiles, np.nan)))
