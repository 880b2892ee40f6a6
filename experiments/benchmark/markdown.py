"""Prints measurements as Markdown tables."""

from collections.abc import Iterable
from typing import Any


def print_table(rows: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """Prints each row as soon as it is measured, and returns them all."""
    printed: list[dict[str, Any]] = []
    for row in rows:
        if not printed:
            print("|", " | ".join(row), "|\n" + "|---" * len(row) + "|")
        print("|", " | ".join(map(_cell, row.values())), "|", flush=True)
        printed.append(row)
    return printed


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if value >= 20 else f"{value:.1f}" if value >= 3 else f"{value:.2f}"
