"""The data from which the page draws its plots, kept small enough to mail."""

import math
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from jaxcd.report import labels
from jaxcd.report.curves import COSTS, ERRORS, band, costs_of, error_of, needs_log_axis
from jaxcd.report.layout import Line, arrange
from jaxcd.results import Sweep

_POINTS = 80
_ESTIMATES = ("speedup", "time_speedup", "rate")
_DASHES = {"-": (), "--": (4, 2), "-.": (6, 2, 1, 2), ":": (1, 2)}


def plot_data(sweep: Sweep) -> dict[str, Any]:
    """`jobs` has an entry for every job, with curves for those that have runs."""
    preset = sweep.manifest["experiment"] or {}
    lines = preset.get("figure", {}).get("lines", ())
    jobs = [
        {"rule": job["rule"], "swept": {key: _plain(value) for key, value in job["swept"].items()}}
        for job in sweep.manifest["jobs"]
    ]
    costs, error = costs_of(sweep), error_of(sweep)
    graphs: dict[Any, int] = {}
    for title, drawn in arrange(sweep, lines, most_panels=len(jobs)).panels.items():
        traces = [sweep.traces[row["job"]] for line in drawn for row in line.rows]
        logarithmic = {cost: needs_log_axis(traces, cost) for cost in costs}
        for line in drawn:
            for row in line.rows:
                job, trace = row["job"], sweep.traces[row["job"]]
                jobs[job] |= {
                    "panel": title,
                    **_look(line),
                    "diverged": row["diverged"],
                    **{name: _estimate(row, name) for name in _ESTIMATES if name in row},
                    "curves": {
                        cost: _curve(trace, cost, error, logarithmic[cost]) for cost in costs
                    },
                    "network": _network(sweep, job, graphs),
                }
    return {
        "costs": {cost: COSTS[cost][1] for cost in costs},
        "error": ERRORS[error],
        "jobs": jobs,
        "graphs": [{"n": n, "names": names, "ends": list(ends)} for n, names, ends in graphs],
    }


def _plain(value: Any) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if value is None or (is_number and math.isfinite(value)) else str(value)


def _look(line: Line) -> dict[str, Any]:
    dashes = line.look["linestyle"]
    lengths = _DASHES.get(dashes, ()) if isinstance(dashes, str) else dashes[1]
    return {
        "label": line.label,
        "colour": to_hex(line.look["color"]),
        "dashes": " ".join(f"{1.8 * length:g}" for length in lengths),
    }


def _estimate(row: dict[str, Any], name: str) -> list[float | None]:
    values = (row[name + suffix] for suffix in ("", "_low", "_high"))
    return [float(f"{value:.5g}") if math.isfinite(value) else None for value in values]


def _curve(trace: Any, cost: str, error: str, logarithmic: bool) -> dict[str, Any]:
    """Evenly spaced points, as whole hundredths of a decade."""
    x, *quantiles = band(getattr(trace, cost), getattr(trace, error), logarithmic, _POINTS)
    low, median, high = (
        [None if math.isnan(each) else round(each) for each in (100 * np.log10(values)).tolist()]
        for values in quantiles
    )
    span = np.nan_to_num([x[0], x[-1]]).tolist()
    return {"span": span, "log": logarithmic, "low": low, "median": median, "high": high}


def _network(sweep: Sweep, job: int, graphs: dict[Any, int]) -> dict[str, Any] | None:
    """The first seed's graph, with the counts of all runs that were on it."""
    if job not in sweep.edges:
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
