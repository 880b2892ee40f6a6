"""The edges as a file lists them, before they are made a simple graph."""

import math
from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcd import limits
from jaxcd.files.names import sort_names
from jaxcd.files.numbers import to_number
from jaxcd.files.reading import Notes

IGNORED_DIRECTIONS = "ignored the edge directions"


class Listing(NamedTuple):
    """What a reader returns.

    Attributes:
        pairs: Each listed edge's source and target, as places in `names`.
        names: The nodes, in the order that the graph will have.
        weights: A number for each pair, if the file has any.
        directed: For all pairs or for each, false if the file says that it goes both ways.
        zero_is_absent: Whether a weight of 0 means no edge, as it does not of a length or a time.
        doubt: How the file may have been misread, and the hint, in case it is disconnected.
    """

    pairs: np.ndarray
    names: Sequence[Any]
    weights: np.ndarray | None = None
    directed: bool | np.ndarray = True
    zero_is_absent: bool = True
    doubt: str = ""

    def select(self, kept: np.ndarray) -> "Listing":
        """With the pairs that a mask keeps."""
        return self._replace(
            pairs=self.pairs[kept],
            weights=None if self.weights is None else self.weights[kept],
            directed=self.directed if isinstance(self.directed, bool) else self.directed[kept],
        )

    def is_mirrored(self) -> bool:
        """Whether every pair is also listed in reverse, with the same weight."""
        forth, back = codes(self.pairs), codes(self.pairs[:, ::-1])
        if self.weights is None:
            return np.array_equal(np.sort(forth), np.sort(back))
        there, here = np.argsort(forth), np.argsort(back)
        return all(
            np.array_equal(a[there], b[here]) for a, b in ((forth, back), (self.weights,) * 2)
        )

    def folded(self) -> "Listing":
        """With each edge once, if the listing is mirrored."""
        if not self.is_mirrored():
            return self
        return self.select(self.pairs[:, 0] >= self.pairs[:, 1])._replace(directed=False)


class Collector:
    """Gathers named nodes and edges, in eight bytes an edge."""

    def __init__(self) -> None:
        self.places: dict[str, int] = {}
        self._ends = array("i")

    def __len__(self) -> int:
        return len(self._ends) // 2

    def add_node(self, name: str) -> None:
        self.places.setdefault(name, len(self.places))

    def add_edge(self, first: str, second: str) -> None:
        places, ends = self.places, self._ends
        ends.append(places.setdefault(first, len(places)))
        ends.append(places.setdefault(second, len(places)))
        if not len(ends) % 2**16:
            require_size(len(places), len(self))

    def pairs(self) -> np.ndarray:
        """The edges, between nodes numbered in the order that they were met."""
        require_size(len(self.places), len(self))
        return np.frombuffer(self._ends, np.intc).reshape(-1, 2)

    def listing(self) -> Listing:
        return named(self.pairs(), list(self.places))


def named(pairs: np.ndarray, written: Sequence[str]) -> Listing:
    """Renumber the nodes by name, so that the order of the lines does not matter."""
    names, places = sort_names(written)
    return Listing(places[pairs], names)


def labelled(pairs: np.ndarray, labels: Sequence[str], n: int, notes: Notes) -> Listing | None:
    """Name the n nodes by their labels, if those tell all apart."""
    if len(labels) == n and len((listing := named(pairs, labels)).names) == n:
        return listing
    if labels:
        notes.append("named the nodes by id, as some labels are repeated or missing")
    return None


def require_size(nodes: int, edges: int) -> None:
    limits.require_within(nodes, limits.NODES, "nodes", "use a smaller graph")
    limits.require_within(edges, limits.EDGES, "edges", "use a smaller graph")


def to_weight(text: str | None) -> float:
    """1 where none is given, and NaN for what is no number."""
    try:
        return float(text or 1)
    except ValueError:
        number = to_number(str(text).strip() or "1", ",")
        return math.nan if number is None else number


def codes(pairs: np.ndarray) -> np.ndarray:
    """One integer for each pair, which sorts as the pair does."""
    return pairs[:, 0].astype(np.int64) << 32 | pairs[:, 1]


def whole_numbers(fields: Sequence[str]) -> list[int]:
    """Their values, or none at all unless each is plain digits."""
    is_plain = "".join(fields).isdecimal() and all(0 < len(field) < 19 for field in fields)
    return list(map(int, fields)) if is_plain else []
