"""The figures of a sweep."""

import collections
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from jaxcd.report import labels, style
from jaxcd.report.curves import band
from jaxcd.results import Sweep
from jaxcd.results.tables import conditions

_MOST_PANELS = 9
# A column of the trace: its name in the figure's file, and on the axis.
_AXES = {"iteration": ("iterations", "Iterations"), "vectors": ("vectors", "Vectors sent")}


def draw_all(sweep: Sweep, folder: Path) -> None:
    for axis, (name, _) in _AXES.items():
        draw_convergence(sweep, axis, folder / f"convergence_{name}")
    if "degree" in sweep.manifest["jobs"][0]["swept"]:
        draw_speedup(sweep, folder / "speedup_vs_nmax")


def draw_convergence(sweep: Sweep, axis: str, path: Path) -> None:
    """A panel per condition, with each rule's median gap and its 10th to 90th percentile."""
    jobs = sweep.manifest["jobs"]
    groups, caption = _some_panels(_group(sweep, ignoring=None))
    looks = _looks(sweep)
    with style.panels(path, len(groups)) as panels:
        for axes, (title, rows) in zip(panels, groups.items(), strict=True):
            for position, row in enumerate(rows):
                trace, label = sweep.traces[row["job"]], labels.rule_label(jobs[row["job"]])
                x, low, median, high = band(getattr(trace, axis), np.asarray(trace.gap))
                marks = (10 + 7 * position % 30, 40)
                axes.plot(x, median, label=label, markevery=marks, **looks[label])
                axes.fill_between(x, low, high, color=looks[label]["color"], alpha=0.2, linewidth=0)
            if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
                style.use_log_scale(axes)
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            diverged = sum(row["diverged"] for row in rows)
            note = f"({diverged} diverged)" if diverged else ""
            _name(axes, f"{title} {note}", _AXES[axis][1], "Gap (median, 10–90%)")
        _caption(panels, caption)


def draw_speedup(sweep: Sweep, path: Path) -> None:
    """Each rule's speedup with its 95% interval against Nmax, under the ceiling of Nmax."""
    jobs = sweep.manifest["jobs"]
    groups, caption = _some_panels(_group(sweep, ignoring="degree"))
    looks = _looks(sweep)
    with style.panels(path, len(groups)) as panels:
        for axes, (title, rows) in zip(panels, groups.items(), strict=True):
            series = collections.defaultdict(list)
            for row in sorted(rows, key=lambda row: row["max_degree"]):
                point = [
                    row[key] for key in ("max_degree", "speedup", "speedup_low", "speedup_high")
                ]
                series[labels.rule_label(jobs[row["job"]])].append(point)
            for label, points in series.items():
                degree, speedup, low, high = np.array(points, float).T
                axes.plot(degree, speedup, label=label, **looks[label])
                axes.vlines(degree, low, high, color=looks[label]["color"])
            degrees = sorted(row["max_degree"] for row in rows)
            axes.plot(degrees, degrees, color="0.3", linestyle=":", label="ceiling: Nmax")
            axes.set_ylim(bottom=0)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            _name(axes, title, "Largest degree, Nmax", f"Speedup on {rows[0]['baseline']} (95% CI)")
        _caption(panels, caption)


def _group(sweep: Sweep, ignoring: str | None) -> dict[str, list[dict[str, Any]]]:
    """The summary's rows, by the conditions that they share."""
    groups = collections.defaultdict(list)
    for row in sweep.summary.to_dict("records"):
        job = sweep.manifest["jobs"][row["job"]]
        shared = {key: value for key, value in conditions(job).items() if key != ignoring}
        groups[labels.describe(shared) or f"{job['problem']}, {job['graph']}, n={job['n']}"].append(
            row
        )
    return groups


def _some_panels(groups: dict[str, Any]) -> tuple[dict[str, Any], str]:
    if len(groups) <= _MOST_PANELS:
        return groups, ""
    titles = list(groups)
    kept = np.linspace(0, len(titles) - 1, _MOST_PANELS).round().astype(int)
    caption = f"{_MOST_PANELS} of {len(titles)} conditions, evenly spaced"
    return {titles[index]: groups[titles[index]] for index in kept}, caption


def _looks(sweep: Sweep) -> dict[str, dict[str, Any]]:
    rules = {labels.rule_label(job): job["rule"] for job in sweep.manifest["jobs"]}
    names = list(rules.values())
    return {
        label: style.line_style(rule, variant=names[:position].count(rule))
        for position, (label, rule) in enumerate(rules.items())
    }


def _name(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set(title=textwrap.fill(title, 44), xlabel=x, ylabel=y)


def _caption(panels: Sequence[Axes], caption: str) -> None:
    if caption:
        panels[0].figure.suptitle(caption)
