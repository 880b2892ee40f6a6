"""Figures of errors and other metrics against costs, with their spread over seeds."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxcd.analysis.scores import common_metrics
from jaxcd.errors import ArgumentError, InputError, require_choice
from jaxcd.protocol.costs import COSTS
from jaxcd.report import quantities
from jaxcd.report.figures import style
from jaxcd.report.figures.layout import Line, Panel, arrange
from jaxcd.report.figures.style import Canvas
from jaxcd.report.options import FigureOptions
from jaxcd.results import StoredSweep
from jaxcd.results.comparisons import error_of

_MARKERS = 5
_FORMATS = ("pdf", "png", "svg", "eps")
# Panels whose runs differ more than this in length keep their own axis of costs.
_WIDEST_SHARED = 4
_MAX_SCORED_CONDITIONS = 3


def draw_convergence(
    sweep: StoredSweep,
    canvas: Canvas,
    costs: Sequence[str] = ("iterations",),
    error: str | None = None,
    lines: Sequence[str] = (),
) -> None:
    """Draws a panel per condition and cost. `error` may name any metric to draw in its place."""
    panels, caption = arrange(sweep, canvas.options, lines)
    costs = quantities.costs_named(costs, quantities.recorded_costs(sweep))
    metric, count, y_values = error or error_of(sweep), len(panels), []
    columns = count if len(costs) > 1 and 1 < count < 4 else 0
    with canvas.grid(len(costs) * count, caption, columns) as grid:
        for axes, (cost, panel) in zip(grid, itertools.product(costs, panels), strict=True):
            y_values += _draw_bands(sweep, canvas, axes, panel, cost, metric)
            shown = "" if canvas.options.inches and count == 1 else panel.heading
            axes.set_title(f"{shown} {_diverged(panel.lines)}".strip())
        for axes in grid:
            _fit_y_axis(axes, y_values, metric)
        for first in range(0, len(grid), count):
            _share_x_axis(grid[first : first + count])


def draw_scores(sweep: StoredSweep, canvas: Canvas, lines: Sequence[str] = ()) -> None:
    """Draws the test scores and the consensus error against a cost, in a row per condition."""
    cost = quantities.plotted_costs(sweep)[0]
    metrics = quantities.score_metrics(sweep) or ["consensus"]
    panels, caption = arrange(sweep, canvas.options, lines, most_panels=_MAX_SCORED_CONDITIONS)
    columns = len(metrics) if len(metrics) > 1 and not canvas.options.inches else 0
    if len(panels) == 1 and not canvas.title:
        canvas = dataclasses.replace(canvas, title=panels[0].heading)
    with canvas.grid(len(panels) * len(metrics), caption, columns) as grid:
        for axes, (panel, metric) in zip(grid, itertools.product(panels, metrics), strict=True):
            named = panel._replace(heading=f"{panel.heading}, {metric}")
            _fit_y_axis(axes, _draw_bands(sweep, canvas, axes, named, cost, metric), metric)
            axes.set_title("" if len(panels) == 1 else panel.heading)


def plot_convergence(
    sweep: StoredSweep,
    cost: str | None,
    axes: Axes | None,
    where: Mapping[str, object],
    options: FigureOptions,
    path: Path | None,
    measure: str | None = None,
) -> Axes:
    """Implements `Sweep.plot`, which draws all lines on one axes."""
    cost = cost or quantities.plotted_costs(sweep)[0]
    require_choice("cost", cost, quantities.recorded_costs(sweep))
    if measure is not None:
        require_choice("measure", measure, common_metrics(sweep.traces.values()))
    metric, lines = measure or error_of(sweep), _chosen_lines(sweep, where, options)

    def draw(canvas: Canvas, axes: Axes, lines: list[Line]) -> None:
        _fit_y_axis(axes, _draw_bands(sweep, canvas, axes, Panel("", lines), cost, metric), metric)

    if axes is not None:  # the caller's own axes keep the caller's style
        if options.width or options.font_size or options.style or path:
            hint = "drop them, or ax"
            raise InputError(f"width, font_size, style and path are for a new figure: {hint}")
        escaped = [line._replace(label=line.label.replace("$", r"\$")) for line in lines]
        draw(Canvas(None), axes, escaped)
        axes.legend()
        return axes
    if (suffix := path.suffix[1:] if path else "") not in ("", *_FORMATS):
        raise ArgumentError("path", path, f"must end in one of .{', .'.join(_FORMATS)}")
    from matplotlib import pyplot

    canvas = Canvas(path.with_suffix("") if path else None)
    with style.settings(options):
        figure = pyplot.figure(figsize=style.size_of(options.inches or 4.8), layout="constrained")
        draw(canvas, axes := figure.add_subplot(), lines)
        axes.set_title(_diverged(lines))
        canvas.finish(figure, [suffix] if suffix else style.FORMATS)
    return axes


def _chosen_lines(
    sweep: StoredSweep, where: Mapping[str, object], options: FigureOptions
) -> list[Line]:
    """Returns a line for each setting that has one of the wanted values of every key in `where`."""
    jobs = sweep.jobs
    values = [{"rule": j.rule, "graph": j.graph, "problem": j.problem, **j.swept} for j in jobs]
    kept = list(range(len(values)))
    for key, given in where.items():
        wanted = given if isinstance(given, list | tuple) else [given]
        require_choice("the key", key, values[0])
        for each in wanted:
            require_choice(key, each, {repr(job[key]): job[key] for job in values}.values())
        kept = [job for job in kept if values[job][key] in wanted]
    varied = [key for key in jobs[0].conditions if len({repr(values[j][key]) for j in kept}) > 1]
    if not (panels := arrange(sweep, options, varied, jobs=kept)[0]):
        raise InputError("no finished run has all of these values: choose others")
    return [line for panel in panels for line in panel.lines]


def _diverged(lines: Sequence[Line]) -> str:
    count = sum(row["diverged"] for line in lines for row in line.rows.values())
    return f"({count} {'run' if count == 1 else 'runs'} diverged)" if count else ""


def _draw_bands(
    sweep: StoredSweep, canvas: Canvas, axes: Axes, panel: Panel, cost: str, metric: str
) -> list[float]:
    """Draws each line's median and band, and returns the values that the y axis must hold."""
    heading, lines = panel
    curves = [(line, job) for line in lines for job in line.rows]
    log_x = quantities.needs_log_axis([sweep.traces[job] for _, job in curves], cost)
    y_values: list[float] = []
    for position, (line, job) in enumerate(curves):
        (x, low, y, high), y_range = quantities.band_of(sweep, job, cost, metric, log_x)
        marks = _marks(x, np.median(sweep.traces[job].costs[cost], axis=0), position)
        line.plot(axes, x, y, marks if line.style.in_legend else [])
        if line.style.in_legend:
            axes.fill_between(x, low, high, color=line.style.colour, alpha=0.2, linewidth=0)
        canvas.record(panel=heading, line=line.label, cost=cost, x=x, median=y, p10=low, p90=high)
        y_values += y_range
    for target in {sweep.jobs[job].target for _, job in curves}:
        if target is not None and metric == "error":
            axes.axhline(target, color="0.5", linewidth=0.8, label="target")
            y_values.append(target)
    if log_x:
        style.use_log_scale(axes, "x")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.xaxis.set_major_formatter(style.compact_numbers())
    title = quantities.title_of(sweep, metric)
    axes.set(xlabel=COSTS[cost].title, ylabel=f"{title}\n(median, 10–90%)")
    return y_values


def _marks(x: np.ndarray, records: np.ndarray, position: int) -> list[int]:
    """Returns the indices of a few points of `x`, each at a record, staggered from line to line."""
    at_records = np.unique(np.interp(records, x, np.arange(len(x))).round().astype(int))
    wanted = (np.arange(_MARKERS) + (0.25 + 0.38 * position) % 1) * len(x) / _MARKERS
    return np.unique(at_records[np.abs(at_records[:, None] - wanted).argmin(axis=0)]).tolist()


def _fit_y_axis(axes: Axes, y_values: Sequence[float], metric: str) -> None:
    """Sets the scale of the y axis, and a range that holds these values with a margin."""
    if not y_values:
        return
    low, high, spec = min(y_values), max(y_values), quantities.spec_of(metric)
    if spec.scale == "linear":
        margin = max(0.15 * (high - low), 0.002 * abs(high)) or 1
        axes.set_ylim(low - margin, min(high + margin, 1.002 if spec.is_fraction else np.inf))
    else:
        margin = max(1.3, high**0.04 / low**0.04)
        style.use_log_scale(axes, "y", (low / margin, high * margin))


def _share_x_axis(panels: Sequence[Axes]) -> None:
    scales, ends = {axes.get_xscale() for axes in panels}, [axes.get_xlim()[1] for axes in panels]
    if scales == {"log"} or (len(scales) == 1 and max(ends) <= _WIDEST_SHARED * min(ends)):
        style.share(panels, "x")
