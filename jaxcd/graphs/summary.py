"""What was understood of a graph file, in one line."""

import numpy as np

from jaxcd.files.reading import counted
from jaxcd.graphs.graph import Graph
from jaxcd.graphs.network import Network


def summarize(graph: Network) -> str:
    """The sizes, and the range of the degrees.

    >>> from jaxcd import graphs
    >>> summarize(graphs.from_edges([(0, 1), (1, 2)]))
    '3 nodes, 2 edges, degrees from 1 to 2 (mean 1.33)'
    """
    sizes = f"{counted(graph.n, 'node')}, {counted(graph.num_edges, 'edge')}"
    if not isinstance(graph, Graph):
        return sizes
    if graph.arcs is not None:
        sent = np.bincount(graph.edges[graph.arcs], minlength=graph.n)
        arcs = f"{counted(graph.n, 'node')}, {counted(sent.sum(), 'arc')}"
        return f"{arcs}, out-degrees from {sent.min():,} to {sent.max():,}"
    degrees = np.diff(graph.offsets)
    low, high = degrees.min(), degrees.max()
    if low == high:
        return f"{sizes}, every degree {low:,}"
    return f"{sizes}, degrees from {low:,} to {high:,} (mean {degrees.mean():,.2f})"
