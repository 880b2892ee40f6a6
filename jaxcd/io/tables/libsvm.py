"""Reads LIBSVM. scikit-learn refuses unsorted indices and text labels, and names no line."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from jaxcd import limits
from jaxcd.errors import InputError
from jaxcd.io.delimited import sample_lines
from jaxcd.io.messages import Notes, quoted
from jaxcd.io.tables.libsvm_vectorized import LibsvmRows, parse_vectorized
from jaxcd.io.tables.table import TableData
from jaxcd.io.tables.text_column import TextColumn
from jaxcd.io.text import lines

_NUMBER = (
    r"[-+]?+(?:(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?+[0-9]++)?+|(?i:nan|inf(?:inity)?))"
)
_PAIRS = re.compile(rf"(?:[0-9]++:[ \t]*+{_NUMBER}(?:\s++|$))*+")
_PAIR = re.compile(r"[^\s:]*:[ \t]+[^\s:]+(?!\S)|\S+")
_QUERY = re.compile(r"qid:\S+\s*")
_START = re.compile(
    r"\s*(?:(?:[-+]?[\d.,]+(?:[eE][-+]?\d+)?|[^\W\d][^\s,;]*)\s+)?-?\w+:[^\s:]*(\s|$)"
)
_BLOCK = 2**14

# A line's number, its label, and its index:value pairs.
_Row = tuple[int, str, str]


def is_libsvm(text: str, suffix: str) -> bool:
    if suffix in (".libsvm", ".svm", ".svmlight"):
        return True
    sample = [line.partition("#")[0].split(maxsplit=1) for line in sample_lines(text)]
    featured = [parts for parts in sample if len(parts) == 2]
    if suffix in (".csv", ".tsv"):  # where 12:30 is likelier a time
        return bool(featured) and all(len(parts) == 2 and _is_row(parts) for parts in sample)
    if not featured:  # the first rows may all be without features
        return bool(re.search(r"(?m)^[^\s,;]+[ \t]+\d+: *[^\s:,;]+(\s|$)", text))
    return 2 * sum(bool(_START.match(" ".join(parts))) for parts in featured) >= len(featured)


def read_libsvm(text: str, notes: Notes) -> TableData:
    """Returns sparse features and labels. Indices count from 1, unless some row has index 0."""
    from scipy import sparse

    blocks = parse_vectorized(text) or list(_parse_lines(text, notes))
    if not any(len(block.values) for block in blocks):
        raise InputError("no row has a feature: write lines such as '1 3:0.5'")
    numbers, labels, counts, indices, values = map(np.concatenate, zip(*blocks, strict=True))
    del blocks
    indices -= (first := min(1, int(indices.min())))
    offsets = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    X = sparse.csr_array((values, indices, offsets), shape=(len(counts), int(indices.max()) + 1))
    X.sort_indices()
    if not X.has_canonical_format:
        owners = np.repeat(numbers, counts)
        repeated = (np.diff(X.indices) == 0) & (np.diff(owners) == 0)
        raise InputError(f"line {owners[repeated.argmax()]} repeats an index: give each once")
    if labels.dtype == float:
        return TableData(X, labels, numbers, first_index=first)
    cells = TextColumn.of(labels)
    y = cells.as_numbers(None, numbers, "the labels", hint="")
    if y is None:
        y = cells.merge_cases("the labels", "", notes).as_text()
    return TableData(X, y, numbers, first_index=first)


def _is_row(parts: list[str]) -> bool:
    return bool(_START.match(" ".join(parts)) and _PAIRS.fullmatch(parts[1]))


def _parse_lines(text: str, notes: Notes) -> Iterator[LibsvmRows]:
    rows = _rows(text, notes)
    while block := list(itertools.islice(rows, _BLOCK)):
        yield _parse(block)


def _rows(text: str, notes: Notes) -> Iterator[_Row]:
    has_queries = False
    for number, line in enumerate(lines(text), start=1):
        parts = line.partition("#")[0].split(maxsplit=1)
        if not parts:
            continue
        label, pairs = parts[0], parts[1] if len(parts) > 1 else ""
        if ":" in label or "," in label:
            raise InputError(f"line {number} starts with {quoted(label)}: start it with one label")
        if pairs.startswith("qid:"):
            pairs, has_queries = _QUERY.sub("", pairs, count=1), True
        if not _PAIRS.fullmatch(pairs):
            bad = next(pair for pair in _PAIR.findall(pairs) if not _PAIRS.fullmatch(pair))
            raise InputError(
                f"line {number} has {quoted(bad)} where LIBSVM has index:value: "
                "write pairs such as 3:0.5, or remove the line"
            )
        yield number, label, pairs
    if has_queries:
        notes.append("ignored the qid fields")


def _parse(block: list[_Row]) -> LibsvmRows:
    numbers, labels, pairs = zip(*block, strict=True)
    counts = np.array([row.count(":") for row in pairs])
    flat = np.array(" ".join(pairs).replace(":", " ").split(), float)
    indices, values = flat[::2], flat[1::2].copy()
    if (too_large := indices > limits.FEATURES).any():
        first = int(too_large.argmax())
        line = numbers[np.searchsorted(np.cumsum(counts), first, side="right")]
        raise InputError(
            f"line {line} has index {indices[first]:,.0f}, and the limit is {limits.FEATURES:,} "
            "features: number them from 1 without gaps"
        )
    shared: dict[str, str] = {}  # one string for each class, not for each row
    kept = np.array([shared.setdefault(label, label) for label in labels], object)
    return LibsvmRows(np.array(numbers), kept, counts, indices.astype(np.int32), values)
