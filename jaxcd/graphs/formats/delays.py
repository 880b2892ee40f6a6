"""A number for each listed edge, from the column or attribute that a user names."""

import math
from array import array

import numpy as np

from jaxcd.errors import InputError
from jaxcd.files.numbers import to_number
from jaxcd.files.reading import Notes, quoted
from jaxcd.graphs.graph import places_of

# What a format calls its one unnamed number.
WEIGHT = "weight"


class Delays:
    """Gathers the values in the order of the edges."""

    def __init__(self, name: str | int) -> None:
        self.name, self._values = name, array("d")

    def add(self, text: str | None) -> None:
        """The refusals read well after "line 7"."""
        if text is None or not text.strip():
            raise InputError(f"has an edge without {self.name}: give it one, or drop graph.delay")
        value = to_number(text.strip())
        if value is None or not 0 <= value < math.inf:
            raise InputError(
                f"has {quoted(text.strip())} as {self.name}: give a number, at least 0"
            )
        self._values.append(value)

    def add_at(self, line: int, text: str | None) -> None:
        try:
            self.add(text)
        except InputError as error:
            raise InputError(f"line {line} {error}") from None

    def take(self, weights: np.ndarray | None) -> None:
        """The weights, of a format that has no other numbers."""
        if weights is None:
            raise InputError("its edges have no numbers: drop graph.delay")
        self.require_weight()
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise InputError("an edge has a weight that is negative or no number: mend it")
        self._values.frombytes(weights.astype(float).tobytes())

    @property
    def values(self) -> np.ndarray:
        return np.asarray(self._values)

    def require_weight(self) -> None:
        if self.name != WEIGHT:
            raise InputError(f"its edges have no {self.name}: set graph.delay={WEIGHT} for theirs")

    def of(
        self, edges: np.ndarray, pairs: np.ndarray, kept: np.ndarray, notes: Notes
    ) -> np.ndarray:
        """The delay of each of the sorted, distinct `edges`, from the listed `pairs` in `kept`."""
        values, places = self.values[kept], places_of(edges, pairs[kept])
        delays = np.zeros(len(edges))
        np.maximum.at(delays, places, values)
        if (delays[places] != values).any():
            notes.append(f"took the largest {self.name} of each edge that is listed twice")
        return delays
