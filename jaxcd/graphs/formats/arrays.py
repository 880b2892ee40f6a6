"""NumPy, SciPy and MATLAB arrays: an adjacency matrix, or edges in two columns or two rows."""

from typing import Any

import numpy as np

from jaxcd.errors import ArgumentError, InputError
from jaxcd.files.arrays import Arrays, read_arrays
from jaxcd.files.reading import listed, quoted
from jaxcd.graphs.formats.listing import Listing, named, require_size
from jaxcd.graphs.formats.matrices import list_entries
from jaxcd.graphs.formats.source import Source
from jaxcd.graphs.formats.squares import is_no_edge_list

ARRAY_LAYOUTS = ("adjacency", "edges", "edge_index")
_NAMES = (
    "a",
    "adj",
    "adjacency",
    "adj_matrix",
    "adjacency_matrix",
    "network",
    "edges",
    "edge_index",
)
_WIDEST_EDGE = 4


def read_array(content: bytes, container: str, source: Source) -> Listing:
    from scipy import sparse

    array = _choose(read_arrays(content, container), source)
    rows, columns = array.shape
    layout = source.format or ("edges" if source.columns else None)
    if sparse.issparse(array) and layout not in (None, "adjacency"):
        raise InputError("holds a sparse matrix: drop graph.format and graph.columns")
    if layout is None and rows == columns and array.dtype.kind != "U":
        array = array.astype(float) if array.dtype.kind != "c" else abs(array)
        is_plain = sparse.issparse(array) or rows > _WIDEST_EDGE or not array.diagonal().any()
        layout = "adjacency" if is_plain or is_no_edge_list(sparse.csr_array(array)) else "edges"
    elif layout is None and not sparse.issparse(array):
        layout = _layout(array)
    if layout in (None, "adjacency"):
        if rows != columns or array.dtype.kind == "U":
            raise InputError(
                f"the array is {rows} x {columns}: give a square adjacency matrix of numbers, "
                "or edges in two columns, which graph.columns can choose"
            )
        first = int(container == "MATLAB")
        array = array if array.dtype.kind == "c" else array.astype(float, copy=False)
        return list_entries(array, range(first, first + rows), source)
    return _list_rows(array.T if layout == "edge_index" else array, source)


def _choose(arrays: Arrays, source: Source) -> Any:
    """The one matrix, or among several the one whose name says that it is a graph."""
    usual = [name for name in arrays if name.rpartition(".")[2].lower() in _NAMES]
    names = [name for name in usual or arrays if _is_matrix(arrays[name])]
    if len(names) != 1:
        found = f"the matrices {listed(names)}" if names else "no matrix"
        raise InputError(f"holds {found}: save the graph's alone, or name it A")
    if others := [name for name in arrays if name != names[0]]:
        source.notes.append(f"read {quoted(names[0])} and not {listed(others)}")
    return arrays[names[0]]


def _is_matrix(array: Any) -> bool:
    return array.ndim == 2 and array.dtype.kind in "biufcU" and min(array.shape) > 1


def _layout(array: np.ndarray) -> str | None:
    rows, columns = array.shape
    if rows == 2 and columns > 2:
        return "edge_index"
    is_incidence = array.dtype.kind != "U" and columns > 2 and np.isin(array, (-1, 0, 1)).all()
    return "edges" if columns <= min(3, rows) and not is_incidence else None


def _list_rows(array: np.ndarray, source: Source) -> Listing:
    rows, width = array.shape
    chosen = source.columns or (1, 2)
    places = [column - 1 for column in chosen if isinstance(column, int) and column <= width]
    if len({*places}) != 2:
        raise ArgumentError("columns", chosen, f"give two of the {width} columns' numbers, from 1")
    require_size(0, rows)
    nodes, pairs = np.unique(array[:, places], return_inverse=True)
    require_size(len(nodes), rows)
    if nodes.dtype.kind != "U" and not (
        nodes.dtype.kind != "c" and np.isfinite(nodes).all() and (nodes == nodes.round()).all()
    ):
        raise InputError("the edges' ends are not whole numbers: number the nodes")
    written = nodes.tolist() if nodes.dtype.kind == "U" else [str(int(node)) for node in nodes]
    listing = named(pairs.reshape(-1, 2), written)
    after, delays = max(places) + 1, source.delays
    if width > after and array.dtype.kind in "iuf":
        listing = listing._replace(weights=array[:, after].astype(float), zero_is_absent=False)
    if delays and isinstance(delays.name, int) and delays.name - 1 not in places:
        for row in array[:, delays.name - 1 : delays.name].tolist():
            delays.add("".join(map(str, row)))
    elif delays:
        delays.take(listing.weights)
    elif width > 2 and not source.columns:
        source.notes.append("took the ends from columns 1 and 2; graph.columns chooses others")
    return listing
