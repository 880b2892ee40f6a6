"""Reads a graph from an array: an adjacency matrix, or edges in two columns or two rows."""

import re

import numpy as np

from jaxcd.errors import ArgumentError, InputError
from jaxcd.io.arrays import HostMatrix, NamedArrays, base_name, read_arrays
from jaxcd.io.graphs.attributes import parse_delay
from jaxcd.io.graphs.edges import EdgeList, matrix_edges, require_size, with_sorted_names
from jaxcd.io.graphs.source import GraphOptions
from jaxcd.io.graphs.tabular.adjacency_matrix import is_matrix
from jaxcd.io.messages import Notes, listed, quoted

ARRAY_LAYOUTS = ("adjacency", "edges", "edge_index")
_NAMES = re.compile(r"a|adj|adjacency|adj_matrix|adjacency_matrix|network|edges|edge_index")
_WIDEST_EDGE = 4


def read_array(content: bytes, container: str, options: GraphOptions, notes: Notes) -> EdgeList:
    from scipy import sparse

    array = _choose(read_arrays(content, container), notes)
    rows, columns = array.shape
    layout = options.format or ("edges" if options.columns else None)
    if sparse.issparse(array) and layout not in (None, "adjacency"):
        raise InputError("holds a sparse matrix: drop graph.format and graph.columns")
    if layout is None and rows == columns and array.dtype.kind != "U":
        array = array.astype(float) if array.dtype.kind != "c" else abs(array)
        is_plain = sparse.issparse(array) or rows > _WIDEST_EDGE or not array.diagonal().any()
        layout = "adjacency" if is_plain or is_matrix(sparse.csr_array(array)) else "edges"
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
        return matrix_edges(array, range(first, first + rows), notes)
    return _list_rows(array.T if layout == "edge_index" else array, options, notes)


def _choose(arrays: NamedArrays, notes: Notes) -> HostMatrix:
    """Returns the file's only matrix, or among several the one with a usual name for a graph."""
    usual = [name for name in arrays if _NAMES.fullmatch(base_name(name))]
    names = [name for name in usual or arrays if _is_candidate(arrays[name])]
    if len(names) != 1:
        found = f"the matrices {listed(names)}" if names else "no matrix"
        raise InputError(f"holds {found}: save the graph's alone, or name it A")
    if others := [name for name in arrays if name != names[0]]:
        notes.append(f"read {quoted(names[0])} and not {listed(others)}")
    return arrays[names[0]]


def _is_candidate(array: HostMatrix) -> bool:
    return array.ndim == 2 and array.dtype.kind in "biufcU" and min(array.shape) > 1


def _layout(array: np.ndarray) -> str | None:
    """Guesses from its shape how an array lists edges, or returns None if it lists none."""
    rows, columns = array.shape
    if rows == 2 and columns > 2:
        return "edge_index"
    is_incidence = array.dtype.kind != "U" and columns > 2 and np.isin(array, (-1, 0, 1)).all()
    return "edges" if columns <= min(3, rows) and not is_incidence else None


def _list_rows(array: np.ndarray, options: GraphOptions, notes: Notes) -> EdgeList:
    rows, width = array.shape
    chosen = options.columns or (1, 2)
    indices = [column - 1 for column in chosen if isinstance(column, int) and column <= width]
    if len({*indices}) != 2:
        raise ArgumentError("columns", chosen, f"give two of the {width} columns' numbers, from 1")
    require_size(0, rows)
    nodes, pairs = np.unique(array[:, indices], return_inverse=True)
    require_size(len(nodes), rows)
    if nodes.dtype.kind != "U" and not (
        nodes.dtype.kind != "c" and np.isfinite(nodes).all() and (nodes == nodes.round()).all()
    ):
        raise InputError("the edges' ends are not whole numbers: number the nodes")
    written = nodes.tolist() if nodes.dtype.kind == "U" else [str(int(node)) for node in nodes]
    edges = with_sorted_names(pairs.reshape(-1, 2), written)
    after, delay = max(indices) + 1, options.delay
    if width > after and array.dtype.kind in "iuf":
        edges = edges._replace(weights=array[:, after].astype(float), zero_is_absent=False)
    if isinstance(delay, int) and delay - 1 not in indices:
        cells = ("".join(map(str, row)) for row in array[:, delay - 1 : delay].tolist())
        return edges._replace(delays=np.array([parse_delay(cell, delay) for cell in cells]))
    if width > 2 and delay is None and not options.columns:
        notes.append("took the ends from columns 1 and 2; graph.columns chooses others")
    return edges
