"""A user's own mixing weights, checked."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcd.errors import InputError
from jaxcd.graphs.graph import Graph, places_of
from jaxcd.graphs.spectrum import largest_eigenvalue

# A row of W that was written to a few decimals may miss 1 by this much.
_ROUNDING = 0.01


def weights_along(
    edges: np.ndarray, pairs: np.ndarray, values: np.ndarray, names: Sequence[Any]
) -> np.ndarray:
    """W_ij for each of the sorted `edges`, from listed pairs. A self-loop gives W_ii."""
    loops = pairs[:, 0] == pairs[:, 1]
    joining, listed = pairs[~loops], values[~loops]

    def refuse(faulty: np.ndarray, complaint: str) -> None:
        if faulty.any():
            first, second = (names[end] for end in joining[faulty.argmax()])
            raise InputError(f"the edge from {first} to {second} has {complaint}")

    refuse(~(np.isfinite(listed) & (listed > 0)), "no positive weight: give it one, or remove it")
    weights, places = np.zeros(len(edges)), places_of(edges, joining)
    weights[places] = listed
    refuse(
        ~np.isclose(weights[places], listed, rtol=1e-6, atol=0),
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


def require_mixing(graph: Graph) -> None:
    """Powers of W tend to the mean only if its eigenvalues are above -1."""
    weights = np.asarray(graph.weights)
    heaviest = np.bincount(np.ravel(graph.edges), weights.repeat(2)).max()
    if heaviest < 1 - 1e-9:  # Gershgorin's circles settle it
        return
    if (lowest := 1 - largest_eigenvalue(graph, weights)) < 1e-9 - 1:
        raise InputError(
            f"its weights do not mix, since W has the eigenvalue {lowest:.3g}: scale them so "
            f"that each node's sum to less than 1, where now they reach {heaviest:.3g}"
        )
