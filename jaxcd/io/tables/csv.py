"""Reads CSV, TSV and other delimited tables."""

import csv
import io
import itertools
import re
from array import array
from collections import Counter
from typing import NamedTuple

import numpy as np

from jaxcd import limits
from jaxcd.errors import InputError
from jaxcd.io import delimited
from jaxcd.io.cells import MISSING, is_blank, is_number, resembles_number, to_number
from jaxcd.io.delimited import COMMENTS, Record
from jaxcd.io.messages import Notes, counted, parsing, quoted
from jaxcd.io.tables.columns import ColumnSelection, TableOptions
from jaxcd.io.tables.csv_header import has_words_over_numbers, starts_with_header
from jaxcd.io.tables.frames import from_frame
from jaxcd.io.tables.table import TableData
from jaxcd.io.text import HEAD

DECIMAL_MARKS = {"point": ".", "comma": ","}

# Decoded text never holds these, so they can separate fields and rows for pandas with no quoting.
_FIELD_END, _ROW_END = "\x1f", "\x1e"
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|mean|average):?")


class _TableLayout(NamedTuple):
    """How a table is written.

    `names` are empty if there is no header. `decimal` is None if the first rows do not show it.
    """

    separator: str
    first_line: int
    names: list[str]
    decimal: str | None


def read_csv(text: str, options: TableOptions, notes: Notes) -> TableData:
    import pandas as pd

    layout = _find_layout(text, options, notes)
    columns = ColumnSelection(layout.names, options, notes)
    content, lines = _checked_rows(text, layout, notes)
    nodes = set() if columns.node is None else {columns.node}
    with parsing("CSV", "mend it, or export it again"):
        cells = pd.read_csv(
            content,
            sep=_FIELD_END,
            lineterminator=_ROW_END,
            quoting=csv.QUOTE_NONE,
            header=None,
            decimal=layout.decimal or ".",
            dtype=dict.fromkeys(columns.categorical | nodes, object) or None,
            na_values=dict.fromkeys(set(range(len(layout.names))) - nodes, MISSING),
            keep_default_na=False,
            skip_blank_lines=False,
            low_memory=False,  # or a column could be numbers in one chunk and text in the next
        )
    del content
    return from_frame(cells, columns, lines, layout.decimal)


def _checked_rows(text: str, layout: _TableLayout, notes: Notes) -> tuple[io.BytesIO, np.ndarray]:
    """Returns the rows, rewritten for pandas, and their lines.

    pandas alone would pad short rows and lose the lines.
    """
    separator, width = layout.separator, len(layout.names)
    limits.require_within(width, limits.COLUMNS, "columns", "save the data as LIBSVM or .npz")
    content, lines = io.BytesIO(), array("i")
    ambiguous: list[int] = []
    most_rows, last = limits.VALUES // width, ""
    for number, fields in delimited.records(text, separator):
        if number < layout.first_line:
            continue
        fits = len(fields) == width or (len(fields) > width and not "".join(fields[width:]).strip())
        if fields[0].startswith(COMMENTS) and (not fits or _has_lone_mark(fields, separator)):
            is_attached = bool(fields[0][1:2].strip())
            if (fits or is_attached) and any(is_number(field.strip()) for field in fields[1:]):
                ambiguous.append(number)
            continue
        if not fits:
            raise InputError(
                f"line {number} has {counted(len(fields), 'field')} and the table has {width}: "
                "mend or remove it, and quote any text that holds the separator"
            )
        content.write((_FIELD_END.join(fields[:width]) + _ROW_END).encode())
        lines.append(number)
        last = fields[0]
        if len(lines) > most_rows:
            limits.require_within(len(lines) * width, limits.VALUES, "values", "use fewer rows")
    if ambiguous:
        count = counted(len(ambiguous), "comment")
        notes.append(f"skipped {count} with numbers, as a row has, first at line {ambiguous[0]}")
    if _TOTAL.fullmatch(label := last.strip()):
        notes.append(f"read line {lines[-1]}, {quoted(label)}, as a row; remove it if it is none")
    content.seek(0)
    return content, np.frombuffer(lines, np.intc)


def _find_layout(text: str, options: TableOptions, notes: Notes) -> _TableLayout:
    """Finds where a table starts, what its columns are called, and which decimal mark it uses."""
    # Every line may start as a comment does.
    first_lines = delimited.sample_lines(text) or text[:HEAD].strip().split("\n")
    separator = delimited.find_separator(first_lines)
    sample = delimited.sample_records(delimited.records(text, separator))
    comments = _leading_comments(sample, separator)
    sample = [row for row in sample[len(comments) :] if not _has_lone_mark(row[1], separator)]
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
    if above and options.header is not False and not has_words_over_numbers(sample):
        names = above
        (titles or comments).pop()
    elif options.header or (options.header is None and starts_with_header(sample, notes)):
        (number, fields), *sample = sample
        if len(fields) < width or any(fields[width:]):
            raise InputError(f"line {number} does not name {width} columns: name each one")
        names = fields[:width]
    elif options.header is None and titles and (count := sum(map(bool, titles[-1][1]))) > 1:
        raise InputError(
            f"line {titles[-1][0]} has {count} fields and the rows have {width}: quote any number "
            "with a comma, or set data.header=false if that line is a title"
        )
    if not sample:
        raise InputError("the table has a header and no rows: add them")
    if titles:
        notes.append(delimited.skipped_note(titles))
    decimal = DECIMAL_MARKS.get(options.decimal or "") or _decimal_mark(sample, separator)
    return _TableLayout(separator, sample[0][0], names, decimal)


def _has_lone_mark(fields: list[str], separator: str) -> bool:
    """Returns whether a lone # or % starts the line, which makes it a comment at any width."""
    return separator == delimited.WHITESPACE and fields[0] in COMMENTS


def _leading_comments(sample: list[Record], separator: str) -> list[Record]:
    """Returns the comments at the top, but not `#ff0000,1,2` above rows that start with text."""
    comments = list(itertools.takewhile(lambda row: _is_comment(row, separator), sample))
    if not comments:
        return []
    below = sample[len(comments) :]
    if below and (resembles_number(below[0][1][0]) or has_words_over_numbers(below)):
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
