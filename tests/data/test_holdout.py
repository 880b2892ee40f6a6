"""Test rows, which must have no say in how the training rows are prepared."""

import numpy as np
import pytest
from sklearn.datasets import load_wine
from sklearn.preprocessing import StandardScaler

from jaxcd import InputError, InputNotice, data

TRAIN = "size,colour,y\n1,red,no\n3,blue,yes\n,red,yes\n8,green,no\n4,blue,no\n4,red,no\n"


def read(tmp_path, train, test, /, **options):
    for name, text in {"train": train, "test": test}.items():
        (tmp_path / name).write_text(text)
    options = {"task": "classification"} | options
    return data.read(tmp_path / "train", test_path=tmp_path / "test", **options)


def test_a_share_is_taken_from_each_class_and_scaled_by_the_rest():
    plain, scaled, other = (
        data.bundled("wine", task="multiclass", test=0.25, standardize=scale, test_seed=seed)
        for scale, seed in [(False, None), (True, None), (False, 1)]
    )
    X, y = load_wine(return_X_y=True)
    assert sorted(map(tuple, [*plain.X, *plain.test.X])) == sorted(map(tuple, X))
    assert np.abs(np.bincount(plain.test.y.astype(int)) - np.bincount(y) / 4).max() <= 1
    scaler = StandardScaler().fit(plain.X)
    np.testing.assert_allclose(scaled.X, scaler.transform(plain.X), atol=1e-12)
    np.testing.assert_allclose(scaled.test.X, scaler.transform(plain.test.X), atol=1e-12)
    assert not np.array_equal(other.test.X, plain.test.X)


def test_a_test_table_is_filled_and_encoded_by_the_training_rows(tmp_path):
    test = "colour,size,y\nRed,100,yes\npink,,no\nRed,100,yes\n,7,no\n"
    with pytest.warns(InputNotice) as notices:
        dataset = read(tmp_path, TRAIN, test, missing="fill")
    assert dataset.X[2].tolist() == [4, 0, 0, 1]
    assert dataset.test.X.tolist() == [[100, 0, 0, 1], [4, 0, 0, 0], [100, 0, 0, 1], [7, 0, 0, 1]]
    assert dataset.test.y.tolist() == [1, -1, 1, -1]
    assert any("all zeros in 1 test row" in str(each.message) for each in notices)


def test_libsvm_files_are_matched_by_index(tmp_path):
    with pytest.warns(InputNotice, match="ignored 1 feature that no training row has"):
        dataset = read(tmp_path, "1 0:1 2:2\n-1 1:3\n", "-1 1:5 9:1\n-1 2:6\n")
    assert dataset.test.X.toarray().tolist() == [[0, 5, 0], [0, 0, 6]]
    assert dataset.test.y.tolist() == [-1, -1]


def test_every_named_node_keeps_a_row(tmp_path):
    rows = [f"{k * k % 7}.5,{node},{k % 3}" for k, node in enumerate("abcdddddddd")]
    (tmp_path / "rows.csv").write_text("\n".join(["x,site,y", *rows]))
    dataset = data.read(tmp_path / "rows.csv", node_column="site", test=0.5)
    assert [len(part) for part in data.split(dataset, 4)[1]][:3] == [1, 1, 1]


@pytest.mark.parametrize(
    ("test", "options", "message"),
    [
        ("size,colour,y\n1,red,no.\n2,red,no.\n", {}, "'no.', which no training row has"),
        ("size,hue,y\n1,red,no\n2,red,no\n", {}, "no usable column 'colour'"),
        ("size,y,colour\n1,no,red\n2,no,red\n", {}, "its target is 'colour'"),
        ("size,colour,y\n1,5,no\n2,5,no\n", {}, "'colour' is text in one of the two"),
        (TRAIN, {"test": 0.2}, "already gives test rows"),
        (TRAIN, {"test_seed": 1}, "chooses no rows"),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxcd.InputNotice")
def test_a_test_file_that_does_not_match_is_refused(tmp_path, test, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, TRAIN, test, missing="fill", **options)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("iris", {"test": 1e-4}, "leaves none of 150 rows to test on"),
        ("iris", {"test": 20}, "test=20"),
        ("iris", {"task": "classification"}, "use problem=softmax"),
        ("iris", {"task": "multiclass", "positive": 1}, "softmax keeps every class"),
        ("diabetes", {"task": "multiclass"}, "too many for classes"),
    ],
)
def test_bad_shares_and_tasks_are_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        data.bundled(name, **options)
