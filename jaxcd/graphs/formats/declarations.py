"""What the formats share that declare each node by an id, and give their edges attributes."""

from array import array
from collections.abc import Callable, Mapping

import numpy as np

from jaxcd.errors import InputError
from jaxcd.files.reading import quoted
from jaxcd.graphs.formats.delays import WEIGHT
from jaxcd.graphs.formats.listing import (
    IGNORED_DIRECTIONS,
    Collector,
    Listing,
    labelled,
    require_size,
    to_weight,
)
from jaxcd.graphs.formats.source import Source

_AS_THE_GRAPH = -1


class Declarations:
    """Gathers a graph. The refusals read well after "line 7".

    `fold` spells the name of the delays' attribute as the reader spells its keys.
    """

    def __init__(self, source: Source, fold: Callable[[str], str] = str) -> None:
        self.directed = False
        self._notes, self._delays = source.notes, source.delays
        self._delay = source.delays and fold(str(source.delays.name))
        self._collector, self._weights, self._arcs = Collector(), array("d"), array("b")
        self._labels: dict[str, str | None] = {}

    def add_node(self, name: str | None, label: str | None = None) -> None:
        if name is None or name in self._labels:
            raise InputError("has a node whose id is missing or repeated: give each its own")
        self._labels[name] = label
        if not len(self._labels) % 2**16:
            require_size(len(self._labels), 0)

    def mention(self, name: str) -> None:
        """A node that may have no edge, in a format that need not declare the others."""
        self._collector.add_node(name)

    def add_edge(
        self,
        source: str | None,
        target: str | None,
        attributes: Mapping[str, str],
        directed: bool | None = None,
    ) -> None:
        if source is None or target is None:
            raise InputError("has an edge without a source or a target: give both")
        self._collector.add_edge(source, target)
        weight = attributes.get(WEIGHT) or attributes.get("Weight")
        self._weights.append(to_weight(weight) if weight else 1.0)
        self._arcs.append(_AS_THE_GRAPH if directed is None else directed)
        if self._delays:
            self._delays.add(attributes.get(str(self._delay)))

    def listing(self) -> Listing:
        collector, labels = self._collector, self._labels
        for name in collector.places:
            if labels and name not in labels:
                raise InputError(
                    f"an edge joins node {quoted(name)}, which is not declared: add it"
                )
        for name in labels:
            collector.add_node(name)
        arcs = np.asarray(self._arcs)
        directed = np.where(arcs == _AS_THE_GRAPH, self.directed, arcs == 1)
        if directed.any():
            self._notes.append(IGNORED_DIRECTIONS)
        given = [label for name in collector.places if (label := labels.get(name))]
        listing = labelled(collector.pairs(), given, len(collector.places), self._notes)
        listing = listing or collector.listing()
        return listing._replace(weights=np.asarray(self._weights), directed=directed)
