"""The formats of data files: what shows each, what reads it, and the keys that it takes."""

import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxcd.data.formats.arff import is_arff, read_arff
from jaxcd.data.formats.arrays import read_array_file
from jaxcd.data.formats.frames import read_named
from jaxcd.data.formats.libsvm import is_libsvm, read_libsvm
from jaxcd.data.formats.raw import Raw
from jaxcd.data.formats.roles import TableOptions, refuse_unused
from jaxcd.data.formats.tables import read_table
from jaxcd.errors import InputError
from jaxcd.files.arrays import array_format, read_arrays
from jaxcd.files.reading import Notes, PathLike, read_file
from jaxcd.files.sheets import read_parquet, read_sheet, sheet_format
from jaxcd.files.text import decode

_COLUMN_KEYS = ("target", "node_column", "ignore", "categorical")
_LAYOUT_KEYS = (*_COLUMN_KEYS, "header", "decimal")
# These would pass for tables, or be refused for the wrong reason.
_FOREIGN = {
    r"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML: save the data as CSV",
    r'\s*(\{\s*"|\[\s*[\[{])': "JSON: save the data as CSV",
    r"(?i)\s*%+ ?MatrixMarket": "Matrix Market, which has no target: save X and y as LIBSVM",
    r"# Created by Octave.*\n# name: (?s:.*?)\n# name: ": "Octave's text: use save -v7",
    r"version https://git-lfs": "a Git LFS pointer: fetch the file with git lfs pull",
}


class _File:
    """A file's bytes, until its text is asked for. Only one of the two is held."""

    def __init__(self, path: PathLike, encoding: str | None, notes: Notes) -> None:
        self.content, self.suffix = read_file(path)
        self.binary = array_format(self.content, self.suffix) or sheet_format(self.content)
        self._encoding, self._notes = encoding, notes

    @functools.cached_property
    def text(self) -> str:
        text, self.content = decode(self.content, self._encoding, "data", self._notes), b""
        for signature, complaint in _FOREIGN.items():
            if re.match(signature, text):
                raise InputError(f"looks like {complaint}")
        return text


class _Format(NamedTuple):
    shows: Callable[[_File], bool]
    read: Callable[[_File, TableOptions, Notes], Raw]
    keys: tuple[str, ...]


def _arrays(name: str) -> _Format:
    return _Format(
        lambda file: file.binary == name,
        lambda file, *rest: read_array_file(read_arrays(file.content, name), *rest),
        _COLUMN_KEYS,
    )


def _read_workbook(file: _File, options: TableOptions, notes: Notes) -> Raw:
    return read_table(read_sheet(file.content, "Excel", notes), options, notes)


def _read_parquet(file: _File, options: TableOptions, notes: Notes) -> Raw:
    cells = read_parquet(file.content)
    return read_named(cells, list(cells.columns), options, notes)


# The first that a file shows is taken. A table shows itself last, as rows that split evenly.
_FORMATS = {
    **{name: _arrays(name) for name in ("NPY", "NPZ", "MATLAB")},
    "Excel": _Format(lambda file: file.binary == "Excel", _read_workbook, _LAYOUT_KEYS),
    "Parquet": _Format(lambda file: file.binary == "Parquet", _read_parquet, _COLUMN_KEYS),
    "ARFF": _Format(
        lambda file: is_arff(file.text),
        lambda file, *rest: read_arff(file.text, *rest),
        (*_COLUMN_KEYS, "encoding"),
    ),
    "LIBSVM": _Format(
        lambda file: is_libsvm(file.text, file.suffix),
        lambda file, _, notes: read_libsvm(file.text, notes),
        ("encoding",),
    ),
    "a table": _Format(
        lambda file: True,
        lambda file, *rest: read_table(file.text, *rest),
        (*_LAYOUT_KEYS, "encoding"),
    ),
}


def read_raw(path: PathLike, options: TableOptions, encoding: str | None, notes: Notes) -> Raw:
    file = _File(path, encoding, notes)
    name, found = next(each for each in _FORMATS.items() if each[1].shows(file))
    given: dict[str, Any] = options._asdict() | {"encoding": encoding}
    refuse_unused(name, {key: value for key, value in given.items() if key not in found.keys})
    return found.read(file, options, notes)
