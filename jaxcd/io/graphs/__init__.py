"""Reads a graph file in any format into a `SimpleGraph` of plain arrays.

`formats` detects the format, whose reader returns an `EdgeList` of the edges as the file lists
them. `cleaning` then drops self-loops, repeated edges and edges of weight 0.
"""

import dataclasses

from jaxcd.errors import ArgumentError, require_choice
from jaxcd.io.arrays import array_format
from jaxcd.io.files import read_file
from jaxcd.io.graphs.arrays import ARRAY_LAYOUTS, read_array
from jaxcd.io.graphs.attributes import weights_as_delays
from jaxcd.io.graphs.cleaning import SimpleGraph, simplify
from jaxcd.io.graphs.formats import FORMATS, detect_format
from jaxcd.io.graphs.source import GraphOptions, GraphSource
from jaxcd.io.messages import Notes, PathLike
from jaxcd.io.sheets import read_sheet, sheet_format
from jaxcd.io.text import decode

# These binary files hold a matrix or edges. Their bytes identify them, so naming one is optional.
_CONTAINERS = {"npy": "NPY", "npz": "NPZ", "mat": "MATLAB", "xlsx": "Excel", "parquet": "Parquet"}
FORMAT_NAMES = (*FORMATS, *_CONTAINERS)


def read_graph(path: PathLike, options: GraphOptions, notes: Notes) -> SimpleGraph:
    """Reads a file, and appends to `notes` whatever it drops, ignores or assumes."""
    content, suffix = read_file(path)
    arrays, sheet = array_format(content, suffix), sheet_format(content)
    if options.format in _CONTAINERS:
        if _CONTAINERS[options.format] not in (arrays, sheet):
            raise ArgumentError("format", options.format, "the file is not one; leave it out")
        options = dataclasses.replace(options, format=None)
    if arrays:
        require_choice("format", options.format or ARRAY_LAYOUTS[0], ARRAY_LAYOUTS)
        _refuse_unused(options, "an array", allowed=("columns",))
        edge_list = read_array(content, arrays, options, notes)
    else:
        if sheet:
            text = read_sheet(content, sheet, notes)
        else:
            text = decode(content, options.encoding, "graph", notes)
        del content
        source = GraphSource(**vars(options), text=text, suffix=suffix, notes=notes)
        format = options.format or detect_format(source)
        _refuse_unused(options, format, FORMATS[format].options)
        edge_list = FORMATS[format].read(source)
    if options.delay is not None and edge_list.delays is None:
        edge_list = edge_list._replace(delays=weights_as_delays(edge_list.weights, options.delay))
    return simplify(edge_list, options, notes)


def _refuse_unused(options: GraphOptions, format: str, allowed: tuple[str, ...]) -> None:
    for key, lack in (("header", "header row"), ("columns", "columns to choose")):
        if (value := getattr(options, key)) is not None and key not in allowed:
            raise ArgumentError(key, value, f"{format} has no {lack}; leave it out")
