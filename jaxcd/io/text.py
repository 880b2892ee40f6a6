"""Decodes bytes to text with LF line ends, and splits the text into lines."""

import contextlib
import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import AnyStr

from jaxcd.errors import ArgumentError, InputError
from jaxcd.io.messages import Notes

# The first three are byte order marks. That of UTF-32 starts with that of UTF-16.
_ENCODINGS = {
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"\xef\xbb\xbf": "utf-8",
    rb"([^\0]\0){4}": "utf-16-le",
    rb"(\0[^\0]){4}": "utf-16-be",
}
_NOT_TEXT = {
    rb"PK\x03\x04": "an archive or a document that is not read: save its content as CSV",
    rb"\xd0\xcf\x11\xe0": "an old or locked Excel workbook: save the sheet as xlsx or CSV",
    rb"(?s).{257}ustar[\0 ][0 ]": "a tar archive: unpack it, and name the file inside",
    rb"\x80[\x02-\x05]": "a pickle, which could run code: save it as CSV",
    rb"\x93NUMPY|PAR1\x15|MATLAB \d.*Platform": "a NumPy, Parquet or MATLAB file, and not text",
    rb"\x89HDF": "an HDF5 file: save it as CSV or .npz",
    rb"ARROW1\0|FEA1": "a Feather file: save it as Parquet or CSV",
    rb"RD[XA]\d\n|X\n\0\0\0": "R's own format: save it with write.csv",
    rb"<stata_dta>|\$FL[23]@": "a Stata or SPSS file: save it as CSV",
    rb"SQLite format 3\0": "an SQLite database: save the table as CSV",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "packed by zstd, 7-Zip or RAR: unpack it",
}
_XML_ENCODING = rb"""<\?xml[^>]*encoding=["'](?!(?i:utf))([\w-]+)"""
_CONTROLS = [chr(code) for code in (*range(9), *range(14, 27), *range(28, 32))]
_BLOCK = 2**20
# Formats are recognised from this many characters at the start of a file.
HEAD = 2**16


def identify(content: AnyStr, signatures: Mapping[AnyStr, str]) -> str | None:
    """Returns the value for the first pattern that matches the start of `content`, if any does."""
    return next((name for pattern, name in signatures.items() if re.match(pattern, content)), None)


def decode(content: bytes, encoding: str | None, group: str, notes: Notes) -> str:
    """Decodes with `encoding`, or else by the byte order mark, as UTF-8 or as Windows-1252.

    `group` is the config group, "graph" or "data", whose `encoding` key the messages suggest.
    """
    if complaint := identify(content, _NOT_TEXT):
        raise InputError(f"is {complaint}")
    hint = f"save the file as UTF-8, or set {group}.encoding"
    encoding = identify(content, _ENCODINGS) if encoding is None else str(encoding)
    try:
        text = content.decode(encoding) if encoding else _decode_unmarked(content, hint, notes)
    except LookupError:
        raise ArgumentError("encoding", encoding, "unknown encoding; try utf-8 or cp1252") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"line {line} is not {encoding or 'UTF-8'} text: {hint}") from None
    # Joined files carry a mark at each join, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if "\r" in text:
        text = re.sub(r"\r\r\n|\r\n?", "\n", text)
    for control in _CONTROLS:
        if control in text:
            raise InputError(
                f"line {line_at(text, text.index(control))} holds the control character "
                f"{control!r}: remove it, or save the file as plain text"
            )
    if not text or text.isspace():
        raise InputError("the file is empty: save or download it again")
    return unicodedata.normalize("NFC", text)


def lines(text: str) -> Iterator[str]:
    """Yields the lines, which are split a block at a time so that they are never all in memory."""
    for block in blocks(text, _BLOCK):
        yield from block.split("\n")


@contextlib.contextmanager
def tracked_lines(text: str) -> Iterator[Iterator[str]]:
    """Provides the lines, and puts the current line's number before any `InputError`.

    An error such as "has no target" then reads "line 7 has no target".
    """
    number = 0

    def track() -> Iterator[str]:
        nonlocal number
        for number, line in enumerate(lines(text), start=1):  # noqa: B007
            yield line

    try:
        yield track()
    except InputError as error:
        raise InputError(f"line {number} {error}") from None


def blocks(text: str, size: int) -> Iterator[str]:
    """Yields blocks of whole lines, of about `size` characters, without their last line end."""
    start = 0
    while (end := text.find("\n", start + size)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]


def line_at(text: str, position: int) -> int:
    """Returns the number, from 1, of the line that holds the character at `position`."""
    return text.count("\n", 0, position) + 1


def _decode_unmarked(content: bytes, hint: str, notes: Notes) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        if declared := re.match(_XML_ENCODING, content):
            return content.decode(declared[1].decode())
        # Western text has its accents one or two at a time, and no UTF-8 beside them.
        if re.search(rb"[\x80-\xff]{4}", content) or not content.decode(errors="ignore").isascii():
            raise
        line = content.count(b"\n", 0, error.start) + 1
        notes.append(
            f"line {line} is not UTF-8, so the file was read as Windows-1252; if not, {hint}"
        )
        return content.decode("cp1252")
