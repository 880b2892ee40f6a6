"""Which of a sweep's settings go in which panel, and how each line is named and drawn."""

import collections
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcd.report import labels
from jaxcd.report.figures.line_styles import LineStyle, Variant, line_styles
from jaxcd.report.options import DEFAULT, FigureOptions
from jaxcd.results import Sweep
from jaxcd.results.tables import conditions, rule_options

# A row of the summary.
Row = dict[str, Any]


class Line(NamedTuple):
    label: str
    style: LineStyle
    rows: list[Row]

    @property
    def keywords(self) -> dict[str, Any]:
        """As matplotlib's `plot` takes them. It hides a label that starts with _."""
        shown = " " * self.label.startswith("_") + self.label
        return self.style.keywords | {"label": shown if self.style.named else "_"}


class PanelLayout(NamedTuple):
    """Each panel's lines under its title, and a caption if some panels were left out."""

    panels: dict[str, list[Line]]
    caption: str


def arrange(
    sweep: Sweep,
    lines: Sequence[str] = (),
    along: Collection[str] = (),
    most_panels: int = 9,
    jobs: Collection[int] | None = None,
    options: FigureOptions = DEFAULT,
) -> PanelLayout:
    """A line per rule and value of the keys in `lines`, and a panel per value of the other keys.

    The keys in `along` vary within a line. `jobs` are those to show, by default all.
    """
    entries = sweep.manifest["jobs"]
    one_rule = len({labels.rule_label(job) for job in entries}) == 1
    panels: Any = collections.defaultdict(lambda: collections.defaultdict(list))
    variants = {}
    for row in sweep.summary.to_dict("records"):
        job = entries[row["job"]]
        if not options.shows(job) or (jobs is not None and row["job"] not in jobs):
            continue
        varied = {key: value for key, value in conditions(job).items() if key not in along}
        values = {key: varied.pop(key) for key in lines if key in varied}
        own = labels.describe(values)
        label = own if own and one_rule else f"{options.label(job)}, {own}".removesuffix(", ")
        fixed = {group: labels.source(job, group) for group in ("problem", "data", "graph")}
        title = labels.describe(varied) or ", ".join(
            name
            for key, name in (fixed | {"n": f"n={job['n']}"}).items()
            if name and not {key, f"{key}.path"} & conditions(job).keys()
        )
        panels[title][label].append(row)
        variants[label] = Variant(job["rule"], rule_options(job) | values)
    looks = line_styles(variants)
    titles, caption = list(panels), ""
    if len(titles) > most_panels:
        caption = f"{most_panels} of {len(titles)} conditions, evenly spaced"
        titles = [titles[round(at)] for at in np.linspace(0, len(titles) - 1, most_panels)]
    return PanelLayout(
        {
            title: [Line(label, looks[label], rows) for label, rows in panels[title].items()]
            for title in titles
        },
        caption,
    )
