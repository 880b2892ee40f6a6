"""Detects the separator of delimited text, and splits its lines into fields."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from jaxcd.errors import InputError
from jaxcd.io.cells import is_number
from jaxcd.io.messages import quoted
from jaxcd.io.text import lines

# The line that a record starts on, and its fields, which may have spaces around them.
Record = tuple[int, list[str]]
WHITESPACE = " "
COMMENTS = ("#", "%")
_Item = TypeVar("_Item")

# A comma comes last, as it may be the decimal mark beside any of the others.
_SEPARATORS = "\t;|,"
_HINT = re.compile(r'"?sep=(.)"?[,;]*\n', re.IGNORECASE)  # Excel's first line
_SAMPLE_LINES, _SAMPLE_CHARACTERS, _MIN_LINES = 500, 2**18, 8


def sample_lines(text: str) -> list[str]:
    """Returns the first lines that are neither blank nor comments."""
    filled = filter(str.strip, lines(text))
    return list(_sample((line for line in filled if not line.lstrip().startswith(COMMENTS)), len))


def sample_records(source: Iterable[Record]) -> list[Record]:
    """Returns the first records, with their fields trimmed."""
    sample = _sample(source, lambda record: sum(map(len, record[1])) + len(record[1]))
    return [(number, [field.strip() for field in fields]) for number, fields in sample]


def find_separator(sample: list[str]) -> str:
    """Returns the separator that splits the most lines into equally many fields."""
    if sample and (hint := _HINT.match(sample[0] + "\n")):
        return hint[1]
    unquoted = [re.sub(r'"[^"]*"', "_", line) for line in sample]

    def agreeing(separator: str) -> int:
        counts = Counter(line.count(separator) for line in unquoted if separator in line)
        return max(counts.values(), default=0)

    common = [s for s in _SEPARATORS if 2 * sum(s in line for line in unquoted) >= len(sample)]
    separator = max(common, key=agreeing, default=WHITESPACE)
    return WHITESPACE if separator == "\t" and _mixes_whitespace(unquoted) else separator


def records(text: str, separator: str, comments: tuple[str, ...] = ()) -> Iterator[Record]:
    """Yields each record that is neither empty nor a comment. A quoted field may span lines."""
    numbered = enumerate(lines(text), start=1)
    if _HINT.match(text):
        next(numbered)
    split_at = None if separator == WHITESPACE else separator
    width = 0
    for number, line in numbered:
        if line.lstrip().startswith(comments):
            continue
        if '"' in line:
            fields = _split_quoted(line, number, numbered, separator, width)
        else:
            fields = line.split(split_at)
        if fields and (fields[0].strip() or any(map(str.strip, fields))):
            width = len(fields)
            yield number, fields


def skipped_note(titles: list[Record]) -> str:
    """Returns the notice that title lines above the content were skipped."""
    (first, fields), last = titles[0], titles[-1][0]
    where = f"line {first}" if first == last else f"lines {first} to {last}"
    return f"skipped {where} as a heading ({quoted(' '.join(fields).strip())})"


def _sample(items: Iterable[_Item], length: Callable[[_Item], int]) -> Iterator[_Item]:
    """Yields the first lines or records, and fewer of them if they are long."""
    size = 0
    for count, item in enumerate(items, start=1):
        yield item
        size += length(item)
        if count >= _SAMPLE_LINES or (count >= _MIN_LINES and size > _SAMPLE_CHARACTERS):
            return


def _mixes_whitespace(sample: list[str]) -> bool:
    """Returns whether tabs and spaces together split the rows evenly, and tabs alone do not."""
    rows = [line for line in sample if any(map(is_number, line.split()))]
    if len({len(line.split()) for line in rows}) != 1:
        return False
    if len({line.count("\t") for line in rows}) > 1 and all(
        len(cell.split()) < 2 or _is_numbers(cell) for line in rows for cell in line.split("\t")
    ):
        return True
    return 2 * sum(any(map(_is_numbers, line.split("\t"))) for line in rows) > len(rows)


def _is_numbers(cell: str) -> bool:
    """Returns whether a cell holds several numbers, and not one with a space, such as 4 000."""
    words = cell.split()
    return len(words) > 1 and all(map(is_number, words)) and not is_number(cell.strip())


def _split_quoted(
    line: str, number: int, later: Iterator[tuple[int, str]], separator: str, width: int
) -> list[str]:
    """Splits a line that holds quotes, and takes lines from `later` while a quote is open.

    `width` is the number of fields in the previous record.
    """
    spanned = [line]

    def source() -> Iterator[str]:
        yield line.replace("\t", " ").strip() if separator == WHITESPACE else line
        for _, following in later:
            spanned.append(following)
            yield "\n" + following
        raise csv.Error

    try:
        fields = next(csv.reader(source(), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise InputError(f"line {number} opens a quote that is not closed: close it") from None
    if len(spanned) > 1:
        # Text that holds a line end cuts its row in two, and the halves are not both whole rows.
        split_at = None if separator == WHITESPACE else separator
        first, last = (len(spanned[end].split(split_at)) for end in (0, -1))
        if first == last == width > 1 or min(first, last) >= max(2, len(fields)):
            raise InputError(
                f"line {number} opens a quote that runs to line {number + len(spanned) - 1} and "
                "would merge those rows: remove it, or close it on its own line"
            )
    return fields
