"""The simulated speedup of P workers on one."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from jaxcd.analysis.intervals import BLANK
from jaxcd.report.figures import style
from jaxcd.report.figures.layout import Line, arrange
from jaxcd.report.options import DEFAULT, FigureOptions
from jaxcd.results import Sweep
from jaxcd.results.comparisons import comparisons_of

_COUNT = "clock.count"
_COLUMNS = ["workers", "unfinished", "simulated_speedup", "low", "high"]


def draw_scaling(
    sweep: Sweep,
    path: Path,
    options: FigureOptions = DEFAULT,
    *,
    lines: Sequence[str] = (),
    title: str = "",
) -> None:
    """Each line's speedup to `tol` against P, with its 95% interval."""
    layout = arrange(sweep, lines, along=[_COUNT], options=options)
    with style.new_figure(
        path, len(layout.panels), None, f"{title} {layout.caption}", options
    ) as drawing:
        for axes, (heading, drawn) in zip(drawing.panels, layout.panels.items(), strict=True):
            own = [speedups(sweep, line) for line in drawn]
            for line, table in zip(drawn, own, strict=True):
                axes.plot(table.workers, table.simulated_speedup, **line.keywords)
                axes.vlines(table.workers, table.low, table.high, color=line.style.colour)
                drawing.record(panel=heading, line=line.label, **table)
            counts = np.unique(pd.concat(own).workers)
            axes.plot(counts, counts / counts[0], color="0.6", linewidth=0.8, label="linear")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            unfinished = pd.concat(own).unfinished.sum()
            note = f" ({unfinished} runs did not reach tol)" if unfinished else ""
            y = f"Simulated speedup on P = {counts[0]}\n(95% CI)"
            style.name_axes(axes, heading + note, "Simulated workers, P", y)
            axes.set_ylim(0, None)
        style.share(drawing.panels, "y")


def speedups(sweep: Sweep, line: Line) -> pd.DataFrame:
    """The time with the fewest workers over the time with P. None if a run fell short."""
    jobs = sweep.manifest["jobs"]
    found = {job: own for each in comparisons_of(sweep) for job, own in each.results.items()}
    by_count = {jobs[row["job"]]["swept"].get(_COUNT) or 1: row for row in line.rows}
    baseline = found.get(by_count[min(by_count)]["job"])

    def measured(count: int) -> list[float]:
        own = found.get(by_count[count]["job"])
        if own is None or baseline is None or "time" not in own.costs:
            return [count, by_count[count]["runs"], *BLANK]
        ratio = baseline.over(own, "time") if baseline.reached.all() else BLANK
        return [count, int(np.sum(~own.reached)), *ratio]

    return pd.DataFrame(map(measured, sorted(by_count)), columns=_COLUMNS)
