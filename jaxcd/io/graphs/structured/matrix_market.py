"""Reads an adjacency matrix in the Matrix Market format."""

import io
import re

from jaxcd import limits
from jaxcd.errors import InputError
from jaxcd.io.graphs.edges import EdgeList, matrix_edges, require_size
from jaxcd.io.graphs.source import GraphSource
from jaxcd.io.messages import parsing, quoted
from jaxcd.io.text import HEAD, line_at, lines

_BANNER = re.compile(r"\s*%+ ?MatrixMarket", re.IGNORECASE)
_STRAY = re.compile(r"\n[ \t]*+(?!%)[-+.0-9eE \t]*+[^\n]+")
_COMMENTED_SIZES = re.compile(r"\n%[ \t]*(\d{1,18})[ \t]+\1[ \t]+(\d{1,18})[ \t]*(?=\n\s*\d)")


def read_matrix_market(source: GraphSource) -> EdgeList:
    from scipy import io as scipy_io

    text = _with_sizes(source.text)
    if not (banner := _BANNER.match(text)):
        raise InputError(
            "line 1 is not a Matrix Market banner: add '%%MatrixMarket matrix coordinate pattern "
            "general', or set graph.format=edges if there is no line of sizes"
        )
    # SciPy reads 0,5 as 0.
    if stray := _STRAY.search(text, banner.end()):
        raise InputError(
            f"line {line_at(text, stray.end())} has {quoted(stray[0].strip())}: "
            "write plain numbers, with spaces between them"
        )
    # Network Repository writes the banner with a single %.
    content = f"%%MatrixMarket{text[banner.end() :]}\n".encode()
    with parsing("Matrix Market", "mend it, or download it again"):
        rows, columns, entries, layout, _, _ = scipy_io.mminfo(io.BytesIO(content))
        if rows != columns:
            raise InputError(f"the matrix is {rows} x {columns}: give a square adjacency matrix")
        require_size(rows, entries if layout == "coordinate" else 0)
        limits.require_within(entries, limits.VALUES, "entries", "save it in coordinate form")
        if entries > 2 * len(content):
            raise InputError(f"promises {entries:,} entries and holds fewer: it may be cut short")
        matrix = scipy_io.mmread(io.BytesIO(content), spmatrix=False)
    return matrix_edges(matrix, range(1, rows + 1), source.notes)


def _with_sizes(text: str) -> str:
    """Uncomments the line of sizes, which some files of Network Repository have as a comment."""
    if sizes := _COMMENTED_SIZES.search(text, 0, HEAD):
        rows = sum(bool(line.strip()) and "%" not in line for line in lines(text))
        if rows == int(sizes[2]):
            return f"{text[: sizes.start()]}\n{text[sizes.start() + 2 :]}"
    return text
