"""The settings of a rule that a search may choose, and their ranges."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

from jaxcd.errors import ArgumentError, require_number
from jaxcd.problems import Problem


@dataclasses.dataclass(frozen=True)
class Knob:
    """A number from `low` to `high`, or else one of `options`. The search begins at `start`.

    A number is searched in the logarithm of its distance from the limits `above` and `below`, which
    it may never reach, so that values are dense where the cost is sensitive.

    Attributes:
        costs: If any are named, the knob is searched only when one of these costs is ranked.
        high_reason: Words that follow "at the edge of its range", if `high` is there for fairness.
    """

    start: Any
    low: float = math.nan
    high: float = math.nan
    above: float = 0.0
    below: float = math.inf
    options: tuple[Any, ...] = ()
    costs: tuple[str, ...] = ()
    high_reason: str | None = None

    def position(self, value: float) -> float:
        room = self.below - value if math.isfinite(self.below) else 1
        return math.log((value - self.above) / room)

    def value(self, position: float) -> float:
        """The value in range, rounded so that a user can type exactly what ran."""
        odds = math.exp(position)
        if math.isfinite(self.below):
            odds *= (self.below - self.above) / (1 + odds)
        return rounded(min(max(self.above + odds, self.low), self.high))


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


Knobs = dict[str, Knob]


def knob(
    default: Any,
    low: float | None = None,
    high: float | None = None,
    *,
    options: Sequence[Any] = (),
) -> Any:
    """Declare a field of a rule that `tune=true` searches, as in `scale: float = knob(1.0)`.

    Args:
        default: Its value unless it is given or tuned.
        low: The least value to try, which must be positive. By default a hundredth of `default`.
        high: The greatest. By default a hundred times `default`.
        options: The values to try, in place of a range. They stay Python values.
    """
    if options:
        search: dict[str, Any] = {"options": tuple(options)}
    else:
        require_number("default", default, above=0)
        search = {"low": default / 100 if low is None else low, "high": high or default * 100}
        if low == 0:
            raise ArgumentError("low", low, "ranges are searched by factors, so give one like 0.01")
        require_number("low", search["low"], above=0, below=search["high"])
    metadata = {"knob": search, "role": "static" if options else None}
    return dataclasses.field(default=default, metadata=metadata)


def knobs_of(rule: Any, problem: Problem) -> Knobs:
    """What `tune=true` searches: the fields from `knob`, and the rule's own `knobs(problem)`."""
    declared = {}
    for field in dataclasses.fields(rule):
        if search := field.metadata.get("knob"):
            start = getattr(rule, field.name)
            declared[field.name] = Knob(start if "options" in search else float(start), **search)
    return declared | (rule.knobs(problem) if hasattr(type(rule), "knobs") else {})


def with_knobs(rule: Any, values: Mapping[str, Any]) -> Any:
    """The rule, not yet prepared, with some knobs set. They are its fields, unless it says how."""
    return getattr(rule, "with_knobs", rule.replace)(**values) if values else rule


def relaxation(start: Any) -> Knob:
    """A factor on a step that descends up to twice its length."""
    return Knob(float(start), 0.2, 1.99, below=2)


def convexity(start: Any) -> Knob:
    """A factor on the strong convexity that a momentum assumes, whose bound is often loose."""
    return Knob(float(start), 0.25, 4000)
