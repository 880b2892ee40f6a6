"""The interface through which a node that wakes chooses one of its edges."""

import abc
from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np
from jaxtyping import Array, ArrayLike, Int

from jaxcd._arrays import Index
from jaxcd._pytree import Pytree, static
from jaxcd._xla.indexing import row, set_row
from jaxcd._xla.loops import IndexRange
from jaxcd.errors import InputError


class Link(NamedTuple):
    """An edge as seen from the node that woke, with the neighbour and the edge's index."""

    node: Index
    partner: Index
    edge: Index


def set_ends(array: Array, link: Link, own: Array, other: Array) -> Array:
    """Returns `array` with `own` in the row of the link's node and `other` in its partner's."""
    return set_row(set_row(array, link.node, own), link.partner, other)


class NetworkSize(Protocol):
    """The two sizes that decide the shapes of a network's arrays."""

    @property
    def num_edges(self) -> int: ...

    @property
    def max_degree(self) -> int: ...


class Network(Pytree, abc.ABC):
    """The base class of graphs. Each node owns a range of slots, one for each of its edges.

    Attributes:
        max_degree: The largest degree, Nmax. In a stack of graphs, it is the largest of all.
        window: How many neighbours are scored at once. It affects speed alone.
    """

    max_degree: int = static(kw_only=True)
    window: int = static(default=8, kw_only=True)

    @property
    @abc.abstractmethod
    def n(self) -> int: ...

    @property
    @abc.abstractmethod
    def num_edges(self) -> int:
        """The length of an array with a row per edge, padding included."""

    @abc.abstractmethod
    def slots(self, node: ArrayLike) -> tuple[Index, Index]:
        """Returns the node's first slot, and the slot after its last."""

    @abc.abstractmethod
    def link(self, node: Index, slot: Index) -> Link: ...

    def slot_range(self, node: ArrayLike) -> IndexRange:
        """Returns the node's slots as a range to loop over."""
        return IndexRange(*self.slots(node), self.max_degree)

    def degree(self, node: ArrayLike) -> Index:
        first, end = self.slots(node)
        return end - first

    def link_at(self, node: Index, position: Index) -> Link:
        """Returns the node's link at a position from 0 to its degree less 1."""
        return self.link(node, self.slots(node)[0] + position)

    def padded_like(self, others: Sequence[NetworkSize]) -> Self:
        """Pads the network to the largest of `others`, in a way that changes no run."""
        return self


class Lists(Network):
    """A network in compressed sparse row form.

    Node i owns the slots `offsets[i]` to `offsets[i + 1] - 1`, and `slot_edges` holds the edge in
    each slot.
    """

    offsets: Int[Array, " n+1"]
    slot_edges: Int[Array, " slots"]

    @property
    def n(self) -> int:
        return self.offsets.shape[-1] - 1

    @property
    def degrees(self) -> Int[Array, " n"]:
        return self.offsets[..., 1:] - self.offsets[..., :-1]

    def slots(self, node: ArrayLike) -> tuple[Index, Index]:
        return row(self.offsets, node), row(self.offsets, node + 1)


class Sets(Lists):
    """The workers of a parameter server, each with a set of coordinates in place of edges."""

    coordinates: int = static()

    @property
    def num_edges(self) -> int:
        return self.coordinates

    def link(self, node: Index, slot: Index) -> Link:
        return Link(node, node, row(self.slot_edges, slot))


def from_sets(sets: Sequence[Sequence[int]]) -> Sets:
    """Builds a parameter server's network from each worker's coordinates. The sets may overlap.

    >>> from_sets([[0, 1, 2], [2], [1, 2, 3]]).degrees.tolist()
    [3, 1, 3]
    """
    members = [np.array(sorted(set(own))) for own in sets]
    if not members or any(not len(own) or own.dtype.kind not in "iu" for own in members):
        raise InputError("sets must list at least one coordinate index for each worker")
    listed = np.concatenate(members)
    covered = np.unique(listed)
    if covered[0] != 0 or covered[-1] >= len(covered):
        raise InputError(
            f"sets hold {len(covered)} coordinates from {covered[0]} to {covered[-1]}: "
            "give each of 0, 1, 2, ... to some worker"
        )
    sizes = [len(own) for own in members]
    offsets, slots = np.cumsum([0, *sizes], dtype=np.int32), listed.astype(np.int32)
    return Sets(offsets, slots, len(covered), max_degree=max(sizes))  # type: ignore[arg-type]
