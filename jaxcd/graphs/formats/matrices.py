"""Adjacency matrices: their entries as edges, and Matrix Market."""

import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcd import limits
from jaxcd.errors import InputError
from jaxcd.files.reading import parsing, quoted
from jaxcd.files.text import line_at, lines
from jaxcd.graphs.formats.listing import IGNORED_DIRECTIONS, Listing, require_size
from jaxcd.graphs.formats.source import Source

_BANNER = re.compile(r"\s*%+ ?MatrixMarket", re.IGNORECASE)
_STRAY = re.compile(r"\n[ \t]*+(?!%)[-+.0-9eE \t]*+[^\n]+")
_COMMENTED_SIZES = re.compile(r"\n%[ \t]*(\d{1,18})[ \t]+\1[ \t]+(\d{1,18})[ \t]*(?=\n\s*\d)")


def list_entries(matrix: Any, names: Sequence[Any], source: Source) -> Listing:
    """The nonzero entries, as arcs from row to column. Of a symmetric matrix, one triangle."""
    from scipy import sparse

    entries = sparse.coo_array(matrix)
    entries.eliminate_zeros()
    require_size(len(names), entries.nnz // 2)
    if not np.isfinite(entries.data).all():
        raise InputError("the matrix holds NaN or infinite values: write 0 for no edge")
    weights = abs(entries.data) if entries.dtype.kind == "c" else entries.data
    listing = Listing(np.stack(entries.coords, axis=1), names, weights.astype(float)).folded()
    require_size(len(names), len(listing.pairs))
    rows, columns = listing.pairs.T
    if (rows < columns).any() and (rows > columns).any():
        source.notes.append(IGNORED_DIRECTIONS)
    if source.delays:
        source.delays.take(listing.weights)
    return listing


def read_matrix_market(source: Source) -> Listing:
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
    return list_entries(matrix, range(1, rows + 1), source)


def _with_sizes(text: str) -> str:
    """Network Repository has files whose line of sizes is the last comment."""
    if sizes := _COMMENTED_SIZES.search(text, 0, 2**16):
        rows = sum(bool(line.strip()) and "%" not in line for line in lines(text))
        if rows == int(sizes[2]):
            return f"{text[: sizes.start()]}\n{text[sizes.start() + 2 :]}"
    return text
