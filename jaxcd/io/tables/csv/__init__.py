"""Reads CSV, TSV and other delimited tables."""

import csv
import io
import re
from array import array
from typing import TYPE_CHECKING

import numpy as np

from jaxcd import limits
from jaxcd.errors import InputError
from jaxcd.io import delimited
from jaxcd.io.cells import MISSING, is_number
from jaxcd.io.delimited import COMMENTS
from jaxcd.io.messages import Notes, counted, parsing, quoted
from jaxcd.io.tables.columns import ColumnSelection, TableOptions, select_columns
from jaxcd.io.tables.csv.layout import TableLayout, find_table_layout, has_lone_mark
from jaxcd.io.tables.frames import from_frame
from jaxcd.io.tables.table import TableData

if TYPE_CHECKING:
    import pandas as pd

DECIMAL_MARKS = {"point": ".", "comma": ","}

# Decoded text never holds these, so they can part fields and rows for pandas with no quoting.
_FIELD_END, _ROW_END = "\x1f", "\x1e"
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|mean|average):?")


def read_csv(text: str, options: TableOptions, notes: Notes) -> TableData:
    decimal = DECIMAL_MARKS.get(options.decimal or "")
    layout = find_table_layout(text, options.header, decimal, notes)
    columns = select_columns(layout.names, options, notes)
    cells, lines = _parse(text, layout, columns, notes)
    return from_frame(cells, columns, options, notes, lines, layout.decimal)


def _parse(
    text: str, layout: TableLayout, columns: ColumnSelection, notes: Notes
) -> tuple["pd.DataFrame", np.ndarray]:
    """Returns the cells and their lines. pandas alone would pad short rows and lose the lines."""
    import pandas as pd

    width = len(layout.names)
    limits.require_within(width, limits.COLUMNS, "columns", "save the data as LIBSVM or .npz")
    content, lines = io.BytesIO(), array("i")
    ambiguous: list[int] = []
    most_rows, last = limits.VALUES // width, ""
    for number, fields in delimited.records(text, layout.separator):
        if number < layout.first_line:
            continue
        fits = len(fields) == width or (len(fields) > width and not "".join(fields[width:]).strip())
        if fields[0].startswith(COMMENTS) and (not fits or has_lone_mark(fields, layout.separator)):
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
    as_written = columns.categorical | ({columns.node} if columns.node is not None else set())
    with parsing("CSV", "mend it, or export it again"):
        frame = pd.read_csv(
            content,
            sep=_FIELD_END,
            lineterminator=_ROW_END,
            quoting=csv.QUOTE_NONE,
            header=None,
            decimal=layout.decimal or ".",
            dtype=dict.fromkeys(as_written, object) or None,
            na_values={place: MISSING for place in range(width) if place != columns.node},
            keep_default_na=False,
            skip_blank_lines=False,
            low_memory=False,  # or a column could be numbers in one chunk and text in the next
        )
    return frame, np.frombuffer(lines, np.intc)
