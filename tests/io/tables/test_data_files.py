import html
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from jaxcd import data, problems
from tests.files import SAVINGS, complaint, noting, save

X, Y = [[1.5, 2], [-3.25, 4000], [5, 6]], [7, 8, 9]
BODY = "1.5,2,7\n-3.25,4000,8\n5,6,9\n"
CLEAN = f"a,b,y\n{BODY}"


def dense(features):
    return features.toarray() if sparse.issparse(features) else features


def npz(**arrays):
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        (features, targets), notes = noting(data.read, save(tmp_path, content), **options)
        return dense(features).tolist(), targets.tolist(), notes

    return run


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (CLEAN, ""),
        (BODY, ""),
        (CLEAN.replace(",", "\t"), ""),
        (CLEAN.replace(",", "  "), ""),
        (CLEAN.replace(",", " , "), ""),
        (CLEAN.replace("\n", ",\n") + ",,,\n", ""),
        ("a,b,y\n" + BODY.replace("\n", ",\n"), ""),
        (CLEAN.replace(",", ";").replace(".", ","), ""),
        (BODY.replace(",", ";").replace(".", ","), ""),
        ("sep=;\na;b;y\n1,5;2;7\n−3,25;4\xa0000;8\n5;6;9\n", ""),
        ("a;b;y\n1,5;2;7\n-3,25;4.000;8\n5;6;9\n", "read '4.000' in 'b' as 4000"),
        (CLEAN.replace("4000", '"4,000"'), "read '4,000'"),
        ('"a, in\nmm",b,y\n"1,5",2,7\n"-3,25",4000,8\n5,6,9\n', ""),
        (f"# a,b,y\n{BODY}", ""),
        (f"# one, two, three\n{CLEAN}", ""),
        (f"Our signature\n\n{CLEAN}", "skipped line 1"),
        (f"Our signature,,\n,,\n{CLEAN}", "skipped line 1"),
        (f"2024 signature\nExported,today\n{CLEAN}", "skipped lines 1 to 2"),
        (f"0,1,y\n{BODY}", ""),
        (",a,b,y\n0,1.5,2,7\n1,-3.25,4000,8\n2,5,6,9\n", "row labels"),
        ('"a" "b" "y"\n"1" 1.5 2 7\n"2" -3.25 4000 8\n"3" 5 6 9\n', "row labels"),
        ("a,none,b,y\n1.5,,2,7\n-3.25,,4000,8\n5,,6,9\n", "ignored 'none', with no values"),
        ("7 2:2 1:1.5\n8 1:-3.25 2:4e3 # note\n# line\n9\t1:5 2:6", ""),
        ("7 0:1.5 1:2\n8 0:-3.25 1:4000\n9 0:5 1:6\n", ""),
        ("7 qid:1 1:1.5 2:2\n8 qid:1 1:-3.25 2:4000\n9 qid:2 1:5 2:6\n", "qid"),
        (npz(X=X, y=Y), ""),
        (npz(data=X, target=np.c_[Y], more=[1]), "ignored the arrays 'more'"),
    ],
    ids=lambda value: "npz" if isinstance(value, bytes) else None,
)
def test_ordinary_files_read_as_the_clean_one(read, content, note):
    *rows, notes = read(content)
    assert rows == [X, Y]
    assert note in notes if note else not notes


def test_libsvm_rows_may_be_unordered_or_bare(read):
    assert read("1 3:1 1:2\n")[:2] == ([[2, 0, 1]], [1])
    assert read("1\n-1 0:5 2:1 # a:b\n")[:2] == ([[0, 0, 0], [5, 0, 1]], [1, -1])
    assert read("1\n" * 600 + "2 2:1\n")[0][-1] == [0, 1]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("\n", {}, "empty"),
        ("a,b,y\n", {}, "no rows"),
        ("1\n2\n", {}, "no rows of features"),
        ("<!DOCTYPE html>\n<p>a, b", {}, "web page"),
        (f"{CLEAN}\n1,2\n", {}, "line 6 has 2 fields and the table has 3"),
        (f"{CLEAN}1,2,3,4\n", {}, "line 5 has 4 fields"),
        ("a,y\n1,5,2\n2,5,3\n", {}, "line 1 has 2 fields and the rows have 3"),
        (f"1,2\n{BODY}", {}, "line 1 has 2 fields"),
        (f'{CLEAN}1,2,"3\n', {}, "line 5 opens a quote"),
        (f"{CLEAN}about 1,2,3\n", {}, "line 5 has 'about 1' among the numbers of 'a'"),
        (f"a,b,y\nmm,kg,s\n{BODY}", {}, "line 2 has 'mm'"),
        ("a,y\n5%,1\n6%,2\n", {}, "line 2 has '5%'"),
        (f'{CLEAN}"1,5",2,3\n', {}, "data.decimal"),
        ("a;y\n" + "1;2\n" * 600 + "1,234;2\n", {}, "line 602 has '1,234'"),
        (f"{CLEAN}\nNA,,1\n2,inf,1\n", {}, "3 missing values"),
        (f'"a\n",b,y\n{BODY}\n#DIV/0!,1,1\n', {}, "in 1 row, first at line 7"),
        ("a,y\n,1\n2,\n", {"missing": "drop"}, "every row"),
        ("a,y\n1,no\n2,yes\n", {}, "the target is text"),
        ("a,y\n1,no\n2,no\n", {"task": "classification"}, "every row has 'no'"),
        (CLEAN, {"task": "classification"}, "has 3 (7, 8, 9): use problem=softmax, or name one"),
        (CLEAN, {"task": "classification", "positive": 1}, "positive=1: no such class"),
        (CLEAN, {"target": "yy"}, "did you mean y?"),
        (CLEAN, {"target": 3}, "from 0 to 2"),
        (CLEAN, {"target": "a", "ignore": ["a"]}, "one role"),
        (CLEAN, {"ignore": ["a", "b"]}, "no column is left"),
        (f"a,a,y\n{BODY}", {"target": "a"}, "give a position"),
        (f"a,b,1\n{BODY}", {"target": 1}, "is a name and a position"),
        ("1 1:1\n", {"target": 0}, "target=0: is for tables, not LIBSVM"),
        ("1 1:1\n2 1:1 1:2\n", {}, "line 2 repeats an index"),
        ("1 1:1\n2 1:x\n", {}, "line 2 has '1:x'"),
        ("1 1:1\n2 -1:1\n", {}, "line 2 has '-1:1'"),
        ("1 1:1\n1:1 2:1\n", {}, "line 2 starts with '1:1'"),
        ("1,2 1:1\n", {}, "one label"),
        ("Title\n1 1:1\n2 1:2\n", {}, "line 1 has 'Title'"),
        (npz(A=X), {}, "holds 'A', not X and y"),
        (npz(X=X, y=[1]), {}, "shape"),
        (npz(X=np.array(X) * 1j, y=Y), {}, "real numbers"),
        (npz(X=np.array(X, object), y=Y), {}, "pickled"),
        (npz(X=X, y=[1, np.nan, 2]), {}, "first at row 2"),
        (npz(X=X, y=Y)[:-40], {}, "not valid zip"),
        (npz(X=X, y=Y), {"encoding": "utf-8"}, "leave it out"),
        (CLEAN, {"encoding": "klingon"}, "unknown encoding"),
    ],
    ids=lambda value: "npz" if isinstance(value, bytes) else str(value)[:30],
)
def test_bad_files(tmp_path, content, options, expected):
    assert expected in complaint(data.read, save(tmp_path, content), **options)


@pytest.mark.parametrize(
    ("content", "options", "first_row"),
    [
        ("a;y\n1,234;1\n5;2\n", {"decimal": "comma"}, [1.234]),
        ("a;y\n1,234;1\n5;2\n", {"decimal": "point"}, [1234]),
        ("a;y\n1.234;1\n5;2\n", {"decimal": "comma"}, [1234]),
        (f"0,1,2\n{BODY}", {"header": True}, X[0]),
        (f"0,1,2\n{BODY}", {"header": False}, [0, 1]),
        ("a,y\n1,1\n2,1\nmore,2\n", {"categorical": "a"}, [1, 0, 0]),
        ("id,a,y\n" + "".join(f"r{k},5,1\n" for k in range(200)), {"ignore": "id"}, [5]),
        (
            "a,y\nдом,1\nсад,2\n".encode("cp1251") + b"\xe4\xe4\xe4\xe4,3",
            {"encoding": "cp1251"},
            [0, 1, 0],
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refusal_names_the_option_that_settles_it(tmp_path, read, content, options, first_row):
    assert f"data.{next(iter(options))}" in complaint(data.read, save(tmp_path, content))
    assert read(content, **options)[0][0] == first_row


@pytest.mark.parametrize("pair", ["0 1", "1 2", "-1 +1", "9 10", "no yes", "False True"])
@pytest.mark.parametrize("form", ["a,y\n1,{1}\n2,{0}\n", "{1} 1:1\n{0} 1:2\n"])
def test_any_two_labels(read, form, pair):
    content = form.format(*pair.split())
    assert read(content, task="classification")[1] == [1, -1]
    assert read(content, task="classification", positive=pair.split()[0])[1] == [-1, 1]


def test_a_class_that_the_command_line_took_for_a_flag(read):
    assert read("a,y\n1,true\n2,false\n3,maybe\n", task="classification", positive=True)[1][0] == 1


@pytest.mark.parametrize("target", ["Größe", "größe", 0, -3])
def test_the_target_by_name_or_position(read, target):
    assert read(f"Größe ,b,c\n{BODY}", target=target)[1] == [1.5, -3.25, 5]


def test_text_is_encoded_in_place_and_in_sorted_order(read):
    features, _, notes = read("a,kind,b,y\n1,None,2,0\n3, Big ,4,0\n5,Big,6,0\n")
    assert features == [[1, 0, 1, 2], [3, 1, 0, 4], [5, 1, 0, 6]]
    assert "one-hot encoded 'kind' as 2 features" in notes


def test_a_table_of_text_with_no_header_keeps_its_first_row(read):
    assert read("x,e\nb,p\nx,p\n", task="classification")[1] == [-1, 1, 1]


def test_missing_values_are_dropped_or_filled_on_request(read):
    content = "a,kind,y\n1,p,1\n?,q,2\n5,,3\n3,q,4\n9,r,NA\n"
    *rows, notes = read(content, missing="drop")
    assert rows == [[[1, 1, 0], [3, 0, 1]], [1, 4]]
    assert "dropped 3 of 5 rows" in notes
    *rows, notes = read(content, missing="fill")
    assert rows == [[[1, 1, 0], [3, 0, 1], [5, 0, 1], [3, 0, 1]], [1, 2, 3, 4]]
    assert "dropped 1 of 5 rows" in notes
    assert "filled 2 missing values" in notes
    assert read("1\n2 1:nan\n3 1:4\n", missing="drop")[:2] == ([[0], [4]], [1, 3])
    assert read("1\n2 1:nan\n3 1:4\n", missing="fill")[0] == [[0], [2], [4]]


def test_constant_huge_and_tiny_columns_standardize(read):
    features = read("0.1,1e200,1e-200,1\n0.1,3e200,3e-200,2\n", standardize=True)[0]
    np.testing.assert_allclose(features, [[0, -1, -1], [0, 1, 1]])


def test_sparse_rows_stay_sparse(tmp_path):
    dataset = data.read(save(tmp_path, "1 9000000:2\n2\n3 1:4\n"), intercept=True)
    parts, _ = data.split(dataset, 2, "contiguous")
    assert all(isinstance(part, sparse.csr_array) for part in (dataset.X, *parts))
    assert parts[0].indices.tolist() == [8_999_999, 9_000_000, 9_000_000]


@pytest.mark.parametrize("form", [",.", "\t.", ";,", "\t,", "|.", "libsvm"])
def test_random_rows_round_trip(read, form):
    rng = np.random.default_rng(0)
    for saving in [*SAVINGS.values()] * 2:
        rows, dim = rng.integers(2, 20), rng.integers(1, 6)
        features = rng.normal(size=(rows, dim)) * 10.0 ** rng.integers(-8, 8, dim)
        features[1:] *= rng.random((rows - 1, dim)) < 0.6
        targets = rng.normal(size=rows)
        if form == "libsvm":
            file = io.BytesIO()
            dump_svmlight_file(features, targets, file, zero_based=bool(rng.integers(2)))
            lines = map(str.split, file.getvalue().decode().splitlines())
            text = "".join(f"{y} {' '.join(rng.permutation(pairs))}\n" for y, *pairs in lines)
        else:
            table = pd.DataFrame(np.c_[features, targets]).add_prefix('é, "q"; ')
            header, index = rng.random(2) < 0.6
            text = table.to_csv(
                sep=form[0], decimal=form[1], header=header, index=header and index
            ).replace("\r", "")
        ours = read(saving(text))
        np.testing.assert_allclose(ours[0], features, rtol=1e-7, err_msg=text)
        np.testing.assert_allclose(ours[1], targets, rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("a1a", (1605, 119)),
        ("a7a", (16100, 122)),
        ("w8a", (49749, 300)),
        ("mushrooms", (8124, 112)),
        ("rcv1_100", (100, 47148)),
        ("heart_scale", (270, 13)),
        ("housing_scale", (506, 13)),
    ],
)
def test_real_libsvm_files_agree_with_scikit_learn(real_file, name, shape):
    ours, theirs = data.read(real_file(name)), load_svmlight_file(real_file(name))
    assert ours.X.shape == shape
    assert not (theirs[0] != ours.X).nnz
    np.testing.assert_array_equal(ours.y, theirs[1])


@pytest.mark.parametrize(
    ("name", "task", "optimum"),
    [
        ("a1a", "classification", 0.5129100629),
        ("mushrooms", "classification", 0.4202586554),
        ("winequality-red.csv", "regression", 0.4968233406),
    ],
)
@pytest.mark.slow
def test_real_optima(real_file, name, task, optimum):
    dataset = data.read(real_file(name), task=task)
    features, targets = data.split(dataset, 7, "dirichlet")
    build = problems.least_squares if task == "regression" else problems.logistic
    theta = np.asarray(build(features, targets, l2=0.1).optimum())
    scores = dataset.X @ theta
    losses = (
        (scores - dataset.y) ** 2 if task == "regression" else np.logaddexp(0, -scores * dataset.y)
    )
    assert losses.mean() + 0.1 * theta @ theta == pytest.approx(optimum, abs=1e-9)


def test_real_penguins(real_file):
    path, options = real_file("penguins.csv"), {"task": "classification", "target": "species"}
    assert "in 11 rows, first at line 5" in complaint(data.read, path, **options)
    assert "'Adelie', 'Chinstrap', 'Gentoo'" in complaint(
        data.read, path, missing="drop", **options
    )
    for missing, rows in {"drop": 333, "fill": 344}.items():
        dataset, _ = noting(data.read, path, missing=missing, positive="Gentoo", **options)
        assert dataset.X.shape == (rows, 10)


def test_the_command_line_reads_from_where_it_was_typed(sweep):
    folder = Path("my filés, v2")
    folder.mkdir()
    save(folder, "a b\nb c\n", "links")
    save(folder, "id;site;x;y\nr;a;1,5;3\ns;b;2;4\nt;c;-1;-2\nu;a;4;8\n", "rows")
    line = "graph=file data=file problem=least_squares problem.l2=0 seeds=1 steps=10"
    paths = f"graph.path='{folder}/links'", f"data.path='{folder}/rows'"
    result, _ = noting(sweep, line, *paths, "data.node_column=site", "data.ignore=[id]")
    summary = result.summary.iloc[0]
    assert (summary["n"], summary["dim"], summary["samples"]) == (3, 1, 4)
    assert summary["optimum"] == pytest.approx(0, abs=1e-12)


def test_what_was_understood_is_said_once_and_kept(sweep, capsys):
    save(Path(), "a b\nb c\n", "links")
    save(Path(), "x,<b>\n1,no\n2,yes\n-1,no\n4,no\n", "rows")
    line = "graph=file graph.path=links data=file data.path=rows problem=logistic seeds=1 steps=10"
    result, _ = noting(sweep, f"{line} problem.l2=1,2 --multirun")
    expected = [
        "links: 3 nodes, 2 edges, degrees from 1 to 2 (mean 1.33)",
        "rows: 4 rows, 1 feature, target '<b>' (the last column; data.target chooses another): "
        "1 of 'yes' as +1, 3 of 'no' as -1",
    ]
    printed, page = capsys.readouterr().err, Path("out0/report.html").read_text("utf-8")
    assert result.manifest["jobs"][1]["readings"] == expected
    for reading in expected:
        assert printed.count(f"read {reading}\n") == page.count(html.escape(reading)) == 1
