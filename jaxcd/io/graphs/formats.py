"""Lists the text formats of graphs, and detects which one a file is in."""

import re
from collections.abc import Callable
from typing import NamedTuple

from jaxcd.errors import InputError
from jaxcd.io.graphs.edges import EdgeList
from jaxcd.io.graphs.source import GraphSource
from jaxcd.io.graphs.structured.dimacs import read_dimacs
from jaxcd.io.graphs.structured.gml import read_gml
from jaxcd.io.graphs.structured.leda import read_leda
from jaxcd.io.graphs.structured.lgl import is_lgl, read_lgl
from jaxcd.io.graphs.structured.matrix_market import read_matrix_market
from jaxcd.io.graphs.structured.metis import is_metis, read_metis
from jaxcd.io.graphs.structured.node_link import read_json
from jaxcd.io.graphs.structured.pajek import read_pajek
from jaxcd.io.graphs.structured.sndlib import read_sndlib
from jaxcd.io.graphs.structured.tgf import is_tgf, read_tgf
from jaxcd.io.graphs.structured.xml_formats import read_gexf, read_graphml
from jaxcd.io.graphs.tabular.adjacency_list import (
    is_adjacency_list,
    is_sif,
    read_adjacency_list,
    read_sif,
)
from jaxcd.io.graphs.tabular.adjacency_matrix import is_adjacency, read_adjacency
from jaxcd.io.graphs.tabular.edge_list import KONECT, is_edge_index, read_edge_index, read_edges


class _Reader(NamedTuple):
    """A format's reader, and three kinds of evidence for the format, the strongest first.

    Attributes:
        read: The function that reads the format.
        signature: A regular expression that the start of such a file contains.
        suffix: An extension that no other format uses.
        fits: Tests the lines' structure. It may raise an error for a file that two formats fit.
        options: Which of `header` and `columns` apply.
    """

    read: Callable[[GraphSource], EdgeList]
    signature: str | None = None
    suffix: str | None = None
    fits: Callable[[GraphSource], bool] | None = None
    options: tuple[str, ...] = ()


def _xml(root: str) -> str:
    return rf"(?s)\A(?:\s|<\?.*?\?>|<!--.*?-->|<!(?:[^>\[]|\[.*?\])*+>)*+<(\w+:)?{root}[\s>]"


# Of formats with equal evidence, the earlier wins.
FORMATS = {
    "gexf": _Reader(read_gexf, _xml("gexf"), ".gexf"),
    "sndlib": _Reader(read_sndlib, _xml("network") + r"|\A\s*\?SNDlib|(?m:^NODES \($)"),
    "graphml": _Reader(read_graphml, r"\A\s*<(\?xml|graphml|!--|(?i:!doctype|html))", ".graphml"),
    "matrix_market": _Reader(read_matrix_market, r"(?i)\A\s*%+ ?MatrixMarket\s+matrix", ".mtx"),
    "json": _Reader(read_json, r'\A\s*(\{\s*"|\[\s*[\[{(])'),
    "pajek": _Reader(read_pajek, r"(?im)^[ \t]*\*vertices[ \t]+\d"),
    "gml": _Reader(read_gml, r'(?m)(^|")[ \t]*graph\s*\[', ".gml"),
    "dimacs": _Reader(read_dimacs, r"(?m)^p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+[ \t]*$"),
    "leda": _Reader(read_leda, r"(?m)^LEDA\.GRAPH"),
    "tgf": _Reader(read_tgf, suffix=".tgf", fits=is_tgf),
    "lgl": _Reader(read_lgl, suffix=".lgl", fits=is_lgl),
    "metis": _Reader(read_metis, fits=is_metis),
    "sif": _Reader(read_sif, fits=is_sif),
    "adjacency_list": _Reader(read_adjacency_list, fits=is_adjacency_list, options=("header",)),
    "edge_index": _Reader(read_edge_index, fits=is_edge_index),
    "adjacency": _Reader(read_adjacency, fits=is_adjacency, options=("header",)),
    # What is left is read as edges, and refused at any sign that it is something else.
    "edges": _Reader(read_edges, KONECT.pattern, options=("header", "columns")),
}
# These formats are refused by name, since they would be misread as edge lists with odd names.
_FOREIGN = {
    "DOT": r'(?im)^[ \t]*(strict\s+)?(di)?graph\b[ \t]*("[^"\n]*"|[\w.]*)\s*\{(?![\'}])',
    "graph6 or sparse6": r"\A>>(di)?(graph|sparse)6<<|\A[:&]?[?-~]*[?@^`{|}~][?-~]*\s*\Z",
    "UCINET's DL": r"(?i)\A\s*dl[\s,]+n[rcm]?\s*=?\s*\d",
    "Gephi's GDF": r"(?i)\Anodedef>",
    "Tulip's TLP": r"\A\s*\(tlp\b",
    "TSPLIB": r"(?m)^(NODE_COORD|EDGE_WEIGHT|EDGE_DATA)_SECTION",
    "a MATPOWER case": r"(?m)^mpc\.branch\s*=",
    "a drawing by networkx": r"\A\s*([╙╟]──|\+-- |\\documentclass|\\begin\{)",
}


def detect_format(source: GraphSource) -> str:
    """Returns the key in `FORMATS` that the signature, the suffix or the structure indicates."""
    is_markup = source.head.lstrip().startswith(("<", '{"'))  # which may quote any other format
    for name, pattern in _FOREIGN.items():
        if not is_markup and re.search(pattern, source.head):
            raise InputError(
                f"looks like {name}, which is not read: save it as an edge list or GraphML, "
                "or set graph.format=edges if it is one"
            )
    for name, format in FORMATS.items():
        if format.signature and re.search(format.signature, source.head):
            return name
    for name, format in FORMATS.items():
        if source.suffix == format.suffix:
            return name
    if source.columns:
        return "edges"
    fitting = (name for name, format in FORMATS.items() if format.fits and format.fits(source))
    return next(fitting, "edges")
