"""How lines are told apart: by colour, and again by dashes and markers for print in grey."""

import collections
import itertools
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np


class LineStyle(NamedTuple):
    """`dashes` are lengths on and off, in line widths. Only a line that is `named` has a legend."""

    colour: str
    dashes: tuple[float, ...]
    marker: str
    named: bool = True

    @property
    def keywords(self) -> dict[str, Any]:
        """As matplotlib's `plot` takes them."""
        dashes = (0, self.dashes) if self.dashes else "-"
        return {"color": self.colour, "linestyle": dashes, "marker": self.marker}


class Variant(NamedTuple):
    """A line's rule, and the swept values that tell it from that rule's other lines."""

    rule: str
    values: Mapping[str, Any]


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
    """Lines that differ only in a number are a ramp of one colour, from pale to dark."""
    ramp_keys = {line.rule: _ramp_key(lines, line.rule) for line in lines.values()}
    families: dict[tuple[str, Hashable], dict[str, float]] = collections.defaultdict(dict)
    for label, (rule, values) in lines.items():
        key = ramp_keys[rule]
        number = values[key] if key and _is_number(values.get(key)) else None
        rest = {name: each for name, each in values.items() if number is None or name != key}
        families[rule, repr(rest)][label] = number or 0

    places: dict[tuple[str, Hashable], int] = {}
    for family in families:
        if (place := _RESERVED.get(family[0])) is not None and place not in places.values():
            places[family] = place
    free = (place for place in itertools.count() if place not in places.values())
    looks: dict[str, LineStyle] = {}
    for family, numbers in families.items():
        look = _look_at(places[family] if family in places else next(free))
        looks |= _ramp(look, sorted(numbers, key=numbers.__getitem__))
    return looks


def _ramp_key(lines: Mapping[str, Variant], rule: str) -> str | None:
    """The key with the most numbers."""
    numbers = collections.defaultdict(set)
    for line in lines.values():
        for key, value in line.values.items():
            if line.rule == rule and _is_number(value):
                numbers[key].add(value)
    return max(numbers, key=lambda key: len(numbers[key]), default=None)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _look_at(place: int) -> LineStyle:
    """Past the eighth, a colour returns with other dashes and another marker."""
    turn, index = divmod(place, len(LINE_STYLES))
    dashes, marker = (LINE_STYLES[(index + step * turn) % len(LINE_STYLES)] for step in (3, 5))
    return LineStyle(LINE_STYLES[index].colour, dashes.dashes, marker.marker)


def _ramp(look: LineStyle, labels: list[str]) -> dict[str, LineStyle]:
    if len(labels) == 1:
        return {labels[0]: look}
    base = np.frombuffer(bytes.fromhex(look.colour[1:]), np.uint8).astype(float)
    shades = np.linspace(0.4 * base + 0.6 * 255, 0.65 * base, len(labels)).round().astype(np.uint8)
    count = len(labels) if len(labels) <= _MOST_NAMED_IN_A_RAMP else 3
    named = np.linspace(0, len(labels) - 1, count).round()
    return {
        label: look._replace(colour=f"#{shade.tobytes().hex()}", named=place in named)
        for place, (label, shade) in enumerate(zip(labels, shades, strict=True))
    }
