"""Operations on NumPy arrays of edges, of shape (E, 2), for the graph readers and generators."""

import numpy as np


def pair_codes(pairs: np.ndarray) -> np.ndarray:
    """Returns one integer for each pair. The integers sort as the pairs do."""
    return pairs[:, 0].astype(np.int64) << 32 | pairs[:, 1]


def sort_edges(edges: np.ndarray) -> np.ndarray:
    """Returns each edge once, with its lower node first, in ascending order."""
    edges = np.asarray(edges, np.int64).reshape(-1, 2)
    low, high = np.minimum(edges[:, 0], edges[:, 1]), np.maximum(edges[:, 0], edges[:, 1])
    codes = np.sort(low << 32 | high)
    codes = codes[np.diff(codes, prepend=-1) != 0]
    return np.stack([codes >> 32, codes & 0xFFFFFFFF], axis=1)


def edge_positions(edges: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Returns the index of each pair, in either direction, among `edges` from `sort_edges`."""
    return np.searchsorted(pair_codes(edges), pair_codes(np.sort(pairs, axis=1)))


def component_labels(pairs: np.ndarray, n: int, directed: bool = False) -> np.ndarray:
    """Returns each node's component, counted from 0. With `directed` it is strongly connected."""
    from scipy.sparse import coo_array, csgraph

    adjacency = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(n, n))
    return csgraph.connected_components(adjacency, directed, "strong" if directed else "weak")[1]


def in_largest_component(pairs: np.ndarray, n: int, directed: bool = False) -> np.ndarray:
    """Returns a mask of the nodes in the largest of the components of `component_labels`."""
    labels = component_labels(pairs, n, directed)
    return labels == np.bincount(labels).argmax()
