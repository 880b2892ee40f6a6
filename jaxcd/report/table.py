"""The report's table, with a row per setting, and its HTML."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxcd.analysis import budgets
from jaxcd.analysis.caveats import Caveat
from jaxcd.analysis.costs import CostToTarget
from jaxcd.analysis.findings import Conclusion, Finding
from jaxcd.analysis.intervals import BLANK, Estimate
from jaxcd.analysis.scores import held_out
from jaxcd.problems.metrics import METRICS
from jaxcd.report import labels
from jaxcd.report.quantities import error_name, meaningful_costs, plotted_metrics
from jaxcd.results import StoredSweep
from jaxcd.results.comparisons import Row, comparable_speedups, rows_of

# A theorem's rate that is further below the measured one says nothing about it.
_LOOSEST_GUARANTEE = 1e-3
_RANGE, _NODE_ACCURACY = "Greedy theorem's range", "Nodes' own test accuracy"
_BUDGET_ALARMS = {
    Caveat.CANNOT_START: "cannot start",
    Caveat.UNDERSPENT: "budget unspent",
    Caveat.DIVERGED: "diverged",
}


class Cell(NamedTuple):
    """A cell's text, the number to sort by if there is one, and an interval to show beside it."""

    text: str
    value: float = math.nan
    interval: str = ""
    alarming: bool = False

    def __str__(self) -> str:
        return f"{self.text} {self.interval}".strip()


# Cells by the title of their column, with a cell for every job.
Columns = dict[str, list[Cell]]
_EMPTY, _AT_ROUNDING = Cell("-"), Cell("at rounding", 0)
_UNRANKED = Cell("not ranked", math.inf, alarming=True)


class SummaryTable(NamedTuple):
    """The table of a sweep, before it is rendered.

    Attributes:
        text_columns: How many columns at the left hold text and not numbers.
        minor: The titles of the columns to leave out where there is little room.
    """

    columns: Columns
    text_columns: int
    minor: set[str]

    @property
    def rows(self) -> list[tuple[Cell, ...]]:
        return list(zip(*self.columns.values(), strict=True))

    def narrowed(self) -> "SummaryTable":
        """Returns the table without its minor columns."""
        kept = {title: cells for title, cells in self.columns.items() if title not in self.minor}
        return self._replace(columns=kept)


def make_table(sweep: StoredSweep, findings: Sequence[Finding]) -> SummaryTable:
    """Builds the table. A job without runs keeps its row, and empty columns are dropped."""
    jobs, found = sweep.jobs, rows_of(sweep)
    rows = [found.get(job, {"runs": 0, "diverged": 0}) for job in range(len(jobs))]
    names = {"Rule": [Cell(labels.rule_label(job)) for job in jobs]}
    names |= {key: [_setting(job.swept[key]) for job in jobs] for key in jobs[0].conditions}
    tuned = [{key: labels.as_typed(each) for key, each in job.chosen_knobs.items()} for job in jobs]
    if any(tuned):
        names["Tuned to"] = [Cell(labels.describe(each) or "-") for each in tuned]

    costs, minor_costs = _cost_columns(sweep, findings)
    metrics, minor_metrics = _metric_columns(sweep, rows)
    rates, errors = _rate_columns(sweep, rows), _budget_columns(sweep, findings)
    minor = minor_costs | minor_metrics | {_RANGE}
    if any(job.has_target_or_budget for job in jobs):
        columns, minor = costs | errors | metrics | rates, minor | set(rates)
    else:
        columns, minor = rates | costs | metrics, (minor | {"Guaranteed rate"}) if costs else minor
    results = [own for each in findings for own in each.comparison.results.values()]
    if not (errors or (costs and all(own.reached.all() for own in results))):
        columns[f"{error_name(jobs[0])} / first"] = [_error_left(sweep, row) for row in rows]
    if not costs:
        columns["Runs"] = [Cell(str(row["runs"]), row["runs"]) for row in rows]
    missing = [job.planned_runs - row["runs"] for job, row in zip(jobs, rows, strict=True)]
    for title, counts in ("Diverged", [row["diverged"] for row in rows]), ("Not run", missing):
        if any(counts):
            columns[title] = [Cell(str(count), count, alarming=count > 0) for count in counts]
    filled = {title: cells for title, cells in columns.items() if set(cells) - {_EMPTY}}
    return SummaryTable(names | filled, len(names), minor)


def _column(sweep: StoredSweep, cells: Mapping[int, Cell]) -> list[Cell]:
    return [cells.get(job, _EMPTY) for job in range(len(sweep.jobs))]


def _cost_columns(sweep: StoredSweep, findings: Sequence[Finding]) -> tuple[Columns, set[str]]:
    """Returns the costs of reaching the threshold, and the titles of those that are not ranked."""
    findings = [each for each in findings if each.comparison.has_threshold]
    measured = [f.comparison for f in findings if f.conclusion is not Conclusion.STARTS_AT_OPTIMUM]
    if not (results := {job: own for each in measured for job, own in each.results.items()}):
        return {}, set()
    goal = "target" if any(job.target for job in sweep.jobs) else "tolerance"
    goal = goal if all(each.is_threshold_shared for each in measured) else f"own {goal}"

    def columns(costs: Sequence[str]) -> Columns:
        cells = {cost: {job: _cost(own, cost) for job, own in results.items()} for cost in costs}
        return {f"{labels.heading(cost)} to {goal}": _column(sweep, cells[cost]) for cost in costs}

    ranked = [each.cost for each in measured]
    others = columns([cost for cost in meaningful_costs(sweep) if cost not in ranked])
    major = columns(list(dict.fromkeys(ranked)))
    major["Over the cheapest"] = _ratio_column(sweep, findings, "cheapest")
    major["Reached"] = _column(sweep, {job: _reached(own) for job, own in results.items()})
    return major | others, set(others)


def _budget_columns(sweep: StoredSweep, findings: Sequence[Finding]) -> Columns:
    """Returns the error that each rule's budget left."""
    if not (findings := [each for each in findings if each.comparison.has_budget]):
        return {}
    errors = {job: _error_at_budget(f, job) for f in findings for job in f.comparison.participants}
    return {
        f"{error_name(sweep.jobs[0])} / first, at the budget": _column(sweep, errors),
        "Over the least": _ratio_column(sweep, findings, "least"),
    }


def _error_at_budget(finding: Finding, job: int) -> Cell:
    if finding.conclusion is Conclusion.STARTS_AT_OPTIMUM:
        return _EMPTY
    for kind, text in _BUDGET_ALARMS.items():
        if job in finding.caveat(kind):
            return Cell(text, math.inf, alarming=True)
    at_rounding = finding.comparison.at_rounding(job)
    error = finding.comparison.results[job].geometric_mean(budgets.ERROR)
    if at_rounding.any():
        return _AT_ROUNDING if at_rounding.all() else Cell(f"below {error.value:.2e}", error.value)
    return _estimate(error, "{:.2e}".format)


def _ratio_column(sweep: StoredSweep, findings: Sequence[Finding], best: str) -> list[Cell]:
    """Returns each rule's score over its leader's. The leader's own cell has the word `best`."""
    cells: dict[int, Cell] = {}
    for finding in findings:
        cells |= dict.fromkeys(finding.caveat(Caveat.UNRANKED), _UNRANKED)
        if finding.leader is not None and finding.ratios and not finding.caveat(Caveat.UNDERSPENT):
            cells[finding.leader] = Cell(best, 1)
            for job, ratio in finding.ratios.items():
                cells[job] = _ratio(ratio, sweep.jobs[job].give_up)
            cells |= dict.fromkeys(finding.tied_at_rounding, Cell("tied", 1))
    return _column(sweep, cells)


def _metric_columns(sweep: StoredSweep, rows: Sequence[Row]) -> tuple[Columns, set[str]]:
    """Returns the metrics at the end of the runs, and the titles of the minor ones."""

    def means(column: str, metric: str) -> list[Cell]:
        spell = labels.metric_formatter(metric)
        return [_estimate(labels.estimate(row, column), spell) for row in rows]

    columns = {labels.heading(name): means(name, name) for name in held_out(sweep.summary.columns)}
    minor = {*list(columns)[1:], _NODE_ACCURACY}
    columns[_NODE_ACCURACY] = means("node_test_accuracy", "test_accuracy")
    for name in plotted_metrics(sweep):
        if not METRICS[name].held_out:
            columns[METRICS[name].title] = [_final_value(sweep, row, name) for row in rows]
    return columns, minor


def _rate_columns(sweep: StoredSweep, rows: Sequence[Row]) -> Columns:
    baselines = ", ".join(dict.fromkeys(row["baseline"] for row in rows if "baseline" in row))
    titles = {"speedup": f"Speedup on {baselines}", "time_speedup": "Speedup in time"}
    columns = {}
    for measure, title in titles.items():
        speedups = comparable_speedups(sweep, measure)
        columns[title] = [_estimate(speedups.get(job, BLANK)) for job in range(len(rows))]
    columns["Rate"] = [_estimate(labels.rate(row)) for row in rows]
    guarantees = [labels.estimate(row, "guaranteed_rate") for row in rows]
    pairs = zip(guarantees, columns["Rate"], strict=True)
    if any(guarantee.value > _LOOSEST_GUARANTEE * rate.value for guarantee, rate in pairs):
        columns["Guaranteed rate"] = list(map(_estimate, guarantees))
        columns[_RANGE] = [_range(labels.estimate(row, "theorem_rate")) for row in rows]
    return columns


def _range(ends: Estimate) -> Cell:
    text = f"{labels.number(ends.low)} to {labels.number(ends.high)}"
    return Cell(text, ends.low) if ends.low > 0 else _EMPTY


def _setting(value: object) -> Cell:
    return Cell(labels.shorten(value), value if labels.is_number(value) else math.nan)


def _estimate(estimate: Estimate, spell: labels.Formatter = labels.number) -> Cell:
    if math.isnan(estimate.value):
        return _EMPTY
    return Cell(spell(estimate.value), estimate.value, labels.bounds(estimate, spell).strip())


def _cost(result: CostToTarget, cost: str) -> Cell:
    """Returns the mean cost to the threshold, or a lower bound on it if runs fell short."""
    if cost not in result.costs:
        return _EMPTY
    if result.diverged.any():
        return Cell("diverged", math.inf, alarming=True)
    mean = result.geometric_mean(cost)
    if result.reached.all():
        return _estimate(mean, labels.cost)
    bound = math.floor(mean.value + 1e-6) if mean.value >= 100 else mean.value
    return Cell(f"over {labels.cost(bound)}", mean.value, alarming=True)


def _ratio(ratio: Estimate, give_up: float | None) -> Cell:
    if math.isinf(ratio.high):
        return Cell(f"over {labels.at_least(ratio.value, give_up)}×", ratio.value, alarming=True)
    cell = _estimate(ratio)
    return cell if cell is _EMPTY else cell._replace(text=f"{cell.text}×")


def _reached(result: CostToTarget) -> Cell:
    count, runs = int(result.reached.sum()), len(result.seeds)
    return Cell(f"{count} of {runs}", count / runs, alarming=count < runs)


def _error_left(sweep: StoredSweep, row: Row) -> Cell:
    """Returns the median run's last error, as a fraction of the first."""
    if not (row.get("certified") and 0 < row["first_error"] < math.inf):
        return _EMPTY
    left = row["final_error"] / row["first_error"]
    is_rounding = budgets.is_lost_in_rounding(left, sweep.traces[row["job"]].gap.dtype)
    return _AT_ROUNDING if is_rounding else Cell(f"{left:.1e}", left)


def _final_value(sweep: StoredSweep, row: Row, metric: str) -> Cell:
    """Returns the median run's last value of a metric."""
    if math.isnan(value := row.get(f"final_{metric}", math.nan)):
        return _EMPTY
    runs = sweep.stored_runs[row["job"]]
    if metric == "consensus" and budgets.is_consensus_at_rounding(value, runs):
        return _AT_ROUNDING
    return Cell(labels.metric_formatter(metric)(value), value)


def as_html(table: SummaryTable, *, sortable: bool = True) -> str:
    """Returns the whole table as an HTML element. The page's script sorts it by its buttons."""

    def cell(cell: Cell, style: str) -> str:
        text = html.escape(cell.text)
        text = f"<mark>{text}</mark>" if cell.alarming else text
        text += f" <small>{cell.interval}</small>" if cell.interval else ""
        value = min(float(cell.value), 1e308)
        key = "" if math.isnan(value) else f' data-value="{value:.9g}"'
        return f"<td{style}{key}>{text}</td>"

    def heading(title: str, style: str) -> str:
        text = html.escape(title).replace(".", ".<wbr>")
        return f"<th{style} scope=col>{f'<button>{text}</button>' if sortable else text}</th>"

    styles = [" class=name" if at < table.text_columns else "" for at in range(len(table.columns))]
    head = "".join(map(heading, table.columns, styles))
    rows = ("".join(map(cell, row, styles)) for row in table.rows)
    body = "\n".join(f'<tr data-job="{job}">{row}</tr>' for job, row in enumerate(rows))
    return f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table>"
