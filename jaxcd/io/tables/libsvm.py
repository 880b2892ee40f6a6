"""Reads LIBSVM. scikit-learn refuses unsorted indices and text labels, and names no line.

The common case, a numeric label and index:value pairs, is parsed with array operations. Any other
file is left to a slower parser, which goes line by line and can name a faulty line.
"""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxcd import limits
from jaxcd.errors import InputError
from jaxcd.io.delimited import sample_lines
from jaxcd.io.messages import Notes, quoted
from jaxcd.io.tables.table import TableData
from jaxcd.io.tables.text_column import TextColumn
from jaxcd.io.text import blocks, lines

_NUMBER = (
    r"[-+]?+(?:(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?+[0-9]++)?+|(?i:nan|inf(?:inity)?))"
)
_PAIRS = re.compile(rf"(?:[0-9]++:[ \t]*+{_NUMBER}(?:\s++|$))*+")
_PAIR = re.compile(r"[^\s:]*:[ \t]+[^\s:]+(?!\S)|\S+")
_QUERY = re.compile(r"qid:\S+\s*")
_START = re.compile(
    r"\s*(?:(?:[-+]?[\d.,]+(?:[eE][-+]?\d+)?|[^\W\d][^\s,;]*)\s+)?-?\w+:[^\s:]*(\s|$)"
)
_BLOCK_LINES = 2**14
_PLAIN = b"0123456789+-.eE: \t\n"
_BLOCK_CHARACTERS = 2**18  # its temporaries stay in cache
_LONGEST_NUMBER, _LONGEST_WHOLE = 40, 9


class _RowBlock(NamedTuple):
    """A block of rows: each row's line, label and number of pairs, and then all the pairs."""

    lines: np.ndarray
    labels: np.ndarray
    counts: np.ndarray
    indices: np.ndarray
    values: np.ndarray


def is_libsvm(text: str, suffix: str) -> bool:
    if suffix in (".libsvm", ".svm", ".svmlight"):
        return True
    sample = [line.partition("#")[0].split(maxsplit=1) for line in sample_lines(text)]
    featured = [parts for parts in sample if len(parts) == 2]
    starts = [parts for parts in featured if _START.match(" ".join(parts))]
    if suffix in (".csv", ".tsv"):  # where 12:30 is likelier a time
        return 0 < len(starts) == len(sample) and all(_PAIRS.fullmatch(row[1]) for row in starts)
    if not featured:  # the first rows may all be without features
        return bool(re.search(r"(?m)^[^\s,;]+[ \t]+\d+: *[^\s:,;]+(\s|$)", text))
    return 2 * len(starts) >= len(featured)


def read_libsvm(text: str, notes: Notes) -> TableData:
    """Returns sparse features and labels. Indices count from 1, unless some row has index 0."""
    from scipy import sparse

    parsed = _parse_vectorized(text) or list(_parse_lines(text, notes))
    if not any(len(block.values) for block in parsed):
        raise InputError("no row has a feature: write lines such as '1 3:0.5'")
    numbers, labels, counts, indices, values = map(np.concatenate, zip(*parsed, strict=True))
    del parsed
    indices -= (first := min(1, int(indices.min())))
    offsets = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    X = sparse.csr_array((values, indices, offsets), shape=(len(counts), int(indices.max()) + 1))
    X.sort_indices()
    if not X.has_canonical_format:
        owners = np.repeat(numbers, counts)
        repeated = (np.diff(X.indices) == 0) & (np.diff(owners) == 0)
        raise InputError(f"line {owners[repeated.argmax()]} repeats an index: give each once")
    if labels.dtype != float:
        cells = TextColumn.of(labels)
        y = cells.as_numbers(None, numbers, "the labels", hint="")
        labels = cells.merge_cases("the labels", "", notes).as_text() if y is None else y
    return TableData(X, labels, numbers, first_index=first)


def _parse_lines(text: str, notes: Notes) -> Iterator[_RowBlock]:
    rows = _rows(text, notes)
    while block := list(itertools.islice(rows, _BLOCK_LINES)):
        numbers, labels, pairs = zip(*block, strict=True)
        counts = np.array([row.count(":") for row in pairs])
        flat = np.array(" ".join(pairs).replace(":", " ").split(), float)
        indices, values = flat[::2], flat[1::2].copy()
        if (too_large := indices > limits.FEATURES).any():
            first = int(too_large.argmax())
            line = numbers[np.searchsorted(np.cumsum(counts), first, side="right")]
            raise InputError(
                f"line {line} has index {indices[first]:,.0f}, and the limit is "
                f"{limits.FEATURES:,} features: number them from 1 without gaps"
            )
        shared: dict[str, str] = {}  # one string for each class, not for each row
        kept = np.array([shared.setdefault(label, label) for label in labels], object)
        yield _RowBlock(np.array(numbers), kept, counts, indices.astype(np.int32), values)


def _rows(text: str, notes: Notes) -> Iterator[tuple[int, str, str]]:
    """Yields each row's line, its label, and its index:value pairs."""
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


def _parse_vectorized(text: str) -> list[_RowBlock] | None:
    """Returns the rows in blocks, or None if some line needs the slower parser."""
    parsed, line = [], 1
    for block in blocks(text, _BLOCK_CHARACTERS):
        content = (re.sub("#.*", "", block) if "#" in block else block).encode()
        rows = None if content.translate(None, _PLAIN) else _parse_block(content, line)
        if rows is None:
            return None
        parsed.append(rows)
        line += content.count(b"\n") + 1
    return parsed


def _parse_block(content: bytes, first_line: int) -> _RowBlock | None:
    chars = np.frombuffer(b"\n" + content + b" " * _LONGEST_NUMBER, np.uint8)
    colons = chars == ord(":")
    in_word = (chars > ord(" ")) & ~colons
    starts, ends = (np.flatnonzero(in_word[1:] != in_word[:-1]) + 1).reshape(-1, 2).T

    # A label is the first word after a line's start. In a row of blank lines, the last is its own.
    firsts = np.searchsorted(starts, np.flatnonzero(chars == ord("\n")))
    filled = np.flatnonzero(np.diff(firsts, append=len(starts)))
    labels, indices = firsts[filled], np.flatnonzero(colons[ends])
    counts = np.diff(labels, append=len(starts)) // 2

    uses = np.zeros(len(starts) + 1, np.int8)
    for words in (labels, indices, indices + 1):
        uses[words] += 1
    if uses[-1] or (uses[:-1] != 1).any() or np.count_nonzero(colons) != len(indices):
        return None
    if (starts[indices + 1] != ends[indices] + 1).any():
        return None

    columns = _whole_numbers(chars, starts[indices], ends[indices])
    targets, values = (_numbers(chars, starts[at], ends[at]) for at in (labels, indices + 1))
    if columns is None or targets is None or values is None or (columns > limits.FEATURES).any():
        return None
    return _RowBlock(first_line + filled, targets, counts, columns, values)


def _whole_numbers(chars: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray | None:
    """Returns the words as integers, or None unless each word is just a few digits."""
    lengths, numbers = ends - starts, np.zeros(len(starts), np.int32)
    longest = lengths.max(initial=0)
    if longest > _LONGEST_WHOLE:
        return None
    for place in range(longest):
        digits = (chars[ends - 1 - place] - np.uint8(ord("0"))) * (place < lengths)
        if digits.max() > 9:
            return None
        numbers += digits * np.int32(10**place)
    return numbers


def _numbers(chars: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray | None:
    if (whole := _whole_numbers(chars, starts, ends)) is not None:
        return whole.astype(float)
    lengths = ends - starts
    longest = lengths.max()
    if longest > _LONGEST_NUMBER:
        return None
    words = sliding_window_view(chars, longest)[starts] * (np.arange(longest) < lengths[:, None])
    try:
        with np.errstate(over="ignore"):
            return words.view(f"S{longest}")[:, 0].astype(float)
    except ValueError:
        return None
