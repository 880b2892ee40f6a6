"""The figure that ranks many rules over many conditions, by their cost to a threshold."""

import dataclasses
from collections.abc import Sequence
from typing import cast

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from jaxcd.analysis.standings import Standings, standings
from jaxcd.protocol.costs import COSTS
from jaxcd.report import labels
from jaxcd.report.figures import style
from jaxcd.report.figures.style import Canvas
from jaxcd.report.quantities import costs_named
from jaxcd.report.verdict.findings import goal_of
from jaxcd.results import StoredSweep
from jaxcd.results.comparisons import comparisons_of
from jaxcd.results.records import JobRecord

_COSTS = ("iterations", "vectors", "time")
_GROUPS = ("graph", "problem", "data")
_PALEST_RATIO = 100
_UNRANKED_COLOUR = "#f6d5c8"
_KEY = (
    "Each cell is the rule's cost over the cheapest that ran in that case. > marks a lower bound, "
    "since runs were stopped. Orange: not ranked, with runs that arrived / all runs. "
    "Blank: not run. Rules are in order of the last row, where a bound may hide a worse place."
)


def draw_ranking(
    sweep: StoredSweep, canvas: Canvas, costs: Sequence[str] = _COSTS, target: float | None = None
) -> None:
    """Draws a panel per cost, with a row per condition and a column per rule."""
    comparisons, options = comparisons_of(sweep, target), canvas.options
    counted = {cost for each in comparisons for own in each.results.values() for cost in own.costs}
    names = {at: options.label(job) for at, job in enumerate(sweep.jobs) if options.shows(job)}
    tables = {cost: standings(comparisons, cost, names) for cost in costs_named(costs, counted)}
    goal = labels.listed(goal_of(sweep, each) for each in comparisons) or "no level"
    cases, rules = [_case_name(sweep.jobs[c.jobs[0]]) for c in comparisons], set(names.values())
    title = "" if options.inches else canvas.title
    canvas = dataclasses.replace(canvas, title="")  # the key is shown even where a title is not
    with canvas.grid(len(tables), columns=1) as grid:
        figure = cast(Figure, grid[0].figure)
        needed = 0.8 + 0.48 * len(rules) + 0.07 * max(map(len, cases))
        width = options.inches or max(7.5, needed)
        height = 0.8 + 0.21 * len(cases) + 0.04 * max(map(len, rules))
        figure.set_size_inches(width, 1 + height * len(tables))
        figure.suptitle(f"{title}\n{style.wrapped(_KEY, width)}".strip())
        font_size = 0.9 * mpl.rcParams["font.size"] * min(1, 1.2 * width / needed)
        for axes, (cost, table) in zip(grid, tables.items(), strict=True):
            _draw_table(axes, table, cases, font_size)
            axes.set_title(f"{COSTS[cost].title} to reach {goal}", weight="bold")
            canvas.record(
                cost=cost,
                case=np.repeat(cases, len(rules)),
                line=np.tile(table.rules, len(cases)),
                ratio=table.ratios.ravel(),
                arrived=table.reached.ravel(),
                runs=table.runs.ravel(),
            )


def _draw_table(axes: Axes, table: Standings, cases: Sequence[str], font_size: float) -> None:
    ratios = np.vstack([table.ratios, table.means])
    short = (table.reached < table.runs) & np.isfinite(table.ratios)
    is_bound = np.vstack([short, short.any(axis=0)])
    norm = LogNorm(0.5, 2 * _PALEST_RATIO)
    axes.pcolormesh(np.ma.masked_invalid(ratios), cmap="Blues_r", norm=norm, edgecolors="w", lw=0.5)
    for (y, x), ratio in np.ndenumerate(ratios):
        if np.isnan(ratio):
            continue
        if np.isinf(ratio):
            text = f"{table.reached[y, x]}/{table.runs[y, x]}"
            axes.add_patch(Rectangle((x, y), 1, 1, fc=_UNRANKED_COLOUR, ec="w", in_layout=False))
        elif is_bound[y, x]:
            text = f">{labels.at_least(ratio)}"
        else:
            text = format(ratio, ".1f" if ratio < 9.95 else ".0f" if ratio < 1e4 else ".0e")
        colour, weight = "w" if ratio < 5 else "k", "bold" if ratio == 1 else "normal"
        cell = axes.text(x + 0.5, y + 0.55, text, ha="center", va="center", in_layout=False)
        cell.set(size=font_size, color=colour, weight=weight)
    axes.axhline(len(cases), color="k", linewidth=0.8)
    centres = np.arange(len(table.rules)) + 0.5
    axes.set_xticks(centres, table.rules, rotation=35, ha="right", rotation_mode="anchor")
    axes.set_yticks(np.arange(len(ratios)) + 0.5, [*cases, "geometric mean where ranked"])
    axes.set(ylim=(len(ratios), 0), frame_on=False)
    axes.tick_params(length=0, labelsize=font_size)
    axes.grid(visible=False)


def _case_name(job: JobRecord) -> str:
    """Names a condition. A graph, problem or data set needs no key before its name."""
    named = [
        labels.shorten(each) if key in _GROUPS else labels.describe({key: each})
        for key, each in job.conditions.items()
        if each is not None
    ]
    return ", ".join(named) or f"{job.graph}, {job.problem}"
