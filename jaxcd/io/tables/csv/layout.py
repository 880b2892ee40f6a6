"""Finds where a table starts, what its columns are called, and which decimal mark it uses."""

import itertools
from collections import Counter
from typing import NamedTuple

from jaxcd.errors import InputError
from jaxcd.io import delimited
from jaxcd.io.cells import is_blank, is_number, resembles_number, to_number
from jaxcd.io.delimited import COMMENTS, Record
from jaxcd.io.messages import Notes, quoted
from jaxcd.io.tables.csv.numeric_headers import HeaderEvidence, numeric_header_evidence
from jaxcd.io.text import HEAD


class TableLayout(NamedTuple):
    """How a table is written.

    `names` are empty if there is no header. `decimal` is None if the first rows do not show it.
    """

    separator: str
    first_line: int
    names: list[str]
    decimal: str | None


def find_table_layout(
    text: str, header: bool | None, decimal: str | None, notes: Notes
) -> TableLayout:
    # Every line may start as a comment does.
    first_lines = delimited.sample_lines(text) or text[:HEAD].strip().split("\n")
    separator = delimited.find_separator(first_lines)
    sample = delimited.sample_records(delimited.records(text, separator))
    comments = _leading_comments(sample, separator)
    sample = [row for row in sample[len(comments) :] if not has_lone_mark(row[1], separator)]
    width = _width(sample)
    if width < 2:
        raise InputError(
            "found no rows of features and a target: give a table separated by commas, "
            "semicolons or tabs, or LIBSVM lines such as '1 3:0.5'"
        )
    titles = list(itertools.takewhile(lambda row: _is_title(row, width), sample[:-1]))
    sample = sample[len(titles) :]
    names = [""] * width
    # With commas, a field too many is likelier a decimal comma, unless it is quoted as R does.
    may_label_rows = separator != "," or all(line.startswith('"') for line in first_lines)
    above = _header_above(comments, titles, width, may_label_rows)
    if above and header is not False and not _has_words_over_numbers(sample):
        names = above
        (titles or comments).pop()
    elif header or (header is None and _starts_with_header(sample, notes)):
        (number, fields), *sample = sample
        if len(fields) < width or any(fields[width:]):
            raise InputError(f"line {number} does not name {width} columns: name each one")
        names = fields[:width]
    elif header is None and titles and (count := sum(map(bool, titles[-1][1]))) > 1:
        raise InputError(
            f"line {titles[-1][0]} has {count} fields and the rows have {width}: quote any number "
            "with a comma, or set data.header=false if that line is a title"
        )
    if not sample:
        raise InputError("the table has a header and no rows: add them")
    if titles:
        notes.append(delimited.skipped_note(titles))
    return TableLayout(separator, sample[0][0], names, decimal or _decimal_mark(sample, separator))


def has_lone_mark(fields: list[str], separator: str) -> bool:
    """Returns whether a lone # or % starts the line, which makes it a comment at any width."""
    return separator == delimited.WHITESPACE and fields[0] in COMMENTS


def _leading_comments(sample: list[Record], separator: str) -> list[Record]:
    """Returns the comments at the top, but not `#ff0000,1,2` above rows that start with text."""
    comments = list(itertools.takewhile(lambda row: _is_comment(row, separator), sample))
    if not comments:
        return []
    below = sample[len(comments) :]
    if below and (resembles_number(below[0][1][0]) or _has_words_over_numbers(below)):
        return comments

    def is_row(fields: list[str]) -> bool:
        is_whole = len(fields) == len(sample[-1][1]) and fields[0][1:2].strip() != ""
        return is_whole and any(map(is_number, fields[1:]))

    return list(itertools.takewhile(lambda row: not is_row(row[1]), comments))


def _is_comment(record: Record, separator: str) -> bool:
    first = record[1][0]
    is_cell = is_blank(first) or (first in COMMENTS and separator != delimited.WHITESPACE)
    return first.startswith(COMMENTS) and not is_cell


def _width(sample: list[Record]) -> int:
    """Returns the commonest number of fields, less any empty columns at the end."""
    counts = Counter(len(fields) for _, fields in sample)
    width = max(counts, key=lambda width: (width > 1, counts[width]), default=0)
    while width and not any(len(fields) >= width and fields[width - 1] for _, fields in sample):
        width -= 1
    return width


def _is_title(record: Record, width: int) -> bool:
    """Returns whether a record is a title, which spreadsheets may pad to the table's width."""
    fields = record[1]
    filled = [field for field in fields if field]
    if resembles_number(filled[0]):
        return False
    if len(fields) < width:
        return True
    if len(filled) == 1:
        return bool(fields[0]) or width > 2
    return 2 * len(filled) <= width and not any(fields[2:]) and not is_number(filled[1])


def _header_above(
    comments: list[Record], titles: list[Record], width: int, may_label_rows: bool
) -> list[str] | None:
    """Returns a header that is a comment, as from NumPy, or that omits the row names, as from R."""
    if titles:
        fields = titles[-1][1]
        is_short = len(fields) == width - 1 > 1 and all(fields) and may_label_rows
        return ["", *fields] if is_short else None
    if comments:
        first, *others = comments[-1][1]
        fields = [field for field in (first.lstrip("#% "), *others) if field]
        return fields if len(fields) == width else None
    return None


def _columns(sample: list[Record]) -> list[tuple[str, list[str], bool]]:
    """Returns each column's top cell, the cells below it, and whether most of those are numbers."""
    columns = []
    for top, *below in itertools.zip_longest(*(fields for _, fields in sample), fillvalue=""):
        cells = [cell for cell in below if not is_blank(cell)]
        columns.append((top, cells, 2 * sum(map(resembles_number, cells)) >= max(1, len(cells))))
    return columns


def _has_words_over_numbers(sample: list[Record]) -> bool:
    return any(
        is_numeric and not is_blank(top) and not resembles_number(top)
        for top, _, is_numeric in _columns(sample)
    )


def _starts_with_header(sample: list[Record], notes: Notes) -> bool:
    number, fields = sample[0]
    numbers = [field for field in fields if resembles_number(field)]
    counts_up = len(numbers) > 1 and numbers == list(map(str, range(len(numbers))))
    if _has_words_over_numbers(sample):
        if numbers and not counts_up:
            notes.append(f"read line {number} as the header; if it is data, set data.header=false")
        return True
    numeric, words = [], []
    for top, cells, _ in _columns(sample):
        if resembles_number(top):
            numeric.append((top, cells))
        elif not is_blank(top):
            words.append((top, cells))
    if any(top in cells for top, cells in words):
        if numbers:
            return False
        notes.append(f"read line {number} as data; if it is the header, set data.header=true")
        return False
    if not numbers or (counts_up and not fields[0]):
        return True
    if counts_up and (len(numbers) > 2 or words):
        raise InputError(
            f"line {number} could number the columns or be data: set data.header=true or false"
        )
    evidence = numeric_header_evidence(numeric)
    labels = [row[0] for _, row in sample[1:]]
    has_row_labels = not fields[0] and len({"", *labels}) > len(labels) > 1
    if has_row_labels and evidence >= HeaderEvidence.ORDERED:
        notes.append(f"read line {number} as the header; if it is data, set data.header=false")
        return True
    if evidence == HeaderEvidence.STRONG:
        raise InputError(
            f"line {number} could name the columns or be data: set data.header=true or false"
        )
    if words or evidence == HeaderEvidence.SOME:
        notes.append(f"read line {number} as data; if it is the header, set data.header=true")
    return False


def _decimal_mark(sample: list[Record], separator: str) -> str | None:
    """Returns the decimal mark that most numbers show. A number such as 1,234 shows neither."""
    votes: Counter[str] = Counter()
    ambiguous = None
    for number, fields in sample:
        for field in fields:
            if "," in field or "." in field:
                marks = [mark for mark in ".," if to_number(field, mark) is not None]
                if len(marks) == 1:
                    votes[marks[0]] += 1
                # Semicolons are the sign of a locale in which 1.234 is a thousand and more.
                elif marks and ("," in field or separator == ";"):
                    ambiguous = ambiguous or (number, field)
    if votes:
        return votes.most_common(1)[0][0]
    if ambiguous:
        raise InputError(
            f"line {ambiguous[0]} has {quoted(ambiguous[1])}, whose mark could be for decimals or "
            "for thousands: set data.decimal=point or data.decimal=comma"
        )
    return None
