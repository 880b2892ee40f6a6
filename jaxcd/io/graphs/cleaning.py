"""Reduces the edges that a file lists to a simple graph, and notes what was dropped."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from jaxcd._edges import edge_positions, pair_codes, sort_edges
from jaxcd.errors import InputError
from jaxcd.io.graphs.edges import IGNORED_DIRECTIONS, EdgeList
from jaxcd.io.graphs.source import GraphOptions
from jaxcd.io.messages import Notes, counted

KEEP_LARGEST = "set graph.largest_component=true to keep the largest"
# A row of the mixing matrix W that was written to a few decimals may miss 1 by this much.
_ROUNDING = 0.01


class SimpleGraph(NamedTuple):
    """A graph without self-loops or repeated edges. It may be disconnected.

    Attributes:
        edges: Each edge once, as indices into `names`, in the order of `sort_edges`.
        names: The name of each node.
        arcs: The source and target of each arc, if directions were asked for.
        weights: The mixing weight of each edge, if weights were asked for.
        delays: The delay of each edge, if delays were asked for.
        ambiguity: How the file may have been misread, or an empty string.
        hint: The advice to give if the graph is disconnected and the file suggests why.
    """

    edges: np.ndarray
    names: Sequence[Hashable]
    arcs: np.ndarray | None
    weights: np.ndarray | None
    delays: np.ndarray | None
    ambiguity: str
    hint: str


def simplify(edge_list: EdgeList, options: GraphOptions, notes: Notes) -> SimpleGraph:
    """Drops self-loops, repeated edges and absent edges, and keeps what `options` asks for."""
    pairs, hint = edge_list.pairs, edge_list.ambiguity
    loops = pairs[:, 0] == pairs[:, 1]
    absent = _absent(edge_list, notes) & ~loops
    kept = ~loops & ~absent
    edges = sort_edges(pairs[kept])
    arcs = _arcs(edge_list.select(kept), notes) if options.directed else None
    weights = _weights(edge_list.select(~absent), edges, notes) if options.weighted else None
    repeat = "repeated arc" if options.directed else "repeated or reversed edge"
    distinct = np.unique(pair_codes(pairs[kept])) if options.directed else edges
    dropped = {"self-loop": loops.sum(), repeat: kept.sum() - len(distinct)}
    counts = [counted(count, noun) for noun, count in dropped.items() if count]
    if counts and not options.weighted:  # or else they were checked against the weights
        notes.append(f"dropped {' and '.join(counts)}")
    if absent.any():
        zeros = f"{counted(absent.sum(), 'edge')} of weight 0"
        notes.append(f"dropped {zeros}")
        hint = hint or f"it lacks its {zeros}; give them a weight, or {KEEP_LARGEST}"
    delays = None
    if edge_list.delays is not None:
        values, positions = edge_list.delays[kept], edge_positions(edges, pairs[kept])
        np.maximum.at(delays := np.zeros(len(edges)), positions, values)
        if (delays[positions] != values).any():
            notes.append(f"took the largest {options.delay} of each edge that is listed twice")
    return SimpleGraph(edges, edge_list.names, arcs, weights, delays, edge_list.ambiguity, hint)


def _absent(edge_list: EdgeList, notes: Notes) -> np.ndarray:
    """Returns a mask of the pairs whose weight of 0 means that there is no edge."""
    weights, delays = edge_list.weights, edge_list.delays
    none = np.zeros(len(edge_list.pairs), bool)
    if weights is None or (delays is not None and np.array_equal(delays, weights)):
        return none
    zeros = weights == 0
    if edge_list.zero_is_absent and not zeros.all():
        if (weights[~zeros] != 1).any():
            notes.append("ignored the edge weights")
        return zeros
    if zeros.any():
        notes.append(
            f"kept {counted(zeros.sum(), 'edge')} with what may be weight 0: "
            "remove any that are no edges"
        )
    return none


def _arcs(edge_list: EdgeList, notes: Notes) -> np.ndarray:
    """Returns the listed pairs, and the reverse of each pair that the file says is undirected."""
    notes[:] = [note for note in notes if note != IGNORED_DIRECTIONS]
    two_way = ~np.broadcast_to(edge_list.directed, len(edge_list.pairs))
    return np.concatenate([edge_list.pairs, edge_list.pairs[two_way, ::-1]])


def _weights(edge_list: EdgeList, edges: np.ndarray, notes: Notes) -> np.ndarray:
    """Returns the checked mixing weight W_ij of each of the sorted `edges`. A loop gives W_ii."""
    if edge_list.weights is None:
        raise InputError(
            "its edges have no weights: add a column named weight, or drop graph.weighted"
        )
    if IGNORED_DIRECTIONS in notes:
        raise InputError("it is directed, and mixing weights must be the same both ways: mend it")
    notes[:] = [note for note in notes if not note.startswith("ignored the edge")]
    pairs, values, names = edge_list.pairs, edge_list.weights, edge_list.names
    loops = pairs[:, 0] == pairs[:, 1]
    joining, listed = pairs[~loops], values[~loops]

    def refuse(faulty: np.ndarray, complaint: str) -> None:
        if faulty.any():
            first, second = (names[end] for end in joining[faulty.argmax()])
            raise InputError(f"the edge from {first} to {second} has {complaint}")

    refuse(~(np.isfinite(listed) & (listed > 0)), "no positive weight: give it one, or remove it")
    weights, positions = np.zeros(len(edges)), edge_positions(edges, joining)
    weights[positions] = listed
    refuse(
        ~np.isclose(weights[positions], listed, rtol=1e-6, atol=0),
        "two different weights: mixing weights must be the same both ways",
    )
    nodes = pairs[loops, 0]
    sums = np.bincount(edges.ravel(), weights.repeat(2), len(names))[nodes] + values[loops]
    if (off := ~(abs(sums - 1) <= _ROUNDING)).any():
        raise InputError(
            f"the weights at node {names[nodes[off.argmax()]]} sum to {sums[off.argmax()]:.3g}: "
            "make them sum to 1, or leave the node's own weight out"
        )
    return weights
