"""Many rules over many cases, ranked by what they pay to reach a level."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle

from jaxcd.analysis.comparison import Comparison
from jaxcd.analysis.findings import judge
from jaxcd.analysis.intervals import BLANK, Estimate
from jaxcd.analysis.ranking import geometric_means
from jaxcd.report import labels
from jaxcd.report.axes import COST_TITLES, as_cost
from jaxcd.report.figures import style
from jaxcd.report.options import DEFAULT, FigureOptions
from jaxcd.report.verdict.findings import aim_of
from jaxcd.results import Sweep
from jaxcd.results.comparisons import comparisons_of
from jaxcd.results.tables import Job, conditions

_PALEST_RATIO = 100
_UNFINISHED = "#f6d5c8"
_KEY = (
    "Each cell is the rule's cost over the cheapest that ran in that case. > marks a lower bound, "
    "since runs were stopped. Orange: not ranked, with runs that arrived / all runs. "
    "Blank: not run. Rules are in order of the last row, where a bound may hide a worse place."
)


class Standings(NamedTuple):
    """Arrays of shape (cases, rules), in order of their mean ratio, or of its lower bound.

    Attributes:
        ratios: The cost over the case's leader's, which is a lower bound unless all runs arrived.
            It is infinite where the rule is not ranked, and NaN where it did not run.
        arrived: How many runs reached the level.
        runs: How many there were.
    """

    cases: list[str]
    rules: list[str]
    ratios: np.ndarray
    arrived: np.ndarray
    runs: np.ndarray


def standings(
    sweep: Sweep, comparisons: Sequence[Comparison], cost: str, options: FigureOptions = DEFAULT
) -> Standings:
    """Rules go by the share of their cases in which they are ranked, then by their mean ratio."""
    jobs = sweep.manifest["jobs"]
    rules = list(dict.fromkeys(map(options.label, filter(options.shows, jobs))))
    ratios = np.full((len(comparisons), len(rules)), np.nan)
    arrived, runs = np.zeros((2, *ratios.shape), int)
    for case, comparison in enumerate(comparisons):
        if not all(cost in own.costs for own in comparison.results.values()):
            continue
        finding = judge(comparison._replace(cost=cost))
        for job, own in comparison.results.items():
            if not options.shows(jobs[job]):
                continue
            at = case, rules.index(options.label(jobs[job]))
            ratio = 1 if job == finding.leader else finding.ratios.get(job, BLANK).value
            ratios[at] = ratio if ratio >= 1 else np.inf
            arrived[at], runs[at] = own.reached.sum(), len(own.seeds)
    failed = np.isinf(ratios).sum(axis=0) / np.maximum(1, (runs > 0).sum(axis=0))
    order = np.lexsort((geometric_means(ratios), np.where(runs.any(axis=0), failed, 2)))
    return Standings(
        [_case_name(jobs[comparison.jobs[0]]) for comparison in comparisons],
        [rules[at] for at in order],
        *(array[:, order] for array in (ratios, arrived, runs)),
    )


def draw_ranking(
    sweep: Sweep,
    path: Path,
    options: FigureOptions = DEFAULT,
    *,
    costs: Sequence[str] = ("iterations", "vectors", "time"),
    target: float | None = None,
    title: str = "",
) -> None:
    """A panel per cost, with a row per case and a column per rule."""
    comparisons = comparisons_of(sweep, target)
    counted = {cost for each in comparisons for own in each.results.values() for cost in own.costs}
    recorded = [cost for cost in map(as_cost, costs) if cost in counted]
    tables = {
        cost: standings(sweep, comparisons, cost, options) for cost in recorded or ["iterations"]
    }
    level = (
        labels.listed(list(dict.fromkeys(aim_of(sweep, each) for each in comparisons)))
        or "no level"
    )
    cases, rules, *_ = next(iter(tables.values()))
    with style.new_figure(path, len(tables), 1, options=options) as drawing:
        figure: Any = drawing.panels[0].figure
        needed = 0.8 + 0.48 * len(rules) + 0.07 * max(map(len, cases))
        width = options.inches or max(7.5, needed)
        height = 0.8 + 0.21 * len(cases) + 0.04 * max(map(len, rules))
        figure.set_size_inches(width, 1 + height * len(tables))
        figure.suptitle(f"{title * (not options.inches)}\n{style.wrapped(_KEY, width)}".strip())
        for axes, (cost, table) in zip(drawing.panels, tables.items(), strict=True):
            _draw_table(axes, table, 0.9 * mpl.rcParams["font.size"] * min(1, 1.2 * width / needed))
            axes.set_title(f"{COST_TITLES[cost]} to reach {level}", weight="bold")
            drawing.record(
                cost=cost,
                case=np.repeat(table.cases, len(table.rules)),
                line=np.tile(table.rules, len(table.cases)),
                ratio=table.ratios.ravel(),
                arrived=table.arrived.ravel(),
                runs=table.runs.ravel(),
            )


def _draw_table(axes: Axes, table: Standings, font_size: float) -> None:
    ratios = np.vstack([table.ratios, geometric_means(table.ratios)])
    short = (table.arrived < table.runs) & np.isfinite(table.ratios)
    is_bound = np.vstack([short, short.any(axis=0)])
    shades = np.ma.masked_invalid(ratios)
    axes.pcolormesh(
        shades, cmap="Blues_r", norm=LogNorm(0.5, 2 * _PALEST_RATIO), edgecolors="w", lw=0.5
    )
    for (case, rule), ratio in np.ndenumerate(ratios):
        if np.isnan(ratio):
            continue
        text = _ratio_text(ratio, is_bound[case, rule])
        if np.isinf(ratio):
            text = f"{table.arrived[case, rule]}/{table.runs[case, rule]}"
            axes.add_patch(
                Rectangle((rule, case), 1, 1, facecolor=_UNFINISHED, edgecolor="w", in_layout=False)
            )
        look: Any = {
            "color": "w" if ratio < 5 else "k",
            "weight": "bold" if ratio == 1 else "normal",
        }
        axes.text(
            rule + 0.5,
            case + 0.55,
            text,
            ha="center",
            va="center",
            size=font_size,
            in_layout=False,
            **look,
        )
    axes.axhline(len(table.cases), color="k", linewidth=0.8)
    axes.set_xticks(
        np.arange(len(table.rules)) + 0.5,
        table.rules,
        rotation=35,
        ha="right",
        rotation_mode="anchor",
    )
    axes.set_yticks(np.arange(len(ratios)) + 0.5, [*table.cases, "geometric mean where ranked"])
    axes.set(ylim=(len(ratios), 0), frame_on=False)
    axes.tick_params(length=0, labelsize=font_size)
    axes.grid(visible=False)


def _ratio_text(ratio: float, is_bound: Any) -> str:
    if is_bound:
        return ">" + labels.at_least(Estimate(ratio, np.nan, np.inf), None)
    return f"{ratio:.1f}" if ratio < 9.95 else f"{ratio:.0f}" if ratio < 1e4 else f"{ratio:.0e}"


def _case_name(job: Job) -> str:
    """A group's option speaks for itself, and a key's value needs its key."""
    named = [
        labels.shorten(value)
        if key in ("graph", "problem", "data")
        else labels.describe({key: value})
        for key, value in conditions(job).items()
        if value is not None
    ]
    return ", ".join(named) or f"{job['graph']}, {job['problem']}"
