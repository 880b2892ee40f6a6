"""Graph files: telling the format, and making a simple graph of what it lists."""

from collections.abc import Sequence

from jaxcd.errors import ArgumentError, require_choice, require_count, require_flag
from jaxcd.files.arrays import array_format
from jaxcd.files.reading import PathLike, read_file, reading
from jaxcd.files.sheets import read_sheet, sheet_format
from jaxcd.files.text import decode
from jaxcd.graphs.convert import require_kind
from jaxcd.graphs.formats.arrays import ARRAY_LAYOUTS, read_array
from jaxcd.graphs.formats.delays import Delays
from jaxcd.graphs.formats.known import FORMATS, recognise
from jaxcd.graphs.formats.simple import simplify
from jaxcd.graphs.formats.source import Source
from jaxcd.graphs.graph import Graph

# Binary files hold a matrix or edges, as text does. Naming one changes nothing, as its bytes tell.
_CONTAINERS = {"npy": "NPY", "npz": "NPZ", "mat": "MATLAB", "xlsx": "Excel", "parquet": "Parquet"}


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
    """Read an edge list, an adjacency matrix, or any other format that docs/files.md lists.

    The file may be compressed. Edges of weight 0, repeated edges and self-loops are dropped, and
    by default directions and weights, with a warning that says so. Nodes are numbered in the sorted
    order of `Graph.names`.

    Args:
        path: The file.
        largest_component: Whether to keep the largest part of a disconnected graph.
        format: "edges", "adjacency", "adjacency_list", "edge_index", "graphml", "gml", "gexf",
            "json", "pajek", "matrix_market", "metis", "dimacs", "sndlib", "sif", "tgf", "lgl",
            "leda", "npy", "npz", "mat", "xlsx" or "parquet". By default the content tells.
        header: Whether an edge list or adjacency matrix starts with a row of names.
            By default the content tells.
        encoding: For text that is not Unicode or Windows-1252.
        delay: The column or attribute that holds each edge's delay or length, for `Graph.delays`.
            A column may be given by its number from 1, and a file's unnamed numbers as "weight".
        columns: The two columns of an edge list that hold the ends, each by its name or by its
            number from 1. By default the header or the values tell.
        directed: Whether to keep the arcs, which go from the first end to the second, or from a
            matrix's row to its column. The largest component is then strongly connected.
        weighted: Whether the file's weights are the mixing weights, `Graph.weights`.
    """
    require_flag("largest_component", largest_component)
    require_kind(directed, weighted)
    if format is not None:
        require_choice("format", format, [*FORMATS, *_CONTAINERS])
    if header is not None:
        require_flag("header", header)
    if not isinstance(delay, str | None):
        require_count("delay", delay)
    delays = None if delay is None else Delays(delay)
    columns = None if columns is None else _checked(columns)
    with reading(path) as notes:
        content, suffix = read_file(path)
        arrays, sheet = array_format(content, suffix), sheet_format(content)
        if format in _CONTAINERS:
            if _CONTAINERS[format] not in (arrays, sheet):
                raise ArgumentError("format", format, "the file is not one; leave it out")
            format = None
        source = Source("", suffix, notes, format, header, columns, delays, directed, weighted)
        if arrays:
            require_choice("format", format or ARRAY_LAYOUTS[0], ARRAY_LAYOUTS)
            _require_options(source, "an array", ("columns",))
            return simplify(read_array(content, arrays, source), source, largest_component)
        source.text = (
            read_sheet(content, sheet, notes)
            if sheet
            else decode(content, encoding, "graph", notes)
        )
        del content
        format = format or recognise(source)
        _require_options(source, format, FORMATS[format].options)
        return simplify(FORMATS[format].read(source), source, largest_component)


def _checked(columns: Sequence[str | int]) -> list[str | int]:
    is_pair = isinstance(columns, Sequence) and not isinstance(columns, str) and len(columns) == 2
    if not is_pair or not all(isinstance(c, str) or (type(c) is int and c > 0) for c in columns):
        raise ArgumentError(
            "columns", columns, "must be two names or numbers from 1, as in [from,to] or [2,3]"
        )
    return list(columns)


def _require_options(source: Source, format: str, allowed: tuple[str, ...]) -> None:
    for key, lack in (("header", "header row"), ("columns", "columns to choose")):
        if (value := getattr(source, key)) is not None and key not in allowed:
            raise ArgumentError(key, value, f"{format} has no {lack}; leave it out")
