"""The styles that tell lines apart: colours, and also dashes and markers for print in grey."""

import collections
import itertools
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from jaxcd.report.labels import is_number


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
_MOST_NAMED_IN_A_RAMP = 4


def line_styles(lines: Mapping[str, Variant]) -> dict[str, LineStyle]:
    """Returns a style for each label. Lines that differ only in a number get shades of a colour."""
    ramp_keys = {line.rule: _ramp_key(lines, line.rule) for line in lines.values()}
    families: dict[tuple[str, Hashable], dict[str, float]] = collections.defaultdict(dict)
    for label, (rule, values) in lines.items():
        key = ramp_keys[rule]
        number = value if key and is_number(value := values.get(key)) else None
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
            if line.rule == rule and is_number(value):
                numbers[key].add(value)
    return max(numbers, key=lambda key: len(numbers[key]), default=None)


def _style_at(place: int) -> LineStyle:
    """Returns the style at a position. After eight, colours repeat with new dashes and markers."""
    turn, index = divmod(place, len(LINE_STYLES))
    dashes, marker = (LINE_STYLES[(index + step * turn) % len(LINE_STYLES)] for step in (3, 5))
    return LineStyle(LINE_STYLES[index].colour, dashes.dashes, marker.marker)


def _ramp(style: LineStyle, labels: list[str]) -> dict[str, LineStyle]:
    """Returns shades of a style from pale to dark. Of many, only three are in the legend."""
    if len(labels) == 1:
        return {labels[0]: style}
    base = np.frombuffer(bytes.fromhex(style.colour[1:]), np.uint8).astype(float)
    shades = np.linspace(0.4 * base + 0.6 * 255, 0.65 * base, len(labels)).round().astype(np.uint8)
    count = len(labels) if len(labels) <= _MOST_NAMED_IN_A_RAMP else 3
    named = np.linspace(0, len(labels) - 1, count).round()
    return {
        label: style._replace(colour=f"#{shade.tobytes().hex()}", in_legend=place in named)
        for place, (label, shade) in enumerate(zip(labels, shades, strict=True))
    }
