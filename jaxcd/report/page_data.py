"""The data from which the page draws its plots, kept small enough to mail."""

import math
from typing import Any

import numpy as np

from jaxcd.analysis import Estimate
from jaxcd.report import labels
from jaxcd.report.axes import (
    COST_TITLES,
    MEASURES,
    Band,
    band_of,
    counted_costs,
    error_range,
    error_title,
    measures_of,
    needs_log_axis,
    score_range,
)
from jaxcd.report.figures.layout import Line, arrange
from jaxcd.results import Sweep
from jaxcd.results.comparisons import comparable_speedups, error_of

_POINTS = 80
# Test scores differ by far less than errors do.
_FINE_PARTS = 10**5


def plot_data(sweep: Sweep) -> dict[str, Any]:
    """`jobs` has an entry for every job, with curves for those that have runs."""
    preset = sweep.manifest["experiment"] or {}
    lines = preset.get("figure", {}).get("lines", ())
    jobs = [
        {"rule": job["rule"], "swept": {key: _plain(value) for key, value in job["swept"].items()}}
        for job in sweep.manifest["jobs"]
    ]
    costs, error, measures = counted_costs(sweep), error_of(sweep), measures_of(sweep)
    speedups = {name: comparable_speedups(sweep, name) for name in ("speedup", "time_speedup")}
    graphs: dict[Any, int] = {}
    for title, drawn in arrange(sweep, lines, most_panels=len(jobs)).panels.items():
        traces = [sweep.traces[row["job"]] for line in drawn for row in line.rows]
        logarithmic = {cost: needs_log_axis(traces, cost) for cost in costs}
        for line in drawn:
            for row in line.rows:
                job = row["job"]
                jobs[job] |= {
                    "panel": title,
                    **_look(line),
                    "diverged": row["diverged"],
                    "target": sweep.manifest["jobs"][job]["target"] if error == "error" else None,
                    "rate": _estimate(labels.rate(row)),
                    **{name: _estimate(own[job]) for name, own in speedups.items() if job in own},
                    "curves": {
                        cost: _curve(band_of(sweep, job, cost, error, log, _POINTS), log)
                        for cost, log in logarithmic.items()
                    },
                    "measures": {
                        name: _measure(sweep, job, costs[0], name, logarithmic[costs[0]])
                        for name in measures
                    },
                    "network": _network(sweep, job, graphs),
                }
    return {
        "costs": {cost: COST_TITLES[cost] for cost in costs},
        "error": error_title(sweep, error),
        "measures": {name: MEASURES[name] for name in measures},
        "jobs": jobs,
        "graphs": [{"n": n, "names": names, "ends": list(ends)} for n, names, ends in graphs],
    }


def _plain(value: Any) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if value is None or (is_number and math.isfinite(value)) else str(value)


def _look(line: Line) -> dict[str, Any]:
    return {
        "label": line.label,
        "colour": line.style.colour,
        "dashes": " ".join(f"{1.8 * length:g}" for length in line.style.dashes),
    }


def _estimate(values: Estimate) -> list[float | None]:
    return [float(f"{value:.5g}") if math.isfinite(value) else None for value in values]


def _measure(sweep: Sweep, job: int, cost: str, name: str, logarithmic: bool) -> dict[str, Any]:
    band = band_of(sweep, job, cost, name, logarithmic, _POINTS)
    if not name.startswith("test_"):
        return _curve(band, logarithmic)
    return _curve(band, logarithmic, _FINE_PARTS) | {"range": score_range(band) or []}


def _curve(band: Band, logarithmic: bool, parts: int = 100) -> dict[str, Any]:
    """Evenly spaced points, as whole `parts` of a decade."""
    x, *quantiles = band
    low, median, high = (
        [None if math.isnan(each) else round(each) for each in (parts * np.log10(values)).tolist()]
        for values in quantiles
    )
    span = np.nan_to_num([x[0], x[-1]]).tolist()
    frame = {"span": span, "log": logarithmic, "parts": parts, "range": error_range(band) or []}
    return frame | {"low": low, "median": median, "high": high}


def _network(sweep: Sweep, job: int, graphs: dict[Any, int]) -> dict[str, Any] | None:
    """The first seed's graph, with the counts of all runs that were on it."""
    if job not in sweep.edges or not sweep.edge_counts[job][0].any():  # a round chooses no edge
        return None
    edges, entry = sweep.edges[job], sweep.manifest["jobs"][job]
    alike, real = (edges == edges[0]).all(axis=(1, 2)), edges[0, :, 0] != edges[0, :, 1]
    names = entry["nodes"] and tuple(map(labels.shorten, entry["nodes"]))
    graph = entry["n"], names, edges[0, real].astype(np.uint8).tobytes()
    return {
        "graph": graphs.setdefault(graph, len(graphs)),
        "runs": int(alike.sum()),
        "counts": sweep.edge_counts[job][alike].sum(axis=0, dtype=np.int64)[real].tolist(),
    }
