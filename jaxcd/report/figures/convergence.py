"""Figures of errors and other metrics against costs, with their spread over seeds."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxcd.analysis.scores import common_metrics
from jaxcd.errors import ArgumentError, InputError, require_choice
from jaxcd.problems.metrics import MetricSpec
from jaxcd.protocol.costs import COSTS
from jaxcd.report import quantities
from jaxcd.report.figures import style
from jaxcd.report.figures.layout import Line, arrange
from jaxcd.report.options import DEFAULT, FigureOptions
from jaxcd.results import StoredSweep
from jaxcd.results.comparisons import error_of

_MARKERS = 5
_FORMATS = ("pdf", "png", "svg", "eps")
# Panels whose runs differ more than this in length keep their own axis of costs.
_WIDEST_SHARED = 4
_MOST_SCORED_CONDITIONS = 3


def draw_convergence(
    sweep: StoredSweep,
    path: Path,
    options: FigureOptions = DEFAULT,
    *,
    costs: Sequence[str] = ("iterations",),
    error: str | None = None,
    lines: Sequence[str] = (),
    title: str = "",
) -> None:
    """Draws a panel per condition and cost. `error` may name any metric to draw in its place."""
    metric, layout = error or error_of(sweep), arrange(sweep, lines, options=options)
    recorded, count = quantities.recorded_costs(sweep), len(layout.panels)
    costs = [cost for cost in map(quantities.cost_named, costs) if cost in recorded] or [
        "iterations"
    ]
    cells = [(cost, *panel) for cost in costs for panel in layout.panels.items()]
    columns = count if len(costs) > 1 and 1 < count < 4 else None
    with style.new_figure(path, len(cells), columns, layout.titled(title), options) as drawing:
        held = []
        for axes, (cost, heading, drawn) in zip(drawing.panels, cells, strict=True):
            held += _draw_bands(drawing, axes, sweep, drawn, heading, cost, metric)
            shown = "" if options.inches and count == 1 else heading
            axes.set_title(f"{shown} {_diverged(drawn)}".strip())
        for axes in drawing.panels:
            _fit_y_axis(axes, held, quantities.spec_of(sweep, metric))
        for first in range(0, len(cells), count):
            _share_x_axis(drawing.panels[first : first + count])


def draw_scores(
    sweep: StoredSweep,
    path: Path,
    options: FigureOptions = DEFAULT,
    *,
    lines: Sequence[str] = (),
    title: str = "",
) -> None:
    """Draws the test scores and the consensus error against the ranked cost, a row a condition."""
    cost = quantities.plotted_costs(sweep)[0]
    metrics = quantities.score_metrics(sweep) or ["consensus"]
    layout = arrange(sweep, lines, most_panels=_MOST_SCORED_CONDITIONS, options=options)
    cells = [(metric, *panel) for panel in layout.panels.items() for metric in metrics]
    columns = len(metrics) if len(metrics) > 1 and not options.inches else None
    is_lone = len(layout.panels) == 1
    title = title or (next(iter(layout.panels)) if is_lone else "")
    with style.new_figure(path, len(cells), columns, layout.titled(title), options) as drawing:
        for axes, (metric, heading, drawn) in zip(drawing.panels, cells, strict=True):
            held = _draw_bands(drawing, axes, sweep, drawn, f"{heading}, {metric}", cost, metric)
            _fit_y_axis(axes, held, quantities.spec_of(sweep, metric))
            axes.set_title("" if is_lone else heading)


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

    def draw(axes: Axes, lines: Sequence[Line]) -> style.Drawing:
        drawing = style.Drawing([axes], [])
        held = _draw_bands(drawing, axes, sweep, lines, "", cost, metric)
        _fit_y_axis(axes, held, quantities.spec_of(sweep, metric))
        return drawing

    if axes is not None:  # the caller's own axes keep the caller's style
        if options.width or options.font_size or options.style or path:
            raise InputError(
                "width, font_size, style and path are for a new figure: drop them, or ax"
            )
        draw(axes, [line._replace(label=line.label.replace("$", r"\$")) for line in lines])
        axes.legend()
        return axes
    if path and path.suffix[1:] not in ("", *_FORMATS):
        raise ArgumentError("path", path, f"must end in one of .{', .'.join(_FORMATS)}")
    from matplotlib import pyplot

    with style.settings(options):
        figure = pyplot.figure(figsize=style.size_of(options.inches or 4.8), layout="constrained")
        drawing = draw(axes := figure.add_subplot(), lines)
        axes.set_title(_diverged(lines))
        style.finish(figure)
        if path:
            formats = [path.suffix[1:]] if path.suffix else style.FORMATS
            style.save(figure, drawing.numbers, path.with_suffix(""), formats)
    return axes


def _chosen_lines(
    sweep: StoredSweep, where: Mapping[str, object], options: FigureOptions
) -> list[Line]:
    """Returns a line for each setting that has one of the wanted values of every key in `where`."""
    values = [
        {"rule": j.rule, "graph": j.graph, "problem": j.problem, **j.swept} for j in sweep.jobs
    ]
    kept = list(range(len(values)))
    for key, given in where.items():
        wanted = given if isinstance(given, list | tuple) else [given]
        require_choice("the key", key, values[0])
        for each in wanted:
            require_choice(key, each, {repr(job[key]): job[key] for job in values}.values())
        kept = [job for job in kept if values[job][key] in wanted]
    keys = sweep.jobs[0].conditions
    varied = [key for key in keys if len({repr(values[job][key]) for job in kept}) > 1]
    if not (panels := arrange(sweep, varied, jobs=kept, options=options).panels):
        raise InputError("no finished run has all of these values: choose others")
    return [line for panel in panels.values() for line in panel]


def _diverged(lines: Sequence[Line]) -> str:
    count = sum(row["diverged"] for line in lines for row in line.rows.values())
    return f"({count} {'run' if count == 1 else 'runs'} diverged)" if count else ""


def _draw_bands(
    drawing: style.Drawing,
    axes: Axes,
    sweep: StoredSweep,
    lines: Sequence[Line],
    heading: str,
    cost: str,
    metric: str,
) -> list[float]:
    """Draws each line's median and band, and returns the values that the y axis must hold."""
    curves = [(line, job) for line in lines for job in line.rows]
    log_x = quantities.needs_log_axis([sweep.traces[job] for _, job in curves], cost)
    held: list[float] = []
    for position, (line, job) in enumerate(curves):
        (x, low, y, high), limits = quantities.band_of(sweep, job, cost, metric, log_x)
        marks = _marks(x, np.median(sweep.traces[job].costs[cost], axis=0), position)
        line.plot(axes, x, y, marks if line.style.in_legend else [])
        if line.style.in_legend:
            axes.fill_between(x, low, high, color=line.style.colour, alpha=0.2, linewidth=0)
        drawing.record(panel=heading, line=line.label, cost=cost, x=x, median=y, p10=low, p90=high)
        held += limits
    for target in {sweep.jobs[job].target for _, job in curves}:
        if target is not None and metric == "error":
            axes.axhline(target, color="0.5", linewidth=0.8, label="target")
            held.append(target)
    if log_x:
        style.use_log_scale(axes, "x")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.xaxis.set_major_formatter(style.compact_numbers())
    title = quantities.spec_of(sweep, metric).title
    axes.set(xlabel=COSTS[cost].title, ylabel=f"{title}\n(median, 10–90%)")
    return held


def _marks(x: np.ndarray, records: np.ndarray, position: int) -> list[int]:
    """Returns the indices of a few points of `x`, each at a record, staggered from line to line."""
    at_records = np.unique(np.interp(records, x, np.arange(len(x))).round().astype(int))
    wanted = (np.arange(_MARKERS) + (0.25 + 0.38 * position) % 1) * len(x) / _MARKERS
    return np.unique(at_records[np.abs(at_records[:, None] - wanted).argmin(axis=0)]).tolist()


def _fit_y_axis(axes: Axes, held: Sequence[float], spec: MetricSpec) -> None:
    if not held:
        return
    low, high = min(held), max(held)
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
