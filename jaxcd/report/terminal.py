"""The table and the verdict as text, for the terminal or as a string."""

import io
import os

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from jaxcd.report.table import SummaryTable
from jaxcd.report.verdict import Verdict

_UNWRAPPED = 1000


def print_summary(table: SummaryTable, verdict: Verdict) -> None:
    console = Console()
    if not (console.is_terminal or "COLUMNS" in os.environ):  # a log has no edge to wrap at
        console.width = _UNWRAPPED
    _print(console, table.narrowed(), verdict)


def as_text(table: SummaryTable, verdict: Verdict) -> str:
    text = io.StringIO()
    console = Console(file=text, width=_UNWRAPPED, force_jupyter=False, color_system=None)
    _print(console, table.narrowed(), verdict)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines() if line.strip())


def _print(console: Console, table: SummaryTable, verdict: Verdict) -> None:
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for at, title in enumerate(table.columns):
        is_text = at < table.text_columns
        grid.add_column(Text(title), justify="left" if is_text else "right", overflow="fold")
    for row in table.rows:
        grid.add_row(*(Text(str(cell)) for cell in row))
    console.print(grid)
    for at, line in enumerate(verdict.findings + verdict.caveats):
        console.print(Text(line, "bold" if at == 0 and verdict.findings else ""))
    for text, command in verdict.advice:
        console.print(Text(text))
        console.print(Text(f"    {command}"), soft_wrap=True)  # whole, so that it can be copied
