"""The arrangement of a sweep's settings into panels and lines, and the styles of those lines.

Lines differ in colour, and also in dashes and markers for print in grey.
"""

import collections
import itertools
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxcd.report import labels
from jaxcd.report.options import FigureOptions
from jaxcd.results import StoredSweep
from jaxcd.results.comparisons import Row, rows_of
from jaxcd.results.records import JobRecord


class LineStyle(NamedTuple):
    """How a line is drawn. `dashes` holds the lengths on and off, in line widths."""

    colour: str
    dashes: tuple[float, ...]
    marker: str
    in_legend: bool = True


class Variant(NamedTuple):
    """A line's rule, and the swept values that tell it from that rule's other lines."""

    rule: str
    values: Mapping[str, object]


# Okabe and Ito's colours for colour-blind readers, with Tol's wine for their pale yellow.
LINE_STYLES = (
    LineStyle("#D55E00", (), "s"),
    LineStyle("#0072B2", (4, 1.6), "o"),
    LineStyle("#009E73", (6, 1.5, 1, 1.5), "^"),
    LineStyle("#000000", (1, 1.4), "x"),
    LineStyle("#E69F00", (9, 2), "D"),
    LineStyle("#882255", (4, 1.3, 1, 1.3, 1, 1.3), "v"),
    LineStyle("#56B4E9", (2, 1), "P"),
    LineStyle("#CC79A7", (6, 1.5, 2.5, 1.5), "*"),
)
# The papers' rules look the same in every figure. Others take what is free.
_RESERVED = {"sgs": 0, "su": 1, "sel": 2, "sgsl": 4, "sl": 6, "sgsel": 7}
_MAX_NAMED_IN_A_RAMP = 4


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


class Panel(NamedTuple):
    """The lines that share one axes, under a heading that names their condition."""

    heading: str
    lines: list[Line]


def arrange(
    sweep: StoredSweep,
    options: FigureOptions,
    lines: Sequence[str] = (),
    along: Collection[str] = (),
    most_panels: int = 9,
    jobs: Collection[int] | None = None,
) -> tuple[list[Panel], str]:
    """Gives a line to each rule and value of the keys in `lines`, and a panel to each condition.

    The keys in `along` vary within a line. `jobs` are those to show, by default all. The
    panels come with a caption, which is empty unless some were left out.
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
        title = labels.describe(varied) or _fixed_title(job)
        rows.setdefault(title, {}).setdefault(label, {})[index] = row
        variants[label] = Variant(job.rule, job.rule_options | values)
    styles, titles, caption = line_styles(variants), list(rows), ""
    if len(titles) > most_panels:
        caption = f"{most_panels} of {len(titles)} conditions, evenly spaced"
        titles = [titles[round(at)] for at in np.linspace(0, len(titles) - 1, most_panels)]
    named = {t: [Line(name, styles[name], own) for name, own in rows[t].items()] for t in titles}
    return [Panel(*each) for each in named.items()], caption


def _fixed_title(job: JobRecord) -> str:
    """Names the problem, data, graph and size of a job, except for those that are swept."""
    names = {group: labels.source(job, group) for group in ("problem", "data", "graph")}
    names["n"] = f"n={job.n}"
    fixed = [key for key in names if not {key, f"{key}.path"} & job.conditions.keys()]
    return ", ".join(names[key] for key in fixed if names[key])


def line_styles(lines: Mapping[str, Variant]) -> dict[str, LineStyle]:
    """Returns a style for each label. Lines that differ only in a number get shades of a colour."""
    ramp_keys = {line.rule: _ramp_key(lines, line.rule) for line in lines.values()}
    families: dict[tuple[str, Hashable], dict[str, float]] = collections.defaultdict(dict)
    for label, (rule, values) in lines.items():
        key = ramp_keys[rule]
        number = value if key and labels.is_number(value := values.get(key)) else None
        rest = {name: each for name, each in values.items() if number is None or name != key}
        families[rule, repr(rest)][label] = number or 0

    places: dict[tuple[str, Hashable], int] = {}
    for family in families:
        if (place := _RESERVED.get(family[0])) is not None and place not in places.values():
            places[family] = place
    free = (place for place in itertools.count() if place not in places.values())
    styles: dict[str, LineStyle] = {}
    for family, numbers in families.items():
        style = _style_at(places[family] if family in places else next(free))
        styles |= _ramp(style, sorted(numbers, key=numbers.__getitem__))
    return styles


def _ramp_key(lines: Mapping[str, Variant], rule: str) -> str | None:
    """Returns the swept key that takes the most numeric values among a rule's lines."""
    numbers = collections.defaultdict(set)
    for line in lines.values():
        for key, value in line.values.items():
            if line.rule == rule and labels.is_number(value):
                numbers[key].add(value)
    return max(numbers, key=lambda key: len(numbers[key]), default=None)


def _style_at(place: int) -> LineStyle:
    """Returns the style at a position. After eight, colours repeat with new dashes and markers."""
    turn, index = divmod(place, len(LINE_STYLES))
    dashes, marker = (LINE_STYLES[(index + step * turn) % len(LINE_STYLES)] for step in (3, 5))
    return LineStyle(LINE_STYLES[index].colour, dashes.dashes, marker.marker)


def _ramp(style: LineStyle, names: list[str]) -> dict[str, LineStyle]:
    """Returns shades of a style from pale to dark. Of many, only three are in the legend."""
    if len(names) == 1:
        return {names[0]: style}
    base = np.frombuffer(bytes.fromhex(style.colour[1:]), np.uint8).astype(float)
    shades = np.linspace(0.4 * base + 0.6 * 255, 0.65 * base, len(names)).round().astype(np.uint8)
    count = len(names) if len(names) <= _MAX_NAMED_IN_A_RAMP else 3
    named = np.linspace(0, len(names) - 1, count).round()
    return {
        label: style._replace(colour=f"#{shade.tobytes().hex()}", in_legend=place in named)
        for place, (label, shade) in enumerate(zip(names, shades, strict=True))
    }
