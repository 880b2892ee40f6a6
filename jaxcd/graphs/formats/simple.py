"""Making a simple graph of what a file lists, and saying what was dropped."""

import numpy as np

from jaxcd.errors import InputError
from jaxcd.files.reading import counted
from jaxcd.graphs.convert import KEEP_LARGEST, from_simple_edges
from jaxcd.graphs.formats.listing import IGNORED_DIRECTIONS, Listing, codes
from jaxcd.graphs.formats.source import Source
from jaxcd.graphs.graph import Graph, sort_edges
from jaxcd.graphs.weights import weights_along

# Real networks have a giant component. Columns that are not edges fall to pieces.
_LEAST_GIANT_SHARE = 1 / 4


def simplify(listing: Listing, source: Source, largest_component: bool) -> Graph:
    pairs, names, notes = listing.pairs, listing.names, source.notes
    loops = pairs[:, 0] == pairs[:, 1]
    absent = _absent(listing, source) & ~loops
    kept = ~loops & ~absent
    edges = sort_edges(pairs[kept])
    arcs = _arcs(listing.select(kept), source) if source.directed else None
    weights = _weights(listing.select(~absent), edges, source) if source.weighted else None
    dropped = {"self-loop": loops.sum(), "repeated or reversed edge": kept.sum() - len(edges)}
    if source.directed:
        repeated = kept.sum() - len(np.unique(codes(pairs[kept])))
        dropped = {"self-loop": loops.sum(), "repeated arc": repeated}
    elif source.weighted:  # loops and repeats were checked against the weights
        dropped = {}
    if counts := [counted(count, noun) for noun, count in dropped.items() if count]:
        notes.append(f"dropped {' and '.join(counts)}")
    zeros = f"{counted(absent.sum(), 'edge')} of weight 0"
    if absent.any():
        notes.append(f"dropped {zeros}")

    def hint(share: float) -> str:
        if listing.doubt:
            return listing.doubt
        if absent.any():
            return f"it lacks its {zeros}; give them a weight, or {KEEP_LARGEST}"
        if share < _LEAST_GIANT_SHARE and not (source.format or source.columns):
            return "it may be misread; set graph.format, or graph.columns for an edge list"
        return KEEP_LARGEST

    delays = source.delays and source.delays.of(edges, pairs, kept, notes)
    graph = from_simple_edges(
        edges, names, largest_component, delays, hint, pairs=arcs, weights=weights
    )
    if source.directed and graph.arcs is None:
        notes.append("every link goes both ways, so the graph is undirected")
    if graph.n < len(names):
        notes.append(
            f"kept the largest {'strongly connected ' * source.directed}component: "
            f"{graph.n:,} of {len(names):,} nodes "
            f"and {graph.num_edges:,} of {len(edges):,} edges"
            + (f", but {listing.doubt}" if listing.doubt else "")
        )
    return graph


def _arcs(listing: Listing, source: Source) -> np.ndarray:
    """The listed pairs, and the reverse of each that the file says goes both ways."""
    source.notes[:] = [note for note in source.notes if note != IGNORED_DIRECTIONS]
    two_way = ~np.broadcast_to(listing.directed, len(listing.pairs))
    return np.concatenate([listing.pairs, listing.pairs[two_way, ::-1]])


def _weights(listing: Listing, edges: np.ndarray, source: Source) -> np.ndarray:
    if listing.weights is None:
        raise InputError(
            "its edges have no weights: add a column named weight, or drop graph.weighted"
        )
    if IGNORED_DIRECTIONS in source.notes:
        raise InputError("it is directed, and mixing weights must be the same both ways: mend it")
    source.notes[:] = [note for note in source.notes if not note.startswith("ignored the edge")]
    return weights_along(edges, listing.pairs, listing.weights, listing.names)


def _absent(listing: Listing, source: Source) -> np.ndarray:
    """The pairs that a weight of 0 declares to be no edges."""
    weights, none = listing.weights, np.zeros(len(listing.pairs), bool)
    if weights is None or (source.delays and np.array_equal(source.delays.values, weights)):
        return none
    zeros = weights == 0
    if listing.zero_is_absent and not zeros.all():
        if (weights[~zeros] != 1).any():
            source.notes.append("ignored the edge weights")
        return zeros
    if zeros.any():
        source.notes.append(
            f"kept {counted(zeros.sum(), 'edge')} with what may be weight 0: "
            "remove any that are no edges"
        )
    return none
