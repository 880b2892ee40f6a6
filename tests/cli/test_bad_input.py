"""Bad input gets one line that names the cause and the hint, and nothing is written."""

from pathlib import Path

import pytest

import jaxcd


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("rule=sgz", "did you mean sgs?"),
        ("rule=su,sgsll --multirun", "did you mean sgsl?"),
        ("degre=4", "did you mean degree?"),
        ("graph.degree=5 degree=8", "graph.degree: unknown key; did you mean degree?"),
        ("l2=1", "did you mean problem.l2?"),
        ("rule=sl rule.step=0.1", "sgs, su has this key"),
        ("+extra=1", "cannot be added"),
        ("n=8 n=10", "n is given twice"),
        ("degree", "write key=value"),
        ("degree=8,32", "degree=32: must be below n=32"),
        ("n=9 degree=3", "n * degree is odd"),
        ("degree=1", "disconnected"),
        ("graph=ring degree=4", "degree has no effect with graph=ring"),
        ("graph=file graph.path=x n=4", "n has no effect with graph=file"),
        ("problem=logistic data=iris dim=4", "dim has no effect with data=iris"),
        ("data=iris", "data has no effect with problem=quadratic"),
        ("graph=torus n=14", "2 x 7"),
        ("graph=erdos_renyi graph.p=0.001", "raise graph.p"),
        ("graph=erdos_renyi graph.p=2", "graph.p=2: must be"),
        ("graph=file", "needs graph.path"),
        ("graph=file graph.path=absent.gml", "graph.path=absent.gml: No such file"),
        ("problem=least_squares data.rows=3", "problem.l2"),
        ("problem=logistic problem.l2=0", "problem.l2"),
        ("problem=least_squares data=iris n=200", "fewer rows (150) than nodes (200)"),
        ("problem=custom problem.loss=no.such", "problem.loss=no.such: cannot be imported"),
        ("rule.step=-1", "rule.step=-1"),
        ("rule.step=big", "rule.step=big"),
        ("seed=0,1,2", "set seeds"),
        ("dtype=float16", "dtype=float16"),
        ("batching=pmap", "did you mean"),
        ("tol=small", "tol=small"),
        ("n=${nowhere}", "nowhere"),
        ("steps=1000000000 record_every=1", "record_every"),
        *(
            (f"{key}=0", f"{key}=0")
            for key in ("n", "degree", "dim", "seeds", "steps", "record_every")
        ),
        ("seeds=2.5", "whole number"),
    ],
)
def test_refused(refusal, line, expected):
    assert expected in refusal(line)


@pytest.mark.parametrize(
    ("content", "line", "expected"),
    [
        ("0 1\n2 3\n", "graph=file graph.path=input", "input: the graph is disconnected"),
        ("0 1\n2\n", "graph=file graph.path=input", "line 2"),
        ("1 1:1\n2 1:nan\n", "problem=least_squares data=file data.path=input", "NaN"),
    ],
)
def test_bad_files_are_refused(refusal, content, line, expected):
    Path("input").write_text(content)
    assert expected in refusal(line)


def test_other_results_are_never_overwritten(refusal):
    Path("old").mkdir()
    Path("old/summary.csv").write_text("precious")
    assert "out=old: already holds results" in refusal("out=old")
    assert Path("old/summary.csv").read_text() == "precious"


def test_load_refuses_what_it_cannot_read(tmp_path):
    with pytest.raises(jaxcd.InputError, match="output folder of a sweep"):
        jaxcd.load(tmp_path)
    (tmp_path / "manifest.json").write_text('{"format_version": 99}')
    with pytest.raises(jaxcd.InputError, match="format 99"):
        jaxcd.load(tmp_path)
