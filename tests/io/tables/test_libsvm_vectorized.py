"""The LIBSVM reader that works by arrays, against scikit-learn and the one that works by lines."""

import io

import numpy as np
from scipy import sparse
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from jaxcd import InputError
from jaxcd.io.tables import libsvm


def outcome(text):
    try:
        table = libsvm.read_libsvm(text, [])
    except InputError as error:
        return str(error)
    X = table.X
    return repr((X.shape, *(a.tolist() for a in (X.indices, X.data, table.y, table.lines))))


def test_numbers_are_those_of_scikit_learn_to_the_bit(monkeypatch):
    monkeypatch.setattr(libsvm, "_BLOCK_CHARACTERS", 500)
    rng, file = np.random.default_rng(0), io.BytesIO()
    X = sparse.random_array((200, 3000), density=0.001, random_state=0, format="csr")
    X.data *= rng.choice([-1, 1], X.nnz) * 10.0 ** rng.integers(-30, 30, X.nnz)
    X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)
    dump_svmlight_file(X, rng.normal(size=200), file, zero_based=False, comment="a header")
    text = file.getvalue().decode()
    assert len(libsvm._parse_vectorized(text)) > 10
    table, (X, y) = libsvm.read_libsvm(text, []), load_svmlight_file(io.BytesIO(file.getvalue()))
    np.testing.assert_array_equal(table.X.toarray(), X.toarray())
    np.testing.assert_array_equal(table.y, y)
    np.testing.assert_array_equal(table.lines, np.arange(200) + text.count("#") + 1)


def test_damaged_files_get_the_same_rows_or_the_same_error(monkeypatch):
    monkeypatch.setattr(libsvm, "_BLOCK_CHARACTERS", 12)
    rng, texts = np.random.default_rng(0), []
    for _ in range(600):
        text = "+1 1:1 12:3\n\n-1\n 2.5\t3:-.5e1 2:10 # note\n0 7:2 \n"
        for _ in range(rng.integers(1, 3)):
            at, removed = rng.integers(len(text)), rng.integers(2)
            added = rng.choice([*"::  \n\n019.-+e#x", "", "e999", "9" * 8, "0" * 50])
            text = text[:at] + added + text[at + removed :]
        texts.append(text)
    assert 100 < sum(libsvm._parse_vectorized(text) is not None for text in texts) < 500
    by_arrays = list(map(outcome, texts))
    monkeypatch.setattr(libsvm, "_parse_vectorized", lambda text: None)
    assert by_arrays == list(map(outcome, texts))
