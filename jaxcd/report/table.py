"""The report's table, a row per setting, as HTML and as LaTeX."""

import html
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxcd.report import labels
from jaxcd.report.curves import COSTS, costs_of
from jaxcd.report.reach import Reach
from jaxcd.results import Sweep
from jaxcd.results.tables import conditions, planned_runs

_LONGEST_ON_A_PAGE = 40
_LATEX_SYMBOLS = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "…": r"\ldots{}",
    "\n": " ",
} | {symbol: f"\\{symbol}" for symbol in "#$%&_{}"}


class Cell(NamedTuple):
    """Text, the number to sort by if there is one, and an interval to show beside it."""

    text: str
    value: float = math.nan
    interval: str = ""
    alarming: bool = False


class Table(NamedTuple):
    """Cells by column title, with a cell for every job. The first `names` columns hold text."""

    columns: dict[str, list[Cell]]
    names: int

    @property
    def rows(self) -> list[tuple[Cell, ...]]:
        return list(zip(*self.columns.values(), strict=True))


def make_table(sweep: Sweep, reach: Reach) -> Table:
    """A job that has no finished run keeps its row."""
    jobs = sweep.manifest["jobs"]
    found = {row["job"]: row for row in sweep.summary.to_dict("records")}
    rows = [found.get(job, {"runs": 0, "diverged": 0}) for job in range(len(jobs))]
    columns = {"Rule": [Cell(labels.rule_label(job)) for job in jobs]}
    for key in conditions(jobs[0]):
        columns[key] = [_setting(job["swept"][key]) for job in jobs]
    names = len(columns)

    baselines = ", ".join(dict.fromkeys(row["baseline"] for row in found.values()))
    estimates = {
        f"Speedup on {baselines}": "speedup",
        "Speedup in time": "time_speedup",
        "Rate": "rate",
    }
    for title, name in estimates.items():
        if name in sweep.summary:
            columns[title] = [_estimate(row, name) for row in rows]
    costs = [reach.costs.get(job, {}) for job in range(len(jobs))]
    for cost in dict.fromkeys([*costs_of(sweep), "time"]):
        if any(cost in own for own in costs):
            columns[f"{COSTS[cost][0].capitalize()} to tolerance"] = [
                _cost(own.get(cost)) for own in costs
            ]

    columns["Runs"] = [Cell(str(row["runs"]), row["runs"]) for row in rows]
    columns["Diverged"] = [_count(row["diverged"]) for row in rows]
    statuses = dict(list(sweep.runs.groupby("job")["status"])) if found else {}
    columns["Unfinished"] = [
        _count(np.sum(np.isinf(own["iteration"]) & (statuses[job] != "diverged")))
        if own
        else Cell("-")
        for job, own in enumerate(costs)
    ]
    missing = [planned_runs(job) - row["runs"] for job, row in zip(jobs, rows, strict=True)]
    if any(missing):
        columns["Not run"] = list(map(_count, missing))
    return Table(columns, names)


def _setting(value: Any) -> Cell:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return Cell(labels.shorten(value), value if is_number else math.nan)


def _estimate(row: Mapping[str, Any], name: str) -> Cell:
    text, _, interval = labels.interval(row, name).partition(" ")
    return Cell(text, row.get(name, math.nan), interval)


def _cost(values: np.ndarray | None) -> Cell:
    if values is None:
        return Cell("-")
    median = float(np.median(values))
    if math.isinf(median):
        return Cell("not reached", median, alarming=True)
    return Cell(
        f"{median:,.0f}" if median >= 100 or median.is_integer() else f"{median:.3g}", median
    )


def _count(count: Any) -> Cell:
    return Cell(str(count), count, alarming=count > 0)


def as_html(table: Table) -> str:
    def tag(name: str, position: int, content: str, extra: str = "") -> str:
        return f"<{name}{' class=name' * (position < table.names)}{extra}>{content}</{name}>"

    def cell(position: int, cell: Cell) -> str:
        text = html.escape(cell.text)
        text = f"<mark>{text}</mark>" if cell.alarming else text
        text += f" <small>{cell.interval}</small>" if cell.interval else ""
        value = min(float(cell.value), 1e308)
        return tag("td", position, text, "" if math.isnan(value) else f' data-value="{value:.9g}"')

    head = "".join(
        tag(
            "th",
            position,
            f"<button>{html.escape(title).replace('.', '.<wbr>')}</button>",
            " scope=col",
        )
        for position, title in enumerate(table.columns)
    )
    body = "\n".join(
        f'<tr data-job="{job}">{"".join(cell(*each) for each in enumerate(row))}</tr>'
        for job, row in enumerate(table.rows)
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table>"


def as_latex(table: Table) -> str:
    def line(texts: Any) -> str:
        escaped = ("".join(_LATEX_SYMBOLS.get(each, each) for each in text) for text in texts)
        return " & ".join(escaped) + r" \\"

    long = len(table.rows) > _LONGEST_ON_A_PAGE
    environment = "longtable" if long else "tabular"
    alignment = "l" * table.names + "r" * (len(table.columns) - table.names)
    return "\n".join(
        [
            rf"% \usepackage{{booktabs{',longtable' * long}}}",
            rf"\begin{{{environment}}}{{{alignment}}}",
            r"\toprule",
            line(table.columns),
            r"\midrule" + r" \endhead" * long,
            *(line(f"{cell.text} {cell.interval}".strip() for cell in row) for row in table.rows),
            r"\bottomrule",
            rf"\end{{{environment}}}",
        ]
    )
