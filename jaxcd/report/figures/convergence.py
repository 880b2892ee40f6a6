"""Errors against costs, with their spread over seeds."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxcd.analysis.costs import costs_in
from jaxcd.errors import ArgumentError, InputError, require_choice
from jaxcd.protocol.costs import COSTS
from jaxcd.report.axes import (
    COST_TITLES,
    as_cost,
    band_of,
    costs_of,
    error_range,
    error_title,
    needs_log_axis,
    recorded_measures,
    score_range,
)
from jaxcd.report.figures import style
from jaxcd.report.figures.layout import Line, arrange
from jaxcd.report.options import DEFAULT, FigureOptions
from jaxcd.results import Sweep
from jaxcd.results.comparisons import error_of
from jaxcd.results.tables import conditions

_MARKERS = 5
_FORMATS = ("pdf", "png", "svg", "eps")
# Panels whose runs differ more than this in length keep their own axis of costs.
_WIDEST_SHARED = 4


def draw_convergence(
    sweep: Sweep,
    path: Path,
    options: FigureOptions = DEFAULT,
    *,
    costs: Sequence[str] = ("iterations",),
    error: str | None = None,
    lines: Sequence[str] = (),
    title: str = "",
) -> None:
    """A panel per condition and cost, with each line's median and 10th to 90th percentile."""
    error = error or error_of(sweep)
    layout = arrange(sweep, lines, options=options)
    recorded = [
        cost
        for cost in map(as_cost, costs)
        if all(cost in costs_in(t) for t in sweep.traces.values())
    ] or ["iterations"]
    cells = [(cost, *panel) for cost in recorded for panel in layout.panels.items()]
    columns = len(layout.panels) if len(recorded) > 1 and 1 < len(layout.panels) < 4 else None
    with style.new_figure(
        path, len(cells), columns, f"{title} {layout.caption}", options
    ) as drawing:
        ranges = []
        for axes, (cost, heading, drawn) in zip(drawing.panels, cells, strict=True):
            ranges += draw_bands(drawing, axes, sweep, drawn, heading, cost, error)
            diverged = sum(row["diverged"] for line in drawn for row in line.rows)
            is_lone = options.inches and len(layout.panels) == 1
            axes.set_title(f"{'' if is_lone else heading} {_diverged(diverged)}".strip())
        for axes in drawing.panels:
            fit_measure(axes, ranges, error)
        for cost in recorded:
            _share_costs(
                [axes for axes, c in zip(drawing.panels, cells, strict=True) if c[0] == cost]
            )


def plot_convergence(
    sweep: Sweep,
    cost: str | None,
    axes: Axes | None,
    where: dict[str, Any],
    options: FigureOptions,
    path: Path | None,
    measure: str | None = None,
) -> Axes:
    """All lines on one axes. The caller's own keep the caller's style."""
    cost, traces = cost or costs_of(sweep)[0], sweep.traces.values()
    known = [each for each in COSTS if all(each in costs_in(trace) for trace in traces)]
    require_choice("cost", cost, known)
    if measure is not None:
        require_choice("measure", measure, recorded_measures(sweep))
    field = measure or error_of(sweep)
    lines, is_ours = _chosen_lines(sweep, where, options), axes is None
    if not is_ours and (options.width or options.font_size or options.style or path):
        raise InputError("width, font_size, style and path are for a new figure: drop them, or ax")
    if path and path.suffix[1:] not in ("", *_FORMATS):
        raise ArgumentError("path", path, f"must end in one of .{', .'.join(_FORMATS)}")
    if not is_ours:
        lines = [line._replace(label=line.label.replace("$", r"\$")) for line in lines]
    with style.settings(options) if is_ours else contextlib.nullcontext():
        if axes is None:
            from matplotlib import pyplot

            size = style.size_of(options.inches or 4.8)
            axes = pyplot.subplots(figsize=size, layout="constrained")[1]
        drawing = style.Drawing([axes], [])
        fit_measure(axes, draw_bands(drawing, axes, sweep, lines, "", cost, field), field)
        if is_ours:
            axes.set_title(_diverged(sum(row["diverged"] for line in lines for row in line.rows)))
            style.finish(axes.figure)  # type: ignore[arg-type]
        else:
            axes.legend()
        if path:
            formats = [path.suffix[1:]] if path.suffix else style.FORMATS
            style.save(axes.figure, drawing.numbers, path.with_suffix(""), formats)
    return axes


def _chosen_lines(sweep: Sweep, where: dict[str, Any], options: FigureOptions) -> list[Line]:
    jobs = sweep.manifest["jobs"]
    values = [
        {key: job[key] for key in ("rule", "graph", "problem")} | job["swept"] for job in jobs
    ]
    wanted = {
        key: each if isinstance(each, list | tuple) else [each] for key, each in where.items()
    }
    for key, own in wanted.items():
        require_choice("the key", key, values[0])
        for each in own:
            require_choice(key, each, {repr(job[key]): job[key] for job in values}.values())
    kept = [job for job, own in enumerate(values) if all(own[key] in wanted[key] for key in wanted)]
    varied = [
        key for key in conditions(jobs[0]) if len({repr(values[job][key]) for job in kept}) > 1
    ]
    if not (panels := arrange(sweep, varied, jobs=kept, options=options).panels):
        raise InputError("no finished run has all of these values: choose others")
    return [line for panel in panels.values() for line in panel]


def _diverged(runs: int) -> str:
    return f"({runs} run{'s' * (runs > 1)} diverged)" if runs else ""


def draw_bands(
    drawing: style.Drawing,
    axes: Axes,
    sweep: Sweep,
    lines: Sequence[Line],
    heading: str,
    cost: str,
    error: str,
) -> list[float]:
    """Returns errors that the axis must hold."""
    curves = [(line, row["job"]) for line in lines for row in line.rows]
    logarithmic = needs_log_axis([sweep.traces[job] for _, job in curves], cost)
    held: list[float] = []
    for position, (line, job) in enumerate(curves):
        x, low, median, high = curve = band_of(sweep, job, cost, error, logarithmic)
        marks = _marks(x, np.median(costs_in(sweep.traces[job])[cost], axis=0), position)
        axes.plot(x, median, markevery=marks * line.style.named, **line.keywords)
        if line.style.named:
            axes.fill_between(x, low, high, color=line.style.colour, alpha=0.2, linewidth=0)
        drawing.record(
            panel=heading, line=line.label, cost=cost, x=x, median=median, p10=low, p90=high
        )
        held += (score_range if error.startswith("test_") else error_range)(curve) or ()
    for target in {sweep.manifest["jobs"][job]["target"] for _, job in curves} - {None}:
        if error == "error":
            axes.axhline(target, color="0.5", linewidth=0.8, label="target")
            held.append(target)
    if logarithmic:
        style.use_log_scale(axes, "x")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.xaxis.set_major_formatter(style.compact_numbers())
    axes.set(xlabel=COST_TITLES[cost], ylabel=f"{error_title(sweep, error)}\n(median, 10–90%)")
    return held


def _marks(x: np.ndarray, records: np.ndarray, position: int) -> list[int]:
    """A few points of `x`, each at a record, and staggered from line to line."""
    at_records = np.unique(np.interp(records, x, np.arange(len(x))).round().astype(int))
    wanted = (np.arange(_MARKERS) + (0.25 + 0.38 * position) % 1) * len(x) / _MARKERS
    return np.unique(at_records[np.abs(at_records[:, None] - wanted).argmin(axis=0)]).tolist()


def fit_measure(axes: Axes, held: Sequence[float], field: str) -> None:
    """Test scores get a linear axis, and errors a logarithmic one."""
    if held and field.startswith("test_"):
        margin = max(0.15 * (max(held) - min(held)), 0.002 * max(held))
        top = max(held) + margin
        axes.set_ylim(min(held) - margin, min(top, 1.002) if field == "test_accuracy" else top)
    elif held:
        margin = max(1.3, max(held) ** 0.04 / min(held) ** 0.04)
        style.use_log_scale(axes, "y", (min(held) / margin, max(held) * margin))


def _share_costs(panels: Sequence[Axes]) -> None:
    scales, ends = {axes.get_xscale() for axes in panels}, [axes.get_xlim()[1] for axes in panels]
    if scales == {"log"} or (len(scales) == 1 and max(ends) <= _WIDEST_SHARED * min(ends)):
        style.share(panels, "x")
