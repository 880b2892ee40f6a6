"""The JSON from which the page draws its plots, kept small enough to mail."""

import math
from collections.abc import Iterable

import numpy as np

from jaxcd.problems.metrics import METRICS
from jaxcd.protocol.costs import COSTS
from jaxcd.report import labels, quantities
from jaxcd.report.figures.layout import arrange
from jaxcd.report.options import DEFAULT
from jaxcd.results import StoredSweep
from jaxcd.results.comparisons import comparable_speedups, error_of

_POINTS = 80
# A value on a logarithmic axis is stored as a whole number of these parts of a decade.
_PARTS = 100
# The position of each distinct graph in the JSON, by its size, its nodes' names and its edges.
_Graphs = dict[tuple[int | None, tuple[str, ...] | None, bytes], int]


def plot_data(sweep: StoredSweep) -> dict[str, object]:
    """Returns the page's data. `jobs` has an entry for every job, with curves if it has runs."""
    preset = sweep.metadata.experiment
    lines = preset.figure.get("lines", ()) if preset else ()
    jobs: list[dict[str, object]] = [
        {"rule": job.rule, "swept": {key: _plain(value) for key, value in job.swept.items()}}
        for job in sweep.jobs
    ]
    costs, metrics = quantities.meaningful_costs(sweep), quantities.plotted_metrics(sweep)
    error = error_of(sweep)
    speedups = {name: comparable_speedups(sweep, name) for name in ("speedup", "time_speedup")}
    graphs: _Graphs = {}
    for title, drawn in arrange(sweep, DEFAULT, lines, most_panels=len(jobs))[0]:
        members = [(line, job, row) for line in drawn for job, row in line.rows.items()]
        traces = [sweep.traces[job] for _, job, _ in members]
        axes = [(cost, quantities.needs_log_axis(traces, cost)) for cost in costs]
        for line, job, row in members:
            jobs[job] |= {
                "panel": title,
                "label": line.label,
                "colour": line.style.colour,
                "dashes": " ".join(f"{1.8 * length:g}" for length in line.style.dashes),
                "diverged": row["diverged"],
                "target": sweep.jobs[job].target if error == "error" else None,
                "rate": _rounded(labels.rate(row)),
                **{name: _rounded(own[job]) for name, own in speedups.items() if job in own},
                "curves": {cost: _curve(sweep, job, error, cost, log) for cost, log in axes},
                "metrics": {name: _curve(sweep, job, name, *axes[0]) for name in metrics},
                "network": _network(sweep, job, graphs),
            }
    return {
        "costs": {cost: COSTS[cost].title for cost in costs},
        "error": quantities.title_of(sweep, error),
        "metrics": {name: METRICS[name]._asdict() for name in metrics},
        "jobs": jobs,
        "graphs": [{"n": n, "names": names, "ends": list(ends)} for n, names, ends in graphs],
    }


def _plain(value: object) -> object:
    is_finite = labels.is_number(value) and math.isfinite(value)
    return value if value is None or is_finite else str(value)


def _rounded(values: Iterable[float], digits: int = 5) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in values]


def _curve(sweep: StoredSweep, job: int, metric: str, cost: str, log_x: bool) -> dict[str, object]:
    """Returns a band at evenly spaced points. Without `parts`, its values are not logarithms."""
    (x, *quantiles), limits = quantities.band_of(sweep, job, cost, metric, log_x, _POINTS)
    parts = _PARTS if quantities.spec_of(metric).scale == "log" else None
    low, median, high = (
        [None if math.isnan(each) else round(each) for each in (parts * np.log10(values)).tolist()]
        if parts
        else _rounded(values, 6)
        for values in quantiles
    )
    frame = {"span": np.nan_to_num(x[[0, -1]]).tolist(), "log": log_x, "parts": parts}
    return {**frame, "range": limits, "low": low, "median": median, "high": high}


def _network(sweep: StoredSweep, job: int, graphs: _Graphs) -> dict[str, object] | None:
    """Returns the first seed's graph, with how often the runs on that graph chose each edge."""
    if job not in sweep.edges or not sweep.edge_counts[job][0].any():  # a round chooses no edge
        return None
    edges, entry = sweep.edges[job], sweep.jobs[job]
    alike, real = (edges == edges[0]).all(axis=(1, 2)), edges[0, :, 0] != edges[0, :, 1]
    names = tuple(map(labels.shorten, entry.nodes)) if entry.nodes else None
    graph = entry.n, names, edges[0, real].astype(np.uint8).tobytes()
    return {
        "graph": graphs.setdefault(graph, len(graphs)),
        "runs": int(alike.sum()),
        "counts": sweep.edge_counts[job][alike].sum(axis=0, dtype=np.int64)[real].tolist(),
    }
