"""Reads a data file in any format into a `TableData` of plain arrays.

`cleaning` then drops or fills missing values and encodes text, and `joining` appends a test file.
"""

from jaxcd.errors import InputError
from jaxcd.io.arrays import array_format, read_arrays
from jaxcd.io.files import read_file
from jaxcd.io.messages import Notes, PathLike
from jaxcd.io.sheets import read_parquet, read_sheet, sheet_format
from jaxcd.io.tables.arff import is_arff, read_arff
from jaxcd.io.tables.arrays import read_array_file
from jaxcd.io.tables.columns import COLUMN_OPTIONS, TableOptions
from jaxcd.io.tables.csv import read_csv
from jaxcd.io.tables.frames import from_named_frame
from jaxcd.io.tables.libsvm import is_libsvm, read_libsvm
from jaxcd.io.tables.table import TableData
from jaxcd.io.text import decode, identify

# These formats would be misread as tables, or be refused for the wrong reason.
_FOREIGN = {
    r"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML: save the data as CSV",
    r'\s*(\{\s*"|\[\s*[\[{])': "JSON: save the data as CSV",
    r"(?i)\s*%+ ?MatrixMarket": "Matrix Market, which has no target: save X and y as LIBSVM",
    r"# Created by Octave.*\n# name: (?s:.*?)\n# name: ": "Octave's text: use save -v7",
    r"version https://git-lfs": "a Git LFS pointer: fetch the file with git lfs pull",
}


def read_table(path: PathLike, options: TableOptions, notes: Notes) -> TableData:
    """Reads a file in the first format that fits it, and appends its notices to `notes`."""
    content, suffix = read_file(path)
    if name := array_format(content, suffix):
        options.refuse(name, "header", "decimal", "encoding")
        return read_array_file(read_arrays(content, name), options, notes)
    if (name := sheet_format(content)) == "Parquet":
        options.refuse(name, "header", "decimal", "encoding")
        return from_named_frame(read_parquet(content), options, notes)
    if name == "Excel":
        options.refuse(name, "encoding")
        return read_csv(read_sheet(content, name, notes), options, notes)
    text = decode(content, options.encoding, "data", notes)
    del content
    if complaint := identify(text, _FOREIGN):
        raise InputError(f"looks like {complaint}")
    if is_arff(text):
        options.refuse("ARFF", "header", "decimal")
        return read_arff(text, options, notes)
    if is_libsvm(text, suffix):
        options.refuse("LIBSVM", "target", *COLUMN_OPTIONS, "header", "decimal")
        return read_libsvm(text, notes)
    return read_csv(text, options, notes)
