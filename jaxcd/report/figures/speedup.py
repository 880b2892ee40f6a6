"""Figures of a speedup: against the largest degree Nmax, and against the number of workers."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxcd.analysis.costs import CostToTarget
from jaxcd.analysis.intervals import BLANK
from jaxcd.report import labels
from jaxcd.report.figures import style
from jaxcd.report.figures.layout import Line, arrange
from jaxcd.report.figures.style import Canvas
from jaxcd.results import StoredSweep
from jaxcd.results.comparisons import comparable_speedups, comparisons_of
from jaxcd.results.records import baselines_of

_WORKERS = "clock.count"


def draw_speedup(sweep: StoredSweep, canvas: Canvas, lines: Sequence[str] = ()) -> None:
    """Draws each rule's speedup against Nmax, with its 95% interval and its theorem's range."""
    speedups, options = comparable_speedups(sweep, "speedup"), canvas.options
    if not any(options.shows(sweep.jobs[job]) for job in speedups):
        return
    panels, caption = arrange(sweep, options, lines, along=["degree"])
    with canvas.grid(len(panels), caption) as grid:
        for axes, (heading, drawn) in zip(grid, panels, strict=True):
            for line in (line for line in drawn if speedups.keys() & line.rows):
                points = [(r["max_degree"], *speedups.get(j, BLANK)) for j, r in line.rows.items()]
                columns = ["max_degree", "speedup", "low", "high"]
                table = pd.DataFrame(sorted(points), columns=columns, dtype=float)
                _draw_intervals(canvas, axes, line, heading, table)
                _draw_theorem(sweep, canvas, axes, line, heading)
            rows = [row for line in drawn for row in line.rows.values()]
            degrees = sorted(row["max_degree"] for row in rows)
            axes.plot(degrees, degrees, color="0.3", linestyle=":", label="ceiling: Nmax")
            axes.set_ylim(0, 1.1 * max(np.nanmax(each.get_ydata()) for each in axes.lines))
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            shown = "" if options.inches and len(panels) == 1 else heading
            y = f"Speedup on {options.name(rows[0]['baseline'])} (95% CI)"
            axes.set(title=shown.strip(), xlabel="Largest degree, Nmax", ylabel=y)
        style.share(grid, "y")


def draw_scaling(sweep: StoredSweep, canvas: Canvas, lines: Sequence[str] = ()) -> None:
    """Draws each line's simulated speedup to `tol` against P workers, with its 95% interval."""
    results = {job: own for each in comparisons_of(sweep) for job, own in each.results.items()}
    panels, caption = arrange(sweep, canvas.options, lines, along=[_WORKERS])
    with canvas.grid(len(panels), caption) as grid:
        for axes, (heading, drawn) in zip(grid, panels, strict=True):
            tables = [_worker_speedups(sweep, results, line) for line in drawn]
            for line, table in zip(drawn, tables, strict=True):
                _draw_intervals(canvas, axes, line, heading, table)
            joined = pd.concat(tables)
            counts, unfinished = np.unique(joined.workers), joined.unfinished.sum()
            axes.plot(counts, counts / counts[0], color="0.6", linewidth=0.8, label="linear")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            note = f" ({unfinished} runs did not reach tol)" if unfinished else ""
            y = f"Simulated speedup on P = {counts[0]}\n(95% CI)"
            axes.set(title=(heading + note).strip(), xlabel="Simulated workers, P", ylabel=y)
            axes.set_ylim(0, None)
        style.share(grid, "y")


def _draw_intervals(
    canvas: Canvas, axes: Axes, line: Line, heading: str, table: pd.DataFrame
) -> None:
    """Draws a table whose first column is x, and whose last three are a value and its bounds."""
    x, *_, y, low, high = table.to_numpy().T
    line.plot(axes, x, y)
    axes.vlines(x, low, high, color=line.style.colour)
    canvas.record(panel=heading, line=line.label, **table)


def _draw_theorem(sweep: StoredSweep, canvas: Canvas, axes: Axes, line: Line, heading: str) -> None:
    """Draws the range of a greedy rule's theorem, over the rate that its baseline is guaranteed."""
    baselines, guaranteed = baselines_of(sweep.jobs), sweep.summary.set_index("job").guaranteed_rate
    points = [
        (row["max_degree"], *np.divide(labels.estimate(row, "theorem_rate")[1:], base))
        for job, row in line.rows.items()
        if (base := guaranteed.get(baselines[job], 0)) > 0
    ]
    if points and np.isfinite(points).all():
        label, (x, low, high) = f"{line.label}: its theorem's range", np.transpose(sorted(points))
        axes.fill_between(x, low, high, color=line.style.colour, alpha=0.1, lw=0, label=label)
        canvas.record(panel=heading, line=label, max_degree=x, low=low, high=high)


def _worker_speedups(
    sweep: StoredSweep, results: Mapping[int, CostToTarget], line: Line
) -> pd.DataFrame:
    """Returns the time with the fewest workers over that with P. It is NaN if a run fell short."""
    jobs = {sweep.jobs[job].swept.get(_WORKERS) or 1: job for job in line.rows}
    baseline, rows = results.get(jobs[min(jobs)]), []
    for count, job in sorted(jobs.items()):
        if baseline is None or job not in results or "time" not in results[job].costs:
            rows.append([count, line.rows[job]["runs"], *BLANK])
        else:
            ratio = baseline.ratio_to(results[job], "time") if baseline.reached.all() else BLANK
            rows.append([count, int(np.sum(~results[job].reached)), *ratio])
    return pd.DataFrame(rows, columns=["workers", "unfinished", "simulated_speedup", "low", "high"])
