"""Speedup against Nmax."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxcd.analysis.intervals import BLANK
from jaxcd.report import labels
from jaxcd.report.figures import style
from jaxcd.report.figures.layout import Line, arrange
from jaxcd.report.options import DEFAULT, FigureOptions
from jaxcd.results import Sweep
from jaxcd.results.comparisons import comparable_speedups
from jaxcd.results.tables import baselines_of


def draw_speedup(
    sweep: Sweep,
    path: Path,
    options: FigureOptions = DEFAULT,
    *,
    lines: Sequence[str] = (),
    title: str = "",
) -> None:
    """Each rule's speedup with its 95% interval against Nmax, and the theorems' ranges."""
    speedups = comparable_speedups(sweep, "speedup")
    layout = arrange(sweep, lines, along=["degree"], options=options)
    if not any(options.shows(sweep.manifest["jobs"][job]) for job in speedups):
        return
    with style.new_figure(
        path, len(layout.panels), None, f"{title} {layout.caption}", options
    ) as drawing:
        for axes, (heading, drawn) in zip(drawing.panels, layout.panels.items(), strict=True):
            for line in drawn:
                if not any(row["job"] in speedups for row in line.rows):
                    continue
                points = sorted(
                    (row["max_degree"], *speedups.get(row["job"], BLANK)) for row in line.rows
                )
                x, speedup, low, high = np.array(points, float).T
                axes.plot(x, speedup, **line.keywords)
                axes.vlines(x, low, high, color=line.style.colour)
                drawing.record(
                    panel=heading,
                    line=line.label,
                    max_degree=x,
                    speedup=speedup,
                    low=low,
                    high=high,
                )
                _draw_range(drawing, axes, sweep, line, heading)
            degrees = sorted(row["max_degree"] for line in drawn for row in line.rows)
            axes.plot(degrees, degrees, color="0.3", linestyle=":", label="ceiling: Nmax")
            axes.set_ylim(
                0, 1.1 * max(degrees[-1], *(np.nanmax(each.get_ydata()) for each in axes.lines))
            )
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            baseline = options.name(drawn[0].rows[0]["baseline"])
            heading *= not options.inches or len(layout.panels) > 1
            style.name_axes(
                axes, heading, "Largest degree, Nmax", f"Speedup on {baseline} (95% CI)"
            )
        style.share(drawing.panels, "y")


def _draw_range(drawing: style.Drawing, axes: Axes, sweep: Sweep, line: Line, heading: str) -> None:
    """The range of a greedy rule's theorem, over the rate that its baseline is guaranteed."""
    baselines, sure = baselines_of(sweep.manifest["jobs"]), sweep.summary.set_index("job")
    points = [
        (row["max_degree"], *np.divide(labels.estimate(row, "theorem_rate")[1:], base))
        for row in line.rows
        if (base := sure["guaranteed_rate"].get(baselines[row["job"]], 0)) > 0
    ]
    if points and np.isfinite(points).all():
        label, (x, low, high) = f"{line.label}: its theorem's range", np.transpose(sorted(points))
        axes.fill_between(x, low, high, color=line.style.colour, alpha=0.1, lw=0, label=label)
        drawing.record(panel=heading, line=label, max_degree=x, low=low, high=high)
