"""The costs and metrics that a report plots, as the tables `COSTS` and `METRICS` describe them."""

from collections.abc import Container, Sequence

import numpy as np

from jaxcd.analysis.bands import Band, band
from jaxcd.analysis.budgets import ERROR
from jaxcd.analysis.costs import costs_in
from jaxcd.analysis.scores import common_metrics, held_out
from jaxcd.engine.trace import Status, Trace
from jaxcd.problems.metrics import ERRORS, METRICS, MetricSpec
from jaxcd.protocol.costs import COSTS
from jaxcd.results import StoredSweep
from jaxcd.results.records import JobRecord, peer_groups

# A cost gets no figure if its ratio to the cost that it `follows` varies by less than this factor.
_ALIKE = 1.25
# Lines whose lengths differ more than this share a logarithmic axis.
_WIDEST_LINEAR = 15


def costs_named(names: Sequence[str], counted: Container[str]) -> list[str]:
    """Returns those of a preset's costs that were counted. It may name one by its `Trace` field."""
    by_field = {spec.field: cost for cost, spec in COSTS.items()}
    return [c for name in names if (c := by_field.get(name, name)) in counted] or ["iterations"]


def recorded_costs(sweep: StoredSweep) -> list[str]:
    """Returns the costs that every run counted. Folders from earlier releases lack some."""
    counted = [trace.costs for trace in sweep.traces.values()]
    return [cost for cost in COSTS if all(cost in each for each in counted)]


def meaningful_costs(sweep: StoredSweep) -> list[str]:
    """Returns the costs that mean something for all rules.

    The ranked cost comes first, except for dual rules alone with neither a target nor a budget.
    """
    jobs = sweep.jobs
    all_dual, ranked = all(job.dual for job in jobs), jobs[0].cost
    unused = {"gradients": all_dual, "samples": all_dual or not any(job.samples for job in jobs)}
    leads = jobs[0].has_target_or_budget or not all_dual
    costs = [cost for cost in recorded_costs(sweep) if cost == ranked or not unused.get(cost)]
    return sorted(costs, key=lambda cost: not (leads and cost == ranked))


def plotted_costs(sweep: StoredSweep) -> list[str]:
    """Returns the meaningful costs, except those whose figure would only repeat another's."""
    ranked = sweep.jobs[0].cost
    return [cost for cost in meaningful_costs(sweep) if cost == ranked or not _repeats(sweep, cost)]


def _repeats(sweep: StoredSweep, cost: str) -> bool:
    """Returns whether a cost is about the same multiple of the one it `follows` for all rules."""
    if (followed := COSTS[cost].follows) is None or followed not in recorded_costs(sweep):
        return False
    multiples = {}
    for job, trace in sweep.traces.items():
        own, other = (trace.costs[name][:, -1].sum(dtype=float) for name in (cost, followed))
        if other:
            multiples[job] = float(own / other)
    groups = ([multiples[j] for j in peers if j in multiples] for peers in peer_groups(sweep.jobs))
    return not any(max(each) > _ALIKE * min(each) for each in groups if each)


def score_metrics(sweep: StoredSweep) -> list[str]:
    """Returns the held-out metrics and the consensus error, given test samples or a budget.

    The two belong together, since the nodes' mean model can score well while the nodes disagree.
    """
    if not any(job.test_rows or job.budget for job in sweep.jobs):
        return []
    recorded = common_metrics(sweep.traces.values())
    scores = [name for name in held_out(recorded) if METRICS[name].plotted]
    return [*scores, "consensus"] if "consensus" in recorded else scores


def plotted_metrics(sweep: StoredSweep) -> list[str]:
    """Returns every metric that the report plots besides the error."""
    others = [name for name in common_metrics(sweep.traces.values()) if METRICS[name].plotted]
    return list(dict.fromkeys(score_metrics(sweep) + others))


def error_name(job: JobRecord) -> str:
    """Returns the title of the error that a job's target or budget refers to."""
    return ERRORS["gap" if job.consensus is False else job.error or "objective"].title


def spec_of(metric: str) -> MetricSpec:
    """Describes a metric, or the sweep's own error, which is plotted as a fraction of the first."""
    return METRICS["gap" if metric == ERROR else metric]  # every error is drawn as the gap is


def title_of(sweep: StoredSweep, metric: str) -> str:
    """Returns the label of the axis for a metric, or for the sweep's own error."""
    if metric != ERROR:
        return METRICS[metric].title
    names = set(map(error_name, sweep.jobs))
    return f"{names.pop() if len(names) == 1 else 'Error'} / first"


def band_of(
    sweep: StoredSweep, job: int, cost: str, metric: str, log_x: bool, points: int = 200
) -> tuple[Band, list[float]]:
    """Returns a job's band of a metric against a cost, and the values that the axis must hold."""
    runs, spec = sweep.stored_runs[job], spec_of(metric)
    x, y = costs_in(runs.trace)[cost], np.asarray(getattr(runs.trace, metric))
    signed = spec.scale == "linear" and bool((y <= 0).any())
    if metric == ERROR:
        y = y / np.where(runs.first_error > 0, runs.first_error, 1)[:, None]
    if spec.direction == "higher":  # a run that overflowed is the lowest
        y = np.where(np.isnan(y), 0 if spec.is_fraction else -np.inf, y)
    # Convergence says that an error to the optimum would go on falling, and nothing of the rest.
    falls = spec.is_error and spec.needs_optimum
    has_converged = runs.status == Status.CONVERGED if falls else None
    curve = band(x, y, log_x, points, has_converged=has_converged, signed=signed)
    return curve, _limits(curve, spec)


def _limits(curve: Band, spec: MetricSpec) -> list[float]:
    """Returns the lowest and the highest value to show of a band, or nothing if it is blank."""
    held: list[float] = []
    for values in curve[1:]:
        if spec.scale == "linear":  # where the first moves would dwarf all later ones
            values = values[len(values) // 10 :]
        if len(drawn := values[np.isfinite(values)]):
            # An error that ends above its start may leave the axis.
            diverges = spec.scale == "log" and spec.direction == "lower" and drawn[-1] > drawn[0]
            held += [drawn.min(), drawn[0] if diverges else drawn.max()]
    return [float(min(held)), float(max(held))] if held else []


def needs_log_axis(traces: Sequence[Trace], cost: str) -> bool:
    """Returns whether the runs differ too much in length for a linear axis of costs.

    Runs that diverge are short, so they are left out.
    """
    falling = [each for each in traces if np.median(each.gap[:, -1] <= each.gap[:, 0]) > 0]
    ends = [np.median(trace.costs[cost][:, -1]) for trace in falling or traces]
    return bool(max(ends) > _WIDEST_LINEAR * min(ends) > 0)
