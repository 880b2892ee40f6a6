"""Reads a `Graph` from a file, and summarizes it in one line."""

from collections.abc import Sequence

import numpy as np

from jaxcd.errors import ArgumentError, require_choice, require_count, require_flag
from jaxcd.graphs.convert import from_simple_graph, require_kind
from jaxcd.graphs.graph import Graph
from jaxcd.graphs.network import Network
from jaxcd.io.graphs import FORMAT_NAMES, read_graph
from jaxcd.io.graphs.cleaning import KEEP_LARGEST
from jaxcd.io.graphs.formats import FORMATS
from jaxcd.io.graphs.source import GraphOptions
from jaxcd.io.messages import PathLike, counted, reading


def read(
    path: PathLike,
    *,
    largest_component: bool = False,
    format: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    delay: str | int | None = None,
    columns: Sequence[str | int] | None = None,
    directed: bool = False,
    weighted: bool = False,
) -> Graph:
    """Reads an edge list, an adjacency matrix, or any other format that docs/files.md lists.

    The file may be compressed. Edges of weight 0, repeated edges and self-loops are dropped, and
    by default directions and weights, with a warning that says so. Nodes are numbered in the sorted
    order of `Graph.names`.

    Args:
        path: The file.
        largest_component: Whether to keep the largest part of a disconnected graph.
        format: "edges", "adjacency", "adjacency_list", "edge_index", "graphml", "gml", "gexf",
            "json", "pajek", "matrix_market", "metis", "dimacs", "sndlib", "sif", "tgf", "lgl",
            "leda", "npy", "npz", "mat", "xlsx" or "parquet". By default it is detected.
        header: Whether an edge list or adjacency matrix starts with a row of names.
            By default it is detected.
        encoding: The encoding of text that is not Unicode or Windows-1252.
        delay: The column or attribute that holds each edge's delay or length, for `Graph.delays`.
            A column may be given by its number from 1, and a file's unnamed numbers as "weight".
        columns: The two columns of an edge list that hold the ends, each by its name or by its
            number from 1. By default they are detected from the header or the values.
        directed: Whether to keep the arcs, which go from the first end to the second, or from a
            matrix's row to its column. The largest component is then strongly connected.
        weighted: Whether the file's weights are the mixing weights, `Graph.weights`.
    """
    require_flag("largest_component", largest_component)
    require_kind(directed, weighted)
    if format is not None:
        require_choice("format", format, FORMAT_NAMES)
    if header is not None:
        require_flag("header", header)
    if not isinstance(delay, str | None):
        require_count("delay", delay)
    columns = None if columns is None else _checked_columns(columns)
    options = GraphOptions(format, header, encoding, delay, columns, directed, weighted)
    hint = "it may be misread; set graph.format, or graph.columns for an edge list"
    with reading(path) as notes:
        simple = read_graph(path, options, notes)
        is_known = format in FORMATS or columns
        graph = from_simple_graph(simple, largest_component, KEEP_LARGEST if is_known else hint)
        if directed and graph.arcs is None:
            notes.append("every link goes both ways, so the graph is undirected")
        if graph.n < len(simple.names):
            part = "strongly connected component" if directed else "component"
            notes.append(
                f"kept the largest {part}: {graph.n:,} of {len(simple.names):,} nodes "
                f"and {graph.num_edges:,} of {len(simple.edges):,} edges"
                + (f", but {simple.ambiguity}" if simple.ambiguity else "")
            )
        return graph


def summarize(graph: Network) -> str:
    """Returns a line with the graph's size and the range of its degrees.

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


def _checked_columns(columns: Sequence[str | int]) -> list[str | int]:
    is_pair = isinstance(columns, Sequence) and not isinstance(columns, str) and len(columns) == 2
    if not is_pair or not all(isinstance(c, str) or (type(c) is int and c > 0) for c in columns):
        raise ArgumentError(
            "columns", columns, "must be two names or numbers from 1, as in [from,to] or [2,3]"
        )
    return list(columns)
