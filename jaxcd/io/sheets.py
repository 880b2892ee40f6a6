"""Opens Excel workbooks and Parquet files. Sizes are checked before the cells are read."""

import contextlib
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable
from typing import TYPE_CHECKING

from jaxcd import limits
from jaxcd.errors import InputError
from jaxcd.io.files import require_expansion
from jaxcd.io.messages import Notes, listed, parsing, quoted

if TYPE_CHECKING:
    import pandas as pd

_QUOTED = re.compile(r'"[^"]*"')
_SPACES = re.compile(r"[\s\x00-\x1f]+")


def sheet_format(content: bytes) -> str | None:
    """Returns "Excel" or "Parquet" if the file is in that format, and otherwise None."""
    if content.startswith(b"PAR1\x15"):
        return "Parquet"
    if content.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content:
        return "Excel"
    return None


def read_sheet(content: bytes, format_name: str, notes: Notes) -> str:
    """Returns the cells as CSV, with text in quotes. Row k of a workbook becomes line k."""
    if format_name == "Excel":
        return _read_workbook(content, notes)
    frame = read_parquet(content)
    cells = frame.astype(object).where(frame.notna(), None)
    return _as_csv([frame.columns, *cells.itertuples(index=False)], len(content))


def read_parquet(content: bytes) -> "pd.DataFrame":
    """Returns the table with text as column names. An index becomes a column if it has a name."""
    try:
        from pyarrow import BufferReader, parquet, types
    except ImportError:
        raise InputError(
            "is Parquet, which needs the extra jaxcd[parquet]: pip install pyarrow"
        ) from None

    with parsing("Parquet", "save it again, or as CSV"):
        file = parquet.ParquetFile(BufferReader(content))
        facts, schema = file.metadata, file.schema_arrow
        if nested := [field.name for field in schema if types.is_nested(field.type)]:
            raise InputError(f"{listed(nested)} holds lists or records: save a column for each")
        values = facts.num_rows * facts.num_columns
        limits.require_within(values, limits.VALUES, "values", "use fewer rows")
        size = sum(facts.row_group(k).total_byte_size for k in range(facts.num_row_groups))
        require_expansion(len(content), max(size, values))
        # As a dictionary, a long text is held once, however many rows repeat it.
        file = parquet.ParquetFile(BufferReader(content), read_dictionary=schema.names)
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
        named = [name for name in frame.index.names if name not in (None, *frame.columns)]
        frame = frame.reset_index(named) if named else frame
        return frame.reset_index(drop=True).set_axis(list(map(str, frame.columns)), axis=1)


def _read_workbook(content: bytes, notes: Notes) -> str:
    import openpyxl

    with parsing("xlsx", "save the sheet as CSV"), warnings.catch_warnings(action="ignore"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            require_expansion(len(content), sum(info.file_size for info in archive.infolist()))
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        with contextlib.closing(book):
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            for sheet in sheets:
                sheet.reset_dimensions()  # some writers state them wrongly
                text = _as_csv(sheet.iter_rows(values_only=True), len(content))
                if "," in _QUOTED.sub("", text):  # a cover has one column
                    if others := [other.title for other in sheets if other is not sheet]:
                        notes.append(
                            f"read the sheet {quoted(sheet.title)} and not {listed(others)}; "
                            "to read another, move it to the front"
                        )
                    return text
    raise InputError("no sheet holds a table: give each value a cell, in two columns or more")


def _as_csv(rows: Iterable[Iterable[object]], packed: int) -> str:
    lines, size = [], 0
    for row in rows:
        cells = list(map(_as_field, row))
        size += sum(map(len, cells)) + len(cells) + 1
        require_expansion(packed, size)
        while cells and not cells[-1]:
            cells.pop()
        lines.append((",".join(cells), len(cells)))
    width = max((count for _, count in lines), default=0)
    require_expansion(packed, width * sum(count > 0 for _, count in lines))
    return "".join(f"{line}{',' * (width - count)}\n" if count else "\n" for line, count in lines)


def _as_field(value: object) -> str:
    if isinstance(value, int | float):
        return str(value)
    text = "" if value is None else _SPACES.sub(" ", str(value)).strip()
    return text and '"' + unicodedata.normalize("NFC", text).replace('"', '""') + '"'
