"""Parses the common case of LIBSVM, a numeric label and index:value pairs, with array operations.

Any other file is left to the slower parser, which goes line by line and can name a faulty line.
"""

import re
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxcd import limits
from jaxcd.io.text import blocks

_PLAIN = b"0123456789+-.eE: \t\n"
_BLOCK = 2**18  # its temporaries stay in cache
_LONGEST_NUMBER, _LONGEST_WHOLE = 40, 9


class LibsvmRows(NamedTuple):
    """A block of rows: each row's line, label and number of pairs, and then all the pairs."""

    lines: np.ndarray
    labels: np.ndarray
    counts: np.ndarray
    indices: np.ndarray
    values: np.ndarray


def parse_vectorized(text: str) -> list[LibsvmRows] | None:
    """Returns the rows in blocks, or None if some line needs the slower parser."""
    parsed, line = [], 1
    for block in blocks(text, _BLOCK):
        content = (re.sub("#.*", "", block) if "#" in block else block).encode()
        rows = None if content.translate(None, _PLAIN) else _parse(content, line)
        if rows is None:
            return None
        parsed.append(rows)
        line += content.count(b"\n") + 1
    return parsed


def _parse(content: bytes, first_line: int) -> LibsvmRows | None:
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
    return LibsvmRows(first_line + filled, targets, counts, columns, values)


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
