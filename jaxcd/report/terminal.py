"""The table and the verdict in the terminal."""

import io
import os

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from jaxcd.report import table
from jaxcd.report.verdict import Verdict

_UNWRAPPED = 1000


def print_summary(summary: table.SummaryTable, verdict: Verdict) -> None:
    console = Console()
    if not (console.is_terminal or "COLUMNS" in os.environ):  # a log has no edge to wrap at
        console.width = _UNWRAPPED
    _print(console, summary, verdict)


def as_text(summary: table.SummaryTable, verdict: Verdict) -> str:
    text = io.StringIO()
    _print(
        Console(file=text, width=_UNWRAPPED, force_jupyter=False, color_system=None),
        summary,
        verdict,
    )
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines() if line.strip())


def _print(console: Console, summary: table.SummaryTable, verdict: Verdict) -> None:
    shown = {title: cells for title, cells in summary.columns.items() if title not in summary.minor}
    grid = Table(
        *(
            Column(Text(title), justify="left" if at < summary.names else "right", overflow="fold")
            for at, title in enumerate(shown)
        ),
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
    )
    for row in zip(*shown.values(), strict=True):
        grid.add_row(*(Text(f"{cell.text} {cell.interval}".strip()) for cell in row))
    console.print(grid)
    for at, line in enumerate(verdict.findings + verdict.caveats):
        console.print(Text(line, "bold" if at == 0 and verdict.findings else ""))
    for text, command in verdict.advice:
        console.print(Text(text))
        console.print(Text(f"    {command}"), soft_wrap=True)  # whole, so that it can be copied
