"""The arrangement of a sweep's settings into panels and lines."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxcd.report import labels
from jaxcd.report.figures.line_styles import LineStyle, Variant, line_styles
from jaxcd.report.options import DEFAULT, FigureOptions
from jaxcd.results import StoredSweep
from jaxcd.results.comparisons import Row, rows_of


class Line(NamedTuple):
    """One line of a panel, with the summary's row for each of its jobs."""

    label: str
    style: LineStyle
    rows: dict[int, Row]

    def plot(self, axes: Axes, x: ArrayLike, y: ArrayLike, marks: list[int] | None = None) -> None:
        """Draws the line, with markers at the indices in `marks`, by default at every point."""
        colour, dashes, marker, in_legend = self.style
        # Matplotlib leaves a label that starts with _ out of the legend.
        shown = f" {self.label}" if self.label.startswith("_") else self.label
        label, pattern = shown if in_legend else "_", (0, dashes) if dashes else "-"
        axes.plot(x, y, color=colour, ls=pattern, marker=marker, markevery=marks, label=label)


class PanelLayout(NamedTuple):
    """Each panel's lines under its title, and a caption if some panels were left out."""

    panels: dict[str, list[Line]]
    caption: str

    def titled(self, title: str) -> str:
        """Returns a figure's title, followed by the caption."""
        return f"{title} {self.caption}"


def arrange(
    sweep: StoredSweep,
    lines: Sequence[str] = (),
    along: Collection[str] = (),
    most_panels: int = 9,
    jobs: Collection[int] | None = None,
    options: FigureOptions = DEFAULT,
) -> PanelLayout:
    """Gives a line to each rule and value of the keys in `lines`, and a panel to each condition.

    The keys in `along` vary within a line. `jobs` are those to show, by default all.
    """
    one_rule = len(set(map(labels.rule_label, sweep.jobs))) == 1
    rows: dict[str, dict[str, dict[int, Row]]] = {}
    variants = {}
    for index, row in rows_of(sweep).items():
        job = sweep.jobs[index]
        if not options.shows(job) or (jobs is not None and index not in jobs):
            continue
        varied = {key: value for key, value in job.conditions.items() if key not in along}
        values = {key: varied.pop(key) for key in lines if key in varied}
        own = labels.describe(values)
        label = own if own and one_rule else f"{options.label(job)}, {own}".removesuffix(", ")
        fixed = {group: labels.source(job, group) for group in ("problem", "data", "graph")}
        title = labels.describe(varied) or ", ".join(
            name
            for key, name in (fixed | {"n": f"n={job.n}"}).items()
            if name and not {key, f"{key}.path"} & job.conditions.keys()
        )
        rows.setdefault(title, {}).setdefault(label, {})[index] = row
        variants[label] = Variant(job.rule, job.rule_options | values)
    styles, titles, caption = line_styles(variants), list(rows), ""
    if len(titles) > most_panels:
        caption = f"{most_panels} of {len(titles)} conditions, evenly spaced"
        titles = [titles[round(at)] for at in np.linspace(0, len(titles) - 1, most_panels)]
    panels = {t: [Line(name, styles[name], own) for name, own in rows[t].items()] for t in titles}
    return PanelLayout(panels, caption)
