"""Archives, arrays and sheets, as their own writers save them."""

import gzip
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

from jaxcd import limits
from jaxcd.io import delimited
from jaxcd.io.arrays import UNNAMED, array_format, read_arrays
from jaxcd.io.files import read_file
from jaxcd.io.sheets import read_sheet, sheet_format
from tests.files import complaint, save, written

A = np.array([[0, 1.5], [2, 0], [3, 4]])


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def arrays(content):
    return dict(read_arrays(content, array_format(content, ".mat")))


def sheet(content):
    notes = []
    return read_sheet(content, sheet_format(content), notes), notes


@pytest.mark.parametrize("others", [[], ["d/", "__MACOSX/d/._a.mtx", "d/.DS_Store", "readme.html"]])
def test_a_zip_of_one_file(tmp_path, others):
    for name, content in {"d/a.mtx": b"1 2", "a.mtx.gz": gzip.compress(b"1 2")}.items():
        path = save(tmp_path, zipped(dict.fromkeys(others, "") | {name: content}), "b.zip")
        assert read_file(path) == (b"1 2", ".mtx")


def test_a_zip_of_two_files_names_them(tmp_path):
    assert "'a', 'b': unpack" in complaint(read_file, save(tmp_path, zipped({"a": "", "b": ""})))


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (lambda file: np.save(file, A), UNNAMED),
        (lambda file: np.savez_compressed(file, A=A), "A"),
        (lambda file: sparse.save_npz(file, sparse.coo_array(A)), UNNAMED),
        (lambda file: sparse.save_npz(file, sparse.csc_matrix(A)), UNNAMED),
        (lambda file: savemat(file, {"A": A}), "A"),
        (lambda file: savemat(file, {"A": A}, format="4"), "A"),
        (lambda file: savemat(file, {"P": {"A": sparse.csc_array(A)}}, do_compression=True), "P.A"),
    ],
)
def test_arrays(write, name):
    content = written(write)
    ((found, array),) = arrays(content).items()
    assert found == name
    np.testing.assert_array_equal(array.toarray() if sparse.issparse(array) else array, A)
    assert complaint(arrays, content[:-20])


def test_arrays_that_are_refused():
    assert "pickled" in complaint(arrays, written(np.save, A.astype(object)))
    assert "'-v7'" in complaint(arrays, b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400))
    parts = {"format": "csr", "shape": [1, 2], "data": [1], "indices": [9], "indptr": [0, 1]}
    assert "not valid NPZ" in complaint(arrays, written(np.savez, **parts))


def test_a_workbook_keeps_its_row_numbers():
    book = openpyxl.Workbook()
    for row in [["Title"], [], ['a "b"\nc', "d"], [1.5, None], [2, True]]:
        book.active.append(row)
    book.create_sheet("Cover", 0).append(["Ours, 2024"])
    text, (note,) = sheet(written(book.save))
    assert text == '"Title",\n\n"a ""b"" c","d"\n1.5,\n2,True\n'
    assert "not 'Cover'" in note


def test_parquet(monkeypatch):
    frame = pd.DataFrame({"a": ["x", None], "b": [1.5, 2]}, index=[5, 3])
    assert sheet(frame.to_parquet())[0] == '"a","b"\n"x",1.5\n,2.0\n'
    content = frame.rename_axis("k").to_parquet()
    assert sheet(content)[0].startswith('"k","a","b"\n5,')
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "jaxcd[parquet]" in complaint(sheet, content)


def test_no_format_expands_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SMALL_BYTES", 1000)
    monkeypatch.setattr(limits, "EXPANSION", 2)
    ones = np.ones((10**4, 2))
    for read, content in [
        (read_file, save(tmp_path, zipped({"a": bytes(10**7)}))),
        (arrays, written(savemat, {"A": ones}, do_compression=True)),
        (arrays, written(sparse.save_npz, sparse.csr_array(ones))),
        (sheet, written(pd.DataFrame(ones[:100]).to_excel)),
        (sheet, pd.DataFrame(ones, columns=["a", "b"]).to_parquet()),
    ]:
        assert "more than the limit" in complaint(read, content)


@pytest.mark.parametrize(
    "text", ['a,b\n"c,1\nd,2\ne",3\n', 'a,b\n"c,1\n"d,2\n', 'a,b,c\nd,"1,0\ne",2,1\n']
)
def test_stray_quotes_merge_no_rows(text):
    assert "line 2 opens a quote" in complaint(list, delimited.records(text, ","))


def test_quoted_text_may_span_lines():
    rows = delimited.records('a,b,c\n1,"x\ny",2\n1,2,"x, y\nz"\n', ",")
    assert [fields[1] for _, fields in rows] == ["b", "x\ny", "2"]


@pytest.mark.parametrize(
    ("text", "separator"),
    [
        ('1.0  8\t"a b"\n2.0  4\t"c"', " "),
        ("1\t2\t3\n4\t\t5\t6\n7 8\t9", " "),
        ("1\t4 000\n2\t5 000", "\t"),
        ("1\t\t3\n4\t5\t", "\t"),
        ("New York\t1\nLos Angeles\t2", "\t"),
    ],
)
def test_tabs_among_spaces(text, separator):
    assert delimited.find_separator(text.split("\n")) == separator
