"""Draws the cost of a step as a bar chart."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxcd.report.figures import style

_BARS = {
    "C": ("0.25", ""),
    "jaxcd": ("#D55E00", ""),
    "vmap, per run": ("#E69F00", "//"),
    "NumPy": ("#56B4E9", ".."),
}


def draw_steps(rows: Sequence[Mapping[str, Any]], path: Path) -> None:
    """Draws the rows of `loops.steps`."""
    title = "Least squares, n = 32, degree 8, d = 5, one core"
    with style.Canvas(path, title=title).grid(1) as (axes,):
        places, width = np.arange(len(rows)), 1 / (len(_BARS) + 0.7)
        for position, (column, (colour, hatch)) in enumerate(_BARS.items()):
            offset = (position - (len(_BARS) - 1) / 2) * width
            heights = [row[column] for row in rows]
            bars = axes.bar(
                places + offset, heights, width, color=colour, hatch=hatch, label=column
            )
            axes.bar_label(bars, fmt="{:.0f}", fontsize=7)
        style.use_log_scale(axes)
        axes.set_xticks(places, [row["rule"] for row in rows])
        axes.set(ylabel="Nanoseconds per step", ylim=(10, None))
        axes.xaxis.grid(False)
