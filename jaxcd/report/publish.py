"""Prints and writes a sweep's report. Importing this module loads no plotting library."""

import importlib
from collections.abc import Callable, Sequence
from pathlib import Path

from jaxcd.report.options import DEFAULT, FigureOptions
from jaxcd.results import StoredSweep, store, tables
from jaxcd.results.comparisons import findings_of

Task = Callable[[], None]


def warm_up() -> None:
    """Imports what a report needs, which takes about a second that can overlap with other work."""
    for module in ("pandas", "scipy.special", "jaxcd.report.terminal", "jaxcd.report.page"):
        importlib.import_module(module)
    importlib.import_module("jaxcd.report.figures.style").warm_up()


def print_summary(sweep: StoredSweep) -> None:
    """Prints the table and the verdict, if any run has finished."""
    from jaxcd.report import table, terminal, verdict

    if sweep.traces:
        found = findings_of(sweep)
        terminal.print_summary(table.make_table(sweep, found), verdict.verdict_of(sweep, found))


def print_folder(folder: Path) -> None:
    print(f"Results are in {folder}: open report.html")


def write_report(sweep: StoredSweep, folder: Path, options: FigureOptions = DEFAULT) -> None:
    """Writes the tables, the page and the figures."""
    for task in report_tasks(sweep, folder, options):
        task()


def report_tasks(
    sweep: StoredSweep, folder: Path, options: FigureOptions = DEFAULT
) -> Sequence[Task]:
    """Returns the parts of `write_report`, which are independent of one another."""
    from jaxcd.report import figures, page

    def write_text() -> None:
        tables.write_csv(folder / "summary.csv", sweep.summary)
        tables.write_csv(folder / "runs.csv", sweep.runs)
        for name, text in page.documents(sweep, options.names).items():
            store.write_text(folder / name, text)

    drawings = figures.drawings(sweep, folder / "figures", options) if sweep.traces else []
    return [write_text, *drawings]
