"""What is too large is refused before its memory is asked for."""

import bz2
import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import pytest

from jaxcd import data, graphs, limits
from tests.files import complaint, save

MATRIX_MARKET = "%%MatrixMarket matrix {} real general\n{}\n1 2 1\n"


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("graph=complete n=1000000", "499,999,500,000 edges with n=1000000, and the limit is"),
        ("n=1000000 degree=1000", "lower n or degree"),
        ("graph=ring n=2000000000", "at most 10,000,000"),
        ("graph=star n=2000000000", "at most 10,000,000"),
        ("graph=grid n=2000000000", "at most 10,000,000"),
        ("graph=random_regular n=1000000 degree=1000", "lower n or degree"),
        ("graph=small_world n=1000000 degree=1000", "lower n or degree"),
        ("graph=erdos_renyi n=1000000", "lower n or graph.p"),
        ("graph=scale_free n=1000000 graph.attach=1000", "lower n or graph.attach"),
        ("graph=geometric n=1000000 graph.radius=0.5", "lower n or graph.radius"),
        ("problem=logistic data.rows=1000000000", "lower n, dim or data.rows"),
        ("problem=averaging dim=1000000000", "lower n or dim"),
    ],
)
def test_generators(refusal, line, expected):
    assert expected in refusal(line)


@pytest.mark.parametrize(
    ("read", "content", "expected"),
    [
        (data.read, "1 1:1\n2 1000000000000:1\n", "line 2 has index 1,000,000,000,000"),
        (graphs.read, "*Vertices 1000000000000\n", "line 1 counts 1,000,000,000,000 nodes"),
        (graphs.read, MATRIX_MARKET.format("coordinate", "3000000000 3000000000 1"), "the limit"),
        (graphs.read, MATRIX_MARKET.format("coordinate", "3 3 1000000000000"), "the limit"),
        (graphs.read, MATRIX_MARKET.format("coordinate", "3 3 40000000"), "cut short"),
        (graphs.read, MATRIX_MARKET.format("array", "1000000 1000000"), "the limit"),
        (graphs.read, '<!DOCTYPE g [<!ENTITY a "b">]><graphml>&a;</graphml>', "XML entity"),
    ],
)
def test_small_files_that_ask_for_much(tmp_path, read, content, expected):
    assert expected in complaint(read, save(tmp_path, content))


def test_standardizing_a_wide_sparse_file(tmp_path):
    path = save(tmp_path, "1 9000000:1\n" * 10)
    assert "set data.standardize=false" in complaint(data.read, path, standardize=True)


def test_encoding_a_column_of_many_categories(tmp_path):
    path = save(tmp_path, "id,y\n" + "".join(f"r{row},1\n" for row in range(20_000)))
    assert "'id' with data.ignore" in complaint(data.read, path, categorical="id")


def test_a_file_past_the_limit_is_not_read(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    monkeypatch.setattr(limits, "SMALL_BYTES", 100)
    for content in (b"0 1\n" * 300, gzip.compress(b"0 1\n" * 300)):
        assert "limit of 1,000 bytes" in complaint(graphs.read, save(tmp_path, content))


@pytest.mark.parametrize("codec", [gzip, bz2])
def test_a_decompression_bomb_is_never_held(tmp_path, codec):
    path = save(tmp_path, codec.compress(bytes(2**22)) * 500)  # two gigabytes
    tracemalloc.start()
    try:
        message = complaint(graphs.read, path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "more than the limit" in message
    assert peak < 3 * limits.SMALL_BYTES


def test_a_large_compressed_file_is_read_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SMALL_BYTES", 100)
    text = "".join(f"{node} {node + 1}\n" for node in range(500))
    assert graphs.read(save(tmp_path, gzip.compress(text.encode()))).num_edges == 500


@pytest.mark.parametrize(
    ("shape", "expected"), [((10**6, 10**6), "the limit"), ((10**4, 10**4), "shorter than")]
)
def test_an_archive_that_overstates_its_shape(tmp_path, shape, expected):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(tmp_path / "rows.npz", "w") as archive:
        archive.writestr("X.npy", header.getvalue())
        archive.writestr("y.npy", header.getvalue())
    assert expected in complaint(data.read, tmp_path / "rows.npz")


def test_an_archive_that_expands_too_far(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SMALL_BYTES", 1000)
    np.savez_compressed(tmp_path / "rows.npz", X=np.zeros((10**5, 2)), y=np.zeros(10**5))
    assert "save it uncompressed" in complaint(data.read, tmp_path / "rows.npz")
