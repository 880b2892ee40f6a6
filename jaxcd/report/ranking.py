"""Many rules over many cases, ranked by what they pay to reach the tolerance."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle

from jaxcd.report import labels, style
from jaxcd.report.curves import COSTS
from jaxcd.report.reach import Reach, reach_of
from jaxcd.results import Sweep
from jaxcd.results.tables import Job, conditions, peer_groups

_PALEST_RATIO = 100
_UNFINISHED = "#f6d5c8"
_KEY = (
    "Each cell is the median cost over the best rule's in that case, and * means that some runs "
    "fell short.\nOrange: the median run fell short, with runs that arrived / all runs. "
    "Blank: not run."
)


class Standings(NamedTuple):
    """Arrays of shape (cases, rules), with the best rule first.

    Attributes:
        ratios: The median cost over the case's lowest. It is infinite where the median run fell
            short of the tolerance, and NaN where the rule did not run.
        arrived: How many runs reached the tolerance.
        runs: How many there were.
    """

    cases: list[str]
    rules: list[str]
    ratios: np.ndarray
    arrived: np.ndarray
    runs: np.ndarray


def standings(sweep: Sweep, reach: Reach, cost: str) -> Standings:
    """Rules rank by the share of their cases that they finish, then by their typical ratio."""
    jobs = sweep.manifest["jobs"]
    cases = peer_groups(jobs)
    rules = list(dict.fromkeys(map(labels.rule_label, jobs)))
    medians = np.full((len(cases), len(rules)), np.nan)
    arrived, runs = np.zeros((2, *medians.shape), int)
    for case, peers in enumerate(cases):
        for job in peers:
            if (values := reach.costs.get(job, {}).get(cost)) is not None:
                at = case, rules.index(labels.rule_label(jobs[job]))
                medians[at], arrived[at], runs[at] = (
                    np.median(values),
                    np.isfinite(values).sum(),
                    len(values),
                )
    best = np.fmin.reduce(medians, axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        ratios = np.where(np.isinf(medians), np.inf, np.where(medians == best, 1, medians / best))
    failed = np.isinf(ratios).sum(axis=0) / np.maximum(1, (runs > 0).sum(axis=0))
    order = np.lexsort((_geometric_mean(ratios), np.where(runs.any(axis=0), failed, 2)))
    return Standings(
        [_case_name(jobs[peers[0]]) for peers in cases],
        [rules[at] for at in order],
        *(array[:, order] for array in (ratios, arrived, runs)),
    )


def draw_ranking(
    sweep: Sweep,
    path: Path,
    *,
    costs: Sequence[str] = ("iteration", "vectors", "time"),
    target: float | None = None,
    title: str = "",
) -> None:
    """A panel per cost, with a row per case and a column per rule. `reach_of` explains `target`."""
    reach = reach_of(sweep, target)
    recorded = [cost for cost in costs if any(cost in own for own in reach.costs.values())]
    tables = {cost: standings(sweep, reach, cost) for cost in recorded or ["iteration"]}
    cases, rules, *_ = next(iter(tables.values()))
    with style.panels(path, len(tables), 1) as panels:
        figure: Any = panels[0].figure
        width = max(7.5, 0.8 + 0.48 * len(rules) + 0.07 * max(map(len, cases)))
        height = 0.8 + 0.21 * len(cases) + 0.04 * max(map(len, rules))
        figure.set_size_inches(width, 1 + height * len(tables))
        figure.suptitle(f"{title}\n{_KEY}".strip(), fontsize=9)
        for axes, (cost, table) in zip(panels, tables.items(), strict=True):
            _draw_table(axes, table)
            axes.set_title(
                f"{COSTS[cost][1]} to reach {reach.goal}, best rule first", weight="bold"
            )


def _draw_table(axes: Axes, table: Standings) -> None:
    ratios = np.vstack([table.ratios, _geometric_mean(table.ratios)])
    shades = np.ma.masked_invalid(ratios)
    axes.pcolormesh(
        shades, cmap="Blues_r", norm=LogNorm(0.5, 2 * _PALEST_RATIO), edgecolors="w", lw=0.5
    )
    for (case, rule), ratio in np.ndenumerate(ratios):
        if np.isnan(ratio):
            continue
        is_case = case < len(table.cases)
        arrived, runs = (table.arrived[case, rule], table.runs[case, rule]) if is_case else (0, 0)
        text = _ratio_text(ratio) + "*" * int(arrived < runs)
        if np.isinf(ratio):
            text = f"{arrived}/{runs}"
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
            size=7.5,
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
    axes.set_yticks(np.arange(len(ratios)) + 0.5, [*table.cases, "geometric mean where finished"])
    axes.set(ylim=(len(ratios), 0), frame_on=False)
    axes.tick_params(length=0, labelsize=8)
    axes.grid(visible=False)


def _ratio_text(ratio: float) -> str:
    return f"{ratio:.1f}" if ratio < 9.95 else f"{ratio:.0f}" if ratio < 1e4 else f"{ratio:.0e}"


def _geometric_mean(ratios: np.ndarray) -> np.ndarray:
    finite = np.isfinite(ratios)
    with np.errstate(all="ignore"):
        return np.exp(np.log(np.where(finite, ratios, 1)).sum(axis=0) / finite.sum(axis=0))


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
