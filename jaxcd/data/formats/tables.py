"""CSV, TSV and other delimited tables."""

import csv
import io
import re
from array import array
from typing import Any

import numpy as np

from jaxcd import limits
from jaxcd.data.formats.frames import Frame, read_frame
from jaxcd.data.formats.layout import Layout, find_layout, is_remark
from jaxcd.data.formats.raw import Raw
from jaxcd.data.formats.roles import Roles, TableOptions, assign_roles
from jaxcd.errors import InputError
from jaxcd.files import delimited
from jaxcd.files.delimited import COMMENTS
from jaxcd.files.numbers import MISSING, is_number
from jaxcd.files.reading import Notes, counted, parsing, quoted

DECIMAL_MARKS = {"point": ".", "comma": ","}

# Decoded text never holds these, so they can part fields and rows for pandas with no quoting.
_FIELD_END, _ROW_END = "\x1f", "\x1e"
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|mean|average):?")


def read_table(text: str, options: TableOptions, notes: Notes) -> Raw:
    layout = find_layout(text, options.header, DECIMAL_MARKS.get(options.decimal or ""), notes)
    roles = assign_roles(layout.names, options, notes)
    cells, lines = _parse(text, layout, roles, notes)
    return read_frame(Frame(cells, lines, layout.decimal), roles, options, notes)


def _parse(text: str, layout: Layout, roles: Roles, notes: Notes) -> tuple[Any, np.ndarray]:
    """The cells, and each row's line. pandas alone would pad short rows and lose the lines."""
    import pandas as pd

    width = len(layout.names)
    limits.require_within(width, limits.COLUMNS, "columns", "save the data as LIBSVM or .npz")
    content, lines = io.BytesIO(), array("i")
    doubtful: list[int] = []
    most_rows, last = limits.VALUES // width, ""
    for number, fields in delimited.records(text, layout.separator):
        if number < layout.first_line:
            continue
        fits = len(fields) == width or (len(fields) > width and not "".join(fields[width:]).strip())
        if fields[0].startswith(COMMENTS) and (not fits or is_remark(fields, layout.separator)):
            is_attached = bool(fields[0][1:2].strip())
            if (fits or is_attached) and any(is_number(field.strip()) for field in fields[1:]):
                doubtful.append(number)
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
    if doubtful:
        count = counted(len(doubtful), "comment")
        notes.append(f"skipped {count} with numbers, as a row has, first at line {doubtful[0]}")
    if _TOTAL.fullmatch(label := last.strip()):
        notes.append(f"read line {lines[-1]}, {quoted(label)}, as a row; remove it if it is none")
    content.seek(0)
    as_written = roles.categorical | ({roles.node} if roles.node is not None else set())
    with parsing("CSV", "mend it, or export it again"):
        frame = pd.read_csv(
            content,
            sep=_FIELD_END,
            lineterminator=_ROW_END,
            quoting=csv.QUOTE_NONE,
            header=None,
            decimal=layout.decimal or ".",
            dtype=dict.fromkeys(as_written, object) or None,
            na_values={place: MISSING for place in range(width) if place != roles.node},
            keep_default_na=False,
            skip_blank_lines=False,
            low_memory=False,  # or a column could be numbers in one chunk and text in the next
        )
    return frame, np.frombuffer(lines, np.intc)
