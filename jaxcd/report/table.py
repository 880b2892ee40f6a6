"""The report's table, a row per setting, as HTML and as LaTeX."""

import html
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcd.analysis.budgets import ERROR, is_at_rounding, is_lost_in_rounding
from jaxcd.analysis.caveats import CaveatKind
from jaxcd.analysis.comparison import RankedBy
from jaxcd.analysis.costs import CostToTarget
from jaxcd.analysis.findings import Conclusion, Finding
from jaxcd.analysis.intervals import BLANK, Estimate
from jaxcd.report import labels
from jaxcd.report.axes import counted_costs, error_name, is_aimed, measures_of
from jaxcd.results import Sweep
from jaxcd.results.comparisons import comparable_speedups
from jaxcd.results.tables import conditions, knobs_of, planned_runs

# A theorem's rate that is further below the measured one says nothing about it.
_LOOSEST_GUARANTEE = 1e-3
_RANGE = "Greedy theorem's range"
_BUDGET_ALARMS = {
    CaveatKind.CANNOT_START: "cannot start",
    CaveatKind.UNDERSPENT: "budget unspent",
    CaveatKind.DIVERGED: "diverged",
}


class Cell(NamedTuple):
    """Text, the number to sort by if there is one, and an interval to show beside it."""

    text: str
    value: float = math.nan
    interval: str = ""
    alarming: bool = False


_EMPTY, _AT_ROUNDING = Cell("-"), Cell("at rounding", 0)
_UNRANKED = Cell("not ranked", math.inf, alarming=True)


class SummaryTable(NamedTuple):
    """Cells by column title, with a cell for every job.

    Attributes:
        names: How many columns at the left hold text.
        minor: The columns to leave out where there is little room.
    """

    columns: dict[str, list[Cell]]
    names: int
    minor: set[str]

    @property
    def rows(self) -> list[tuple[Cell, ...]]:
        return list(zip(*self.columns.values(), strict=True))


def make_table(sweep: Sweep, findings: Sequence[Finding]) -> SummaryTable:
    """A job that has no finished run keeps its row. A column that says nothing is left out."""
    jobs = sweep.manifest["jobs"]
    found = {row["job"]: row for row in sweep.summary.to_dict("records")}
    rows = [found.get(job, {"runs": 0, "diverged": 0}) for job in range(len(jobs))]
    names = {"Rule": [Cell(labels.rule_label(job)) for job in jobs]}
    for key in conditions(jobs[0]):
        names[key] = [_setting(job["swept"][key]) for job in jobs]
    if any(map(knobs_of, jobs)):
        names["Tuned to"] = [Cell(labels.chosen(knobs_of(job)) or "-") for job in jobs]

    costs, lesser_costs = _cost_columns(sweep, findings)
    paces = _pace_columns(sweep, rows)
    aimed, ends = any(map(is_aimed, jobs)), _budget_columns(sweep, findings)
    scores, lesser_scores = _score_columns(sweep, rows)
    complete = all(
        own.reached.all() for each in findings for own in each.comparison.results.values()
    )
    left = [_error_left(sweep, row) for row in rows] if not (ends or (costs and complete)) else []
    missing = [planned_runs(job) - row["runs"] for job, row in zip(jobs, rows, strict=True)]
    columns = (costs | ends | scores | paces if aimed else paces | costs | scores) | {
        f"{error_name(jobs[0])} / first": left,
        "Runs": [Cell(str(row["runs"]), row["runs"]) for row in rows] * (not costs),
        "Diverged": _alarms([row["diverged"] for row in rows]),
        "Not run": _alarms(missing),
    }
    telling = {title: cells for title, cells in columns.items() if set(cells) - {_EMPTY}}
    minor = (
        lesser_costs
        | lesser_scores
        | {_RANGE}
        | (paces.keys() if aimed else {"Guaranteed rate"} if costs else set())
    )
    return SummaryTable(names | telling, len(names), minor)


def _cost_columns(sweep: Sweep, findings: Sequence[Finding]) -> tuple[dict[str, Any], set[str]]:
    """The costs of reaching the level, and which of these columns are not ranked."""
    jobs = sweep.manifest["jobs"]
    findings = [each for each in findings if each.comparison.has_threshold]
    is_measured = [each.conclusion is not Conclusion.STARTS_AT_OPTIMUM for each in findings]
    comparisons = [each.comparison for each in itertools.compress(findings, is_measured)]
    to_target = {job: own for each in comparisons for job, own in each.results.items()}
    if not to_target:
        return {}, set()

    def column(cell: Callable[[CostToTarget], Cell]) -> list[Cell]:
        return [cell(to_target[job]) if job in to_target else _EMPTY for job in range(len(jobs))]

    level = "target" if any(job["target"] for job in jobs) else "tolerance"
    level = level if all(each.is_threshold_shared for each in comparisons) else f"own {level}"
    ranked = dict.fromkeys(each.cost for each in comparisons)
    columns = {
        f"{cost.capitalize()} to {level}": column(lambda own, cost=cost: _cost(own, cost))  # type: ignore[misc]
        for cost in ranked | dict.fromkeys(counted_costs(sweep))
    }
    titles = list(columns)
    leading = {title: columns.pop(title) for title in titles[: len(ranked)]}
    leading["Over the cheapest"] = _ratio_column(sweep, findings, "cheapest")
    leading["Reached"] = column(_reached)
    return leading | columns, set(columns)


def _budget_columns(sweep: Sweep, findings: Sequence[Finding]) -> dict[str, list[Cell]]:
    """The error that each rule's budget left."""
    jobs = sweep.manifest["jobs"]
    if not (
        findings := [each for each in findings if each.comparison.ranked_by is RankedBy.BUDGET]
    ):
        return {}
    errors = [_EMPTY] * len(jobs)
    for finding in findings:
        for job in finding.comparison.participants:
            errors[job] = _error_at_budget(finding, job)
    ratios = _ratio_column(sweep, findings, "least")
    return {f"{error_name(jobs[0])} / first, at the budget": errors, "Over the least": ratios}


def _error_at_budget(finding: Finding, job: int) -> Cell:
    if finding.conclusion is Conclusion.STARTS_AT_OPTIMUM:
        return _EMPTY
    for kind, text in _BUDGET_ALARMS.items():
        if job in finding.caveat(kind):
            return Cell(text, math.inf, alarming=True)
    at_rounding = is_at_rounding(finding.comparison.participants[job].runs)
    error = finding.comparison.results[job].typical(ERROR)
    if at_rounding.any():
        return _AT_ROUNDING if at_rounding.all() else Cell(f"below {error.value:.2e}", error.value)
    return _estimate(error, "{:.2e}".format)


def _ratio_column(sweep: Sweep, findings: Sequence[Finding], best: str) -> list[Cell]:
    """Each rule's score over its leader's, whose own cell has the word `best`."""
    jobs = sweep.manifest["jobs"]
    cells: dict[int, Cell] = {}
    for finding in findings:
        cells |= dict.fromkeys(finding.caveat(CaveatKind.UNRANKED), _UNRANKED)
        if (
            finding.leader is not None
            and finding.ratios
            and not finding.caveat(CaveatKind.UNDERSPENT)
        ):
            cells[finding.leader] = Cell(best, 1)
            cells |= {job: _ratio(own, jobs[job]["give_up"]) for job, own in finding.ratios.items()}
            cells |= dict.fromkeys(finding.tied_at_rounding, Cell("tied", 1))
    return [cells.get(job, _EMPTY) for job in range(len(jobs))]


def _score_columns(sweep: Sweep, rows: Sequence[dict[str, Any]]) -> tuple[dict[str, Any], set[str]]:
    """How the runs ended on the test rows and in agreement, and which of these are lesser."""

    def column(name: str, spell: Callable[[float], str]) -> list[Cell]:
        return [_estimate(labels.estimate(row, name), spell) for row in rows]

    columns = {
        "Test accuracy": column("test_accuracy", labels.percent),
        "Test loss": column("test_loss", labels.precise),
        "Nodes' own test accuracy": column("node_test_accuracy", labels.percent),
        "Consensus error": [_consensus(sweep, row) for row in rows] if measures_of(sweep) else [],
    }
    has_accuracy = any("test_accuracy" in row for row in rows)
    return columns, {"Nodes' own test accuracy", *["Test loss"] * has_accuracy}


def _pace_columns(sweep: Sweep, rows: Sequence[dict[str, Any]]) -> dict[str, list[Cell]]:
    baselines = ", ".join(dict.fromkeys(row["baseline"] for row in rows if "baseline" in row))
    titles = {"speedup": f"Speedup on {baselines}", "time_speedup": "Speedup in time"}
    columns = {}
    for measure, title in titles.items():
        speedups = comparable_speedups(sweep, measure)
        columns[title] = [_estimate(speedups.get(job, BLANK)) for job in range(len(rows))]
    columns["Rate"] = [_estimate(labels.rate(row)) for row in rows]
    guarantees = [labels.estimate(row, "guaranteed_rate") for row in rows]
    pairs = zip(guarantees, columns["Rate"], strict=True)
    if any(sure.value > _LOOSEST_GUARANTEE * rate.value for sure, rate in pairs):
        columns["Guaranteed rate"] = list(map(_estimate, guarantees))
        columns[_RANGE] = [_range(labels.estimate(row, "theorem_rate")) for row in rows]
    return columns


def _range(ends: Estimate) -> Cell:
    text = f"{labels.number(ends.low)} to {labels.number(ends.high)}"
    return Cell(text, ends.low) if ends.low > 0 else _EMPTY


def _setting(value: Any) -> Cell:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return Cell(labels.shorten(value), value if is_number else math.nan)


def _estimate(estimate: Estimate, spell: Callable[[float], str] = labels.number) -> Cell:
    if math.isnan(estimate.value):
        return _EMPTY
    return Cell(spell(estimate.value), estimate.value, labels.bounds(estimate, spell).strip())


def _cost(to_target: CostToTarget, cost: str) -> Cell:
    if cost not in to_target.costs:
        return _EMPTY
    if to_target.diverged.any():
        return Cell("diverged", math.inf, alarming=True)
    typical = to_target.typical(cost)
    if to_target.reached.all():
        return _estimate(typical, labels.cost)
    bound = math.floor(typical.value + 1e-6) if typical.value >= 100 else typical.value
    return Cell(f"over {labels.cost(bound)}", typical.value, alarming=True)


def _ratio(ratio: Estimate, give_up: float | None) -> Cell:
    if not math.isinf(ratio.high):
        cell = _estimate(ratio)
        return cell if cell is _EMPTY else cell._replace(text=f"{cell.text}×")
    return Cell(f"over {labels.at_least(ratio, give_up)}×", ratio.value, alarming=True)


def _reached(to_target: CostToTarget) -> Cell:
    count, runs = int(to_target.reached.sum()), len(to_target.seeds)
    return Cell(f"{count} of {runs}", count / runs, alarming=count < runs)


def _error_left(sweep: Sweep, row: dict[str, Any]) -> Cell:
    """The median run's last error, as a share of the first."""
    if not (row.get("certified") and 0 < row["first_error"] < math.inf):
        return _EMPTY
    share = row["final_error"] / row["first_error"]
    is_rounding = is_lost_in_rounding(share, sweep.traces[row["job"]].gap.dtype)
    return _AT_ROUNDING if is_rounding else Cell(f"{share:.1e}", share)


def _consensus(sweep: Sweep, row: dict[str, Any]) -> Cell:
    """The consensus error, which is at rounding if it is tiny beside the square of θ."""
    if math.isnan(error := row.get("final_consensus", math.nan)):
        return _EMPTY
    trace, theta = sweep.traces[row["job"]], sweep.details[row["job"]]["mean_theta"]
    with np.errstate(all="ignore"):
        size = max(np.median((theta**2).sum(axis=1)), np.median(np.asarray(trace.consensus)[:, 0]))
        is_rounding = is_lost_in_rounding(error / size, trace.gap.dtype)
    return _AT_ROUNDING if is_rounding else Cell(f"{error:.1e}", error)


def _alarms(counts: Sequence[int]) -> list[Cell]:
    return [Cell(str(count), count, alarming=count > 0) for count in counts if any(counts)]


def as_html(table: SummaryTable, *, sortable: bool = True) -> str:
    def tag(name: str, position: int, content: str, extra: str = "") -> str:
        return f"<{name}{' class=name' * (position < table.names)}{extra}>{content}</{name}>"

    def cell(position: int, cell: Cell) -> str:
        text = html.escape(cell.text)
        text = f"<mark>{text}</mark>" if cell.alarming else text
        text += f" <small>{cell.interval}</small>" if cell.interval else ""
        value = min(float(cell.value), 1e308)
        return tag("td", position, text, "" if math.isnan(value) else f' data-value="{value:.9g}"')

    def heading(position: int, title: str) -> str:
        text = html.escape(title).replace(".", ".<wbr>")
        return tag("th", position, f"<button>{text}</button>" if sortable else text, " scope=col")

    head = "".join(heading(*each) for each in enumerate(table.columns))
    body = "\n".join(
        f'<tr data-job="{job}">{"".join(cell(*each) for each in enumerate(row))}</tr>'
        for job, row in enumerate(table.rows)
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table>"
