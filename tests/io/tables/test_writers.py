"""Files as pandas, NumPy, SciPy, R, Weka and Excel write them by default."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import sparse
from scipy.io import mmwrite, savemat
from sklearn.datasets import dump_svmlight_file

from jaxcd import data
from jaxcd.errors import InputError
from tests.files import complaint, noting, save, written

CASES = Path(__file__).parent / "cases"
TABLE = np.random.default_rng(0).normal(size=(9, 3)).round(2)
X, Y = TABLE[:, :2], TABLE[:, 2]
NAMED, BARE = pd.DataFrame(TABLE, columns=["a", "b", "y"]), pd.DataFrame(TABLE)
CLASSES = {"task": "classification"}


def rows(line, header=""):
    return header + "".join(line.format(*row, k=k) + "\n" for k, row in enumerate(TABLE, start=1))


def arff(*attributes):
    return "% Note\n@RELATION r\n" + "".join(f"@ATTRIBUTE {a}\n" for a in attributes) + "@DATA\n"


NUMERIC = arff("a REAL", "'b, in mm' numeric", "y\tnumeric % note")


def read(path, **options):
    (features, targets), notes = noting(data.read, path, **options)
    features = features.toarray() if sparse.issparse(features) else features
    return features.tolist(), targets.tolist(), notes


def short(value):
    return re.sub(r"\W", "_", value[:24]) if isinstance(value, str) else ""


@pytest.mark.parametrize(
    ("name", "options", "shape", "note"),
    [
        ("label_first.csv", CLASSES, (5, 2), "'smoker', as the target; if it is 'label', set"),
        ("numeric_header.csv", {"header": True}, (3, 3), ""),
        ("unnamed_index.csv", {}, (3, 1), "'Unnamed: 0'"),
        ("space_after_colon.txt", {}, (2, 3), ""),
        ("trailing_comments.arff", CLASSES, (4, 2), ""),
        ("spaces_and_tab.data", {"target": 0}, (4, 5), "one-hot"),
        ("rows.xlsx", {}, (6, 2), ""),
        ("rows.parquet", {}, (6, 2), ""),
        ("table.npy", {}, (6, 3), ""),
    ],
)
def test_sample_files(name, options, shape, note):
    features, _, notes = read(CASES / name, **options)
    assert np.shape(features) == shape
    assert note in notes if note else not notes


def test_ambiguous_sample_files():
    assert "data.header" in complaint(data.read, CASES / "numeric_header.csv")
    assert "line 2 opens a quote" in complaint(data.read, CASES / "stray_quotes.tsv")


WRITERS = {
    "to_csv": (NAMED.to_csv, "row labels"),
    "to_csv bare": (BARE.to_csv, "row labels"),
    "to_csv years": (NAMED.set_axis([2019, 2021, 2022], axis=1).to_csv, "as the header"),
    "to_csv twice": (NAMED.reset_index(names="Unnamed: 0").to_csv, "'Unnamed: 0'"),
    "to_csv reset": (NAMED.reset_index().to_csv, "'index'"),
    "to_csv id": (NAMED.rename_axis("Id").to_csv, "'Id'"),
    "to_csv zip": (lambda file: NAMED.to_csv(file, index=False, compression="zip"), ""),
    "to_excel": (NAMED.to_excel, "row labels"),
    "to_excel bare": (BARE.to_excel, "row labels"),
    "to_excel offset": (lambda f: NAMED.to_excel(f, index=False, startrow=2, startcol=1), "labels"),
    "to_parquet": (NAMED.to_parquet, ""),
    "to_parquet indexed": (NAMED.set_axis(list("rstuvwxyz")).astype("Float64").to_parquet, ""),
    "savetxt": (lambda file: np.savetxt(file, TABLE), ""),
    "savetxt remarks": (lambda file: np.savetxt(file, TABLE, header="a b y", footer="the end"), ""),
    "save": (lambda file: np.save(file, TABLE), ""),
    "save records": (lambda file: np.save(file, NAMED.to_records()), "'index'"),
    "savez": (lambda file: np.savez(file, X, Y), ""),
    "savez table": (lambda file: np.savez(file, TABLE), ""),
    "savez own names": (lambda file: np.savez(file, meas=X, price=Y), ""),
    "savemat": (lambda file: savemat(file, {"X": X, "y": Y}), ""),
    "savemat sparse": (lambda file: savemat(file, {"A": sparse.csc_array(X), "b": Y}), ""),
    "savemat columns": (lambda file: savemat(file, {"X": X.T, "Y": Y}), "each column"),
    "savemat struct": (lambda file: savemat(file, {"s": {"fea": X, "gnd": Y, "k": 2}}), "'s.k'"),
    "savemat table": (lambda file: savemat(file, {"data": TABLE}), ""),
    "svmlight": (lambda file: dump_svmlight_file(X, Y, file, comment="a, b"), ""),
    "write.csv": (rows('"{k}",{},{},{}', '"","a","b","y"\n'), "row labels"),
    "write.table": (rows('"{k}" {} {} {}', '"a" "b" "y"\n'), "row labels"),
    "write.table commas": (rows('"{k}",{},{},{}', '"a","b","y"\n'), "row labels"),
    "write_csv": (rows("{k},{},{},{}", "...1,a,b,y\n"), "row labels"),
    "mixed whitespace": (rows("{}  {}\t{}"), ""),
    "padded libsvm": (rows("{2} 1: {0}  2:  {1}"), ""),
    "remarks": (rows("{},{},{}\n# one, 2", "a,b,y\n"), ""),
    "arff": (rows("{}, {},{} % it's", NUMERIC), ""),
    "arff weighted": (rows("{},{},{},{{2}}", NUMERIC), "weights of 9 rows"),
    "arff sparse": (rows("{{0 {},1 {}, 2 {}}}", NUMERIC), ""),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_every_writer_gives_the_same_rows(tmp_path, writer):
    write, note = WRITERS[writer]
    features, targets, notes = read(save(tmp_path, written(write) if callable(write) else write))
    np.testing.assert_allclose(np.c_[features, targets], TABLE)
    assert note in notes if note else not notes


@pytest.mark.parametrize(
    ("content", "expected", "hint"),
    [
        (BARE.to_csv(index=False), "data.header", {"header": True}),
        (rows("{},{},{}", "2019,2020,2021\n"), "data.header", {"header": True}),
        (rows("{},{},{}", "450.5,500.5,610.5\n"), "data.header", {"header": True}),
        (written(sparse.save_npz, sparse.csr_array(TABLE)), "data.target=-1", {"target": -1}),
        (written(np.savez, X=TABLE), "data.target=-1", {"target": -1}),
        (written(np.savez, X=X, u=-Y, v=Y), "'u', 'v' could be the target", {"target": "v"}),
        ("country,2019,2020\np,1,2\nq,3,5\n", "data.header", None),
        (written(np.save, Y), "single array of shape (9,)", None),
        (written(np.savez, X=np.ones((9, 2, 2)), y=Y), "give (rows, d)", None),
        (written(mmwrite, sparse.coo_array(TABLE)), "Matrix Market", None),
        ("# Created by Octave\n# name: X\n1 2\n\n# name: y\n1 2\n", "-v7", None),
        (pd.DataFrame({"a": [[1]], "y": [1]}).to_parquet(), "'a' holds lists", None),
        (NAMED.assign(y=None).to_parquet(), "the target 'y' has no values", None),
        (NUMERIC + "1,2\n", "line 7 has 2 values for 3", None),
        (NUMERIC + "1,?,2\n1,2,3\n", "first at line 7", None),
        (NUMERIC + "{3 1}\n", "line 7 is not a sparse row", None),
        (arff("a real", "y {p,q}") + "1,r\n", "line 6 has 'r'", None),
        (arff("a relational"), "line 3", None),
    ],
    ids=short,
)
def test_refusals_and_their_cures(tmp_path, content, expected, hint):
    path = save(tmp_path, content)
    assert expected in complaint(data.read, path)
    if hint:
        features, targets, _ = read(path, **hint)
        np.testing.assert_allclose(np.c_[features, targets], TABLE)


def test_nominal_attributes(tmp_path):
    header = arff("k {1,2,'a, b'}", "x real", "y {no,'it\\'s'}")
    expected = [[1, 0, 0, 5], [0, 0, 1, 0], [0, 1, 0, 2]], [1, -1, 1]
    for body in ["1,5,no\n'a, b',0,'it\\'s'\n2,2,no", "{1 5}\n{0 'a, b',2 \"it's\"}\n{0 2,1 2}"]:
        assert read(save(tmp_path, header + body), **CLASSES)[:2] == expected


def test_sparse_arff_stays_sparse(tmp_path):
    content = arff("w {0,1}", "x real", "y {no,yes}") + "{0 1,2 yes}\n{1 3}\n{}\n"
    features, targets = data.read(save(tmp_path, content), **CLASSES)
    assert features.toarray().tolist() == [[1, 0], [0, 3], [0, 0]]
    assert targets.tolist() == [1, -1, -1]


def test_matlab_labels_in_cells(tmp_path):
    content = written(savemat, {"meas": X[:3], "species": np.array(["no", "yes", "no"], object)})
    assert read(save(tmp_path, content), **CLASSES)[1] == [-1, 1, -1]


@pytest.mark.parametrize("header", ["", "colour,a,y\n"])
@pytest.mark.parametrize("last", ["red", "#00f"])
def test_rows_that_begin_with_a_hash(tmp_path, header, last):
    content = f"{header}#f00,1.5,7\n#0f0,2.5,8\n{last},1,9\n"
    assert read(save(tmp_path, content))[1] == [7, 8, 9]


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (rows("{k},{},{},{}"), "data.ignore=0"),
        (rows("{k},{},{},{}", "X,a,b,y\n"), "data.ignore=X"),
        (rows("{},{},{k}7,{}", "a,b,PassengerId,y\n"), "data.ignore=PassengerId"),
        (rows("{},{},{},{k}", "a,b,c,id\n"), "data.target=c"),
        (rows("{},{}", "y,x\n"), "data.target=y"),
        ("0,1\n5,7\n3,9\n", "data.header=true"),
        ("a,b,y\n1,2,3\n#4,5\n", "skipped 1 comment"),
        ("n,a,y\np,1,2\nq,2,3\nTotal,3,5\n", "line 4, 'Total'"),
        (rows("{},{},{}", "101,70,550\n"), "data.header=true"),
        (rows("{k},{},{},{}", "day,a,b,y\n"), ""),
        (rows("{},{},{}", "x,y,height\n"), ""),
        (rows("{k},{}"), ""),
        ("1,2,3\n4,5,6\n7,8,9\n10,11,12\n", ""),
    ],
    ids=short,
)
def test_a_doubt_is_said_only_where_there_is_one(tmp_path, content, note):
    notes = read(save(tmp_path, content))[2]
    assert note in notes if note else not notes


def test_labels_that_differ_only_in_case(tmp_path):
    path = save(tmp_path, "a,y\n1,Yes\n2,no\n3,YES\n")
    _, targets, notes = read(path, **CLASSES)
    assert targets == [1, -1, 1]
    assert "'YES' and 'Yes' in 'y'; data.categorical=y keeps them apart" in notes
    assert read(path, **CLASSES, categorical="y", positive="Yes")[1] == [1, -1, -1]
    assert read(save(tmp_path, "Up 1:1\nup 1:2\ndown 1:3\n"), **CLASSES)[1] == [1, 1, -1]


@pytest.mark.parametrize("task", ["classification", "regression"])
@pytest.mark.parametrize(
    "content",
    [
        "a,y\n1,p q\n2,r\n3,s\n",
        "a,y\n1,5\n2,6\n3,7\n",
        "label,a,kind\n0,1,p\n1,2,q\n0,3,r\n",
        "class,a,b\np,1,2\nq,2,\nr,3,4\np,4,5\nq,5,1\n",
        "a,b,y\n1,about 2,1\nmany,3,2\n2,4,1\n",
        "u,v,a,y\n" + "".join(f"u{k},v{k},{k % 3},{k / 7}\n" for k in range(120)),
        "p 1:1\nq 1:2\nr 1:3\n",
    ],
    ids=short,
)
def test_every_piece_of_advice_ends_in_a_data_set(tmp_path, content, task):
    path, tasks = save(tmp_path, content), {"logistic": "classification", "softmax": "multiclass"}

    def follow(options, seen):
        try:
            return noting(data.read, path, **options)
        except InputError as error:
            message = str(error)
        pieces = [p for p in re.split(r"\bor\b", message.rpartition(": ")[2]) if "=" in p]
        assert pieces, message
        for piece in pieces:
            changed = dict(options)
            for word in shlex.split(piece):
                key, _, value = word.rstrip(",").removeprefix("data.").partition("=")
                if key == "problem":
                    changed["task"] = tasks.get(value, "regression")
                elif value:
                    changed[key] = yaml.safe_load(value)
            assert changed not in seen, message
            follow(changed, [*seen, changed])
        return None

    follow({"task": task}, [{"task": task}])


def test_a_named_index_of_whole_numbers_is_doubted(tmp_path):
    rng = np.random.default_rng(0)
    index = pd.Index(rng.choice(900, 40, replace=False), name="patient")
    pd.DataFrame(rng.normal(size=(40, 3)), index, list("aby")).to_csv(tmp_path / "rows.csv")
    assert "kept 'patient'" in str(noting(data.read, tmp_path / "rows.csv")[1])
