"""Declaring the settings of a rule that a search may choose, and reading and setting them.

A knob is always a field declared with `knob`, either on the rule or on one of its `part` fields.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar, Unpack, cast

from jaxcd.errors import ArgumentError, require_number
from jaxcd.problems import Problem

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Owner = TypeVar("Owner", bound="DataclassInstance")


@dataclasses.dataclass(frozen=True)
class Knob:
    """The values that a search may try, beginning at `start`: `low` to `high`, or else `options`.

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
        """Returns the coordinate in which the search sees a value."""
        room = self.below - value if math.isfinite(self.below) else 1
        return math.log((value - self.above) / room)

    def value(self, position: float) -> float:
        """Returns the value at a position, within the range and rounded so that it can be typed."""
        odds = math.exp(position)
        if math.isfinite(self.below):
            odds *= (self.below - self.above) / (1 + odds)
        return rounded(min(max(self.above + odds, self.low), self.high))


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


Knobs = dict[str, Knob]


class KnobDetails(TypedDict, total=False):
    """What the built-in rules also declare of a knob. The functions are given the field's owner.

    Attributes:
        above: A lower limit that the search may approach, but never reach.
        below: An upper limit of the same kind.
        name: The rule's argument that the field holds, if the two names differ.
        when: Returns whether the knob is searched on a problem. By default it always is.
        search: Returns the `Knob` for a problem, in place of a fixed range.
        order: Knobs are listed by this number, which is 0 by default, and then in field order.
    """

    above: float
    below: float
    name: str
    when: Callable[[Any, Problem], bool]
    search: Callable[[Any, Problem], Knob]
    order: int


def knob(
    default: object,
    low: float | None = None,
    high: float | None = None,
    *,
    options: Sequence[object] = (),
    **_details: Unpack[KnobDetails],
) -> Any:
    """Declares a field of a rule that `tune=true` searches, as in `scale: float = knob(1.0)`.

    Args:
        default: The field's value unless it is given or tuned.
        low: The least value to try, which must be positive. By default a hundredth of `default`.
        high: The greatest value to try. By default a hundred times `default`.
        options: The values to try, in place of a range. They stay Python values.
        _details: Reserved for the built-in rules.
    """
    if unknown := _details.keys() - KnobDetails.__annotations__:
        raise TypeError(f"knob() got an unexpected keyword argument {min(unknown)!r}")
    values: dict[str, object] = {"options": tuple(options)}
    if not (options or "search" in _details):
        require_number("default", default, above=0)
        if low == 0:
            raise ArgumentError("low", low, "ranges are searched by factors, so give one like 0.01")
        usual = cast(float, default)
        low, high = usual / 100 if low is None else low, high or usual * 100
        require_number("low", low, above=0, below=high)
        limits = {"above": _details.get("above", 0.0), "below": _details.get("below", math.inf)}
        values = {"low": low, "high": high, **limits}
    metadata = {"knob": values, "role": "static" if options else None, **_details}
    return dataclasses.field(default=default, metadata=metadata)


def part(*, static: bool = False, **details: Unpack[KnobDetails]) -> Any:
    """Declares a field that holds a dataclass, whose knobs count as those of the field's owner."""
    metadata = {"part": True, "role": "static" if static else None, **details}
    return dataclasses.field(metadata=metadata)


def relaxation_knob(**details: Unpack[KnobDetails]) -> Any:
    """Declares a factor on a step that still descends at up to twice its length."""
    return knob(1.0, 0.2, 1.99, **(details | KnobDetails(below=2)))


def convexity_knob(**details: Unpack[KnobDetails]) -> Any:
    """Declares a factor on the strong convexity that a rule assumes, whose bound is often loose."""
    return knob(1.0, 0.25, 4000, **details)


def knobs_of(owner: "DataclassInstance", problem: Problem) -> Knobs:
    """Returns the knobs that `tune=true` searches in a rule and its parts, by name."""
    knobs: Knobs = {}
    for field in sorted(dataclasses.fields(owner), key=lambda each: each.metadata.get("order", 0)):
        declared, value = field.metadata, getattr(owner, field.name)
        name = declared.get("name", field.name)
        if "when" in declared and not declared["when"](owner, problem):
            continue
        if "part" in declared:
            knobs |= knobs_of(value, problem)
        elif "search" in declared:
            knobs[name] = declared["search"](owner, problem)
        elif values := declared.get("knob"):
            knobs[name] = Knob(value if "options" in values else float(value), **values)
    return knobs


def with_knobs(owner: Owner, values: Mapping[str, object]) -> Owner:
    """Returns a rule that is not yet prepared, or one of its parts, with the named knobs set."""
    if not values:
        return owner
    changes = {}
    for field in dataclasses.fields(owner):
        if "part" in field.metadata:
            changes[field.name] = with_knobs(getattr(owner, field.name), values)
        elif (
            "knob" in field.metadata and (name := field.metadata.get("name", field.name)) in values
        ):
            changes[field.name] = values[name]
    return dataclasses.replace(owner, **changes)
