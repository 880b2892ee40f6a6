"""Parses the numbers on an edge: its weight and its delay."""

import math
import re

import numpy as np

from jaxcd.errors import InputError
from jaxcd.io.cells import to_number
from jaxcd.io.messages import quoted

# The name by which `graph.delay` asks for the one unnamed number on a format's edges.
WEIGHT = "weight"
_ATTRIBUTE = re.compile(r"""['"]([^'"]+)['"]:\s*(?:np\.\w+\()?([^,})\s]+)""")


def parse_attributes(text: str) -> dict[str, str]:
    """Returns the plain values of a dictionary that Python printed, as networkx writes them."""
    return dict(_ATTRIBUTE.findall(text))


def parse_weight(text: str | None) -> float:
    """Returns the weight in `text`, which is 1 if it is empty and NaN if it is not a number."""
    try:
        return float(text or 1)
    except ValueError:
        number = to_number(str(text).strip() or "1", ",")
        return math.nan if number is None else number


def parse_delay(text: str | None, name: str | int) -> float:
    """Returns the delay in `text`. The caller puts the line's number before any error."""
    if not (text := text and text.strip()):
        raise InputError(f"has an edge without {name}: give it one, or drop graph.delay")
    value = to_number(text)
    if value is None or not 0 <= value < math.inf:
        raise InputError(f"has {quoted(text)} as {name}: give a number, at least 0")
    return value


def weights_as_delays(weights: np.ndarray | None, name: str | int) -> np.ndarray:
    """Returns the weights as the delays called `name`, for a format with no other numbers."""
    if weights is None:
        raise InputError("its edges have no numbers: drop graph.delay")
    require_delay_is_weight(name)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("an edge has a weight that is negative or no number: mend it")
    return weights


def require_delay_is_weight(name: str | int | None) -> None:
    """Refuses any delay but `WEIGHT`, for a format with one unnamed number on each edge."""
    if name not in (None, WEIGHT):
        raise InputError(f"its edges have no {name}: set graph.delay={WEIGHT} for theirs")
