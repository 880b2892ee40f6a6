"""The simulated speedup of P workers on one."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from jaxcd.analysis import ratio_interval
from jaxcd.engine.run import Trace
from jaxcd.report import style
from jaxcd.report.layout import Line, arrange
from jaxcd.results import Sweep
from jaxcd.results.tables import write_csv

_COUNT = "clock.count"
_COLUMNS = ["workers", "unfinished", "simulated_speedup", "low", "high"]


def draw_scaling(sweep: Sweep, path: Path, *, lines: Sequence[str] = (), title: str = "") -> None:
    """Each line's speedup to `tol` against P, with its 95% interval. Also saved as a table."""
    layout = arrange(sweep, lines, along=[_COUNT])
    tables = []
    with style.panels(path, len(layout.panels), None, f"{title} {layout.caption}") as panels:
        for axes, (heading, drawn) in zip(panels, layout.panels.items(), strict=True):
            own = [speedups(sweep, line).assign(panel=heading, line=line.label) for line in drawn]
            for line, table in zip(drawn, own, strict=True):
                axes.plot(table.workers, table.simulated_speedup, label=line.label, **line.look)
                axes.vlines(table.workers, table.low, table.high, color=line.look["color"])
            tables.append(pd.concat(own))
            counts = np.unique(tables[-1].workers)
            axes.plot(counts, counts / counts[0], color="0.6", linewidth=0.8, label="linear")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            unfinished = tables[-1].unfinished.sum()
            note = f" ({unfinished} runs did not reach tol)" if unfinished else ""
            axes.set(
                title=textwrap.fill(heading + note, 44),
                xlabel="Simulated workers, P",
                ylabel=f"Simulated speedup on P = {counts[0]} (95% CI)",
                ylim=(0, None),
            )
    write_csv(path.with_name(f"{path.name}.csv"), pd.concat(tables)[["panel", "line", *_COLUMNS]])


def speedups(sweep: Sweep, line: Line) -> pd.DataFrame:
    """Mean time with the fewest workers over mean time with P. None if a run fell short."""
    times = {}
    for row in line.rows:
        job = sweep.manifest["jobs"][row["job"]]
        times[job["swept"].get(_COUNT) or 1] = time_to(sweep.traces[row["job"]], job["tol"])
    baseline = times[min(times)]

    def measured(count: int) -> list[float]:
        unfinished = np.isnan(times[count]).sum()
        if unfinished or np.isnan(baseline).any():
            return [count, unfinished, np.nan, np.nan, np.nan]
        return [count, 0, *ratio_interval(baseline, times[count])]

    return pd.DataFrame(map(measured, sorted(times)), columns=_COLUMNS)


def time_to(trace: Trace, tol: float) -> np.ndarray:
    """When each run's gap first fell to `tol` times its start, between records, or else NaN."""
    gaps = np.asarray(trace.gap, float)

    def crossing(time: np.ndarray, gap: np.ndarray) -> float:
        level = tol * gap[0]
        if not (after := int(np.argmax(gap <= level))):
            return np.nan
        return float(np.interp(level, gap[[after, after - 1]], time[[after, after - 1]]))

    if trace.time is None:
        return np.full(len(gaps), np.nan)
    return np.array([crossing(*run) for run in zip(np.asarray(trace.time), gaps, strict=True)])
