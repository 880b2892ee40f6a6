"""The table of text formats, each with the evidence that recognises it."""

import re
from collections.abc import Callable
from typing import NamedTuple

from jaxcd.errors import InputError
from jaxcd.graphs.formats.dimacs import read_dimacs
from jaxcd.graphs.formats.edge_index import is_edge_index, read_edge_index
from jaxcd.graphs.formats.edge_lists import KONECT, read_edges
from jaxcd.graphs.formats.gexf import read_gexf
from jaxcd.graphs.formats.gml import read_gml
from jaxcd.graphs.formats.graphml import read_graphml
from jaxcd.graphs.formats.leda import read_leda
from jaxcd.graphs.formats.lgl import is_lgl, read_lgl
from jaxcd.graphs.formats.listing import Listing
from jaxcd.graphs.formats.matrices import read_matrix_market
from jaxcd.graphs.formats.metis import is_metis, read_metis
from jaxcd.graphs.formats.neighbours import is_adjacency_list, is_sif, read_adjacency_list, read_sif
from jaxcd.graphs.formats.node_link import read_json
from jaxcd.graphs.formats.pajek import read_pajek
from jaxcd.graphs.formats.sndlib import read_sndlib
from jaxcd.graphs.formats.source import Source
from jaxcd.graphs.formats.squares import is_adjacency, read_adjacency
from jaxcd.graphs.formats.tgf import is_tgf, read_tgf


class Format(NamedTuple):
    """A reader, and three kinds of evidence for it, from the strongest.

    Attributes:
        read: The reader.
        signature: A pattern in the start of the file.
        suffixes: Extensions that no other format uses.
        fits: Whether the lines have its structure. It may refuse a file that two formats fit.
        options: Which of `header` and `columns` apply.
    """

    read: Callable[[Source], Listing]
    signature: str | None = None
    suffixes: tuple[str, ...] = ()
    fits: Callable[[Source], bool] | None = None
    options: tuple[str, ...] = ()


def _xml(root: str) -> str:
    return rf"(?s)\A(?:\s|<\?.*?\?>|<!--.*?-->|<!(?:[^>\[]|\[.*?\])*+>)*+<(\w+:)?{root}[\s>]"


# Of formats with equal evidence, the earlier wins.
FORMATS = {
    "gexf": Format(read_gexf, _xml("gexf"), (".gexf",)),
    "sndlib": Format(read_sndlib, _xml("network") + r"|\A\s*\?SNDlib|(?m:^NODES \($)"),
    "graphml": Format(read_graphml, r"\A\s*<(\?xml|graphml|!--|(?i:!doctype|html))", (".graphml",)),
    "matrix_market": Format(read_matrix_market, r"(?i)\A\s*%+ ?MatrixMarket\s+matrix", (".mtx",)),
    "json": Format(read_json, r'\A\s*(\{\s*"|\[\s*[\[{(])'),
    "pajek": Format(read_pajek, r"(?im)^[ \t]*\*vertices[ \t]+\d"),
    "gml": Format(read_gml, r'(?m)(^|")[ \t]*graph\s*\[', (".gml",)),
    "dimacs": Format(read_dimacs, r"(?m)^p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+[ \t]*$"),
    "leda": Format(read_leda, r"(?m)^LEDA\.GRAPH"),
    "tgf": Format(read_tgf, suffixes=(".tgf",), fits=is_tgf),
    "lgl": Format(read_lgl, suffixes=(".lgl",), fits=is_lgl),
    "metis": Format(read_metis, fits=is_metis),
    "sif": Format(read_sif, fits=is_sif),
    "adjacency_list": Format(read_adjacency_list, fits=is_adjacency_list, options=("header",)),
    "edge_index": Format(read_edge_index, fits=is_edge_index),
    "adjacency": Format(read_adjacency, fits=is_adjacency, options=("header",)),
    # What is left is read as edges, and refused at any sign that it is something else.
    "edges": Format(read_edges, KONECT.pattern, options=("header", "columns")),
}
# These would pass for edge lists with odd names.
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


def recognise(source: Source) -> str:
    for name, pattern in _FOREIGN.items():
        if re.search(pattern, source.head) and not _is_markup(source):
            raise InputError(
                f"looks like {name}, which is not read: save it as an edge list or GraphML, "
                "or set graph.format=edges if it is one"
            )
    for name, format in FORMATS.items():
        if format.signature and re.search(format.signature, source.head):
            return name
    for name, format in FORMATS.items():
        if source.suffix in format.suffixes:
            return name
    if source.columns:
        return "edges"
    return next(
        (name for name, each in FORMATS.items() if each.fits and each.fits(source)), "edges"
    )


def _is_markup(source: Source) -> bool:
    """Its text may quote any other format."""
    return source.head.lstrip().startswith(("<", '{"'))
