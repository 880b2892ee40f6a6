"""Whole comparisons from Python, against the command line."""

import os
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxcd
from jaxcd import graphs, problems, rules
from tests.cases import assert_same

RING, VALUES = graphs.ring(6), problems.averaging(np.arange(6.0))


def regression(seed, n):
    return problems.least_squares(*jaxcd.data.synthetic(n, 2, seed=seed))


@pytest.fixture(scope="module")
def cases():
    networks = {"ring": RING, "star": nx.star_graph(5)}
    both = {"$greedy$": rules.sgs(), "<b>": rules.gossip()}
    return jaxcd.compare(both, VALUES, networks, seeds=3, target=1e-4)


@pytest.mark.slow
def test_the_numbers_are_the_command_lines(sweep):
    line = "problem=least_squares dim=2 graph=erdos_renyi graph.p=0.5 n=6 seeds=3 target=1e-5"
    typed = sweep(line, "rule=sgs,dapd", "rule.ratio=3", "tune=true", "clock=poisson")
    called = jaxcd.compare(
        [rules.sgs(), rules.dapd(ratio=3)],
        regression,
        lambda seed: graphs.erdos_renyi(6, 0.5, seed=seed),
        clock=jaxcd.clocks.poisson(),
        seeds=3,
        target=1e-5,
        tune=True,
    )
    assert "tuned.ratio" not in called.summary
    tables = (each.summary.drop(columns=["graph", "problem"]) for each in (typed, called))
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert called.verdict == typed.verdict


def test_cases_and_names(cases):
    assert cases.summary["rule"].tolist() == ["$greedy$", "<b>"] * 2
    assert cases.summary["graph"].tolist() == ["ring", "ring", "star", "star"]
    assert cases.verdict.splitlines()[0] in str(cases)
    assert "<td class=name>&lt;b&gt;" in cases._repr_html_()


def test_curves_hold_each_record_once(cases):
    curves = cases.curves
    assert not curves.duplicated(["job", "seed", "iterations"]).any()
    last = curves.groupby(["job", "seed"]).last()
    assert last["vectors"].tolist() == cases.runs["vectors"].tolist()
    assert (cases.runs["vectors"] >= 2 * cases.runs["vectors_to_target"]).all()
    assert (last["relative_error"] <= 1e-4).all()


def test_plot_draws_on_the_callers_axes(cases):
    axes = Figure().subplots()
    assert cases.plot("vectors", ax=axes, graph="star") is axes
    assert [line.get_label() for line in axes.lines] == [r"\$greedy\$", "<b>", "target"]
    assert axes.lines[0].get_color() != axes.lines[1].get_color()
    assert axes.lines[1].get_xdata()[-1] == cases.summary["vectors"][3]
    with pytest.raises(jaxcd.InputError, match="cost=time"):
        cases.plot("time", ax=axes)


def test_a_saved_sweep_loads_whole(cases, tmp_path, no_figures):
    cases.save(tmp_path / "mine")
    loaded = jaxcd.load(tmp_path / "mine")
    pd.testing.assert_frame_equal(loaded.curves, cases.curves)
    assert str(loaded) == str(cases)
    assert (tmp_path / "mine/report.html").exists()
    with pytest.raises(jaxcd.InputError, match="already holds results"):
        cases.save(tmp_path / "mine")


@pytest.mark.slow
def test_out_extends_the_same_comparison_and_refuses_another(tmp_path, no_figures):
    def run(values, seeds):
        return jaxcd.compare(rules.gossip(), values, RING, seeds=seeds, steps=9, out=tmp_path)

    first, second = run(VALUES, 2), run(VALUES, 4)
    assert second.manifest["new_runs"] == 2
    assert_same(second.traces[0].gap[:2], first.traces[0].gap)
    with pytest.raises(jaxcd.InputError, match=r"problem\.digest"):
        run(problems.averaging(np.arange(1.0, 7)), 4)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"rules": ["sgs"]}, "'sgs' is no rule"),
        ({"rules": [rules.su(), rules.su()]}, "two rules are called su"),
        ({"problem": RING}, "problem is a Graph"),
        ({"graph": lambda seed: None}, "graph is a NoneType"),
        ({"graph": graphs.ring(5)}, "6 nodes and the graph 5"),
        ({"tune": True}, "needs a level"),
        ({"target": np.array([0.1, 0.01])}, r"target=\[0.1, 0.01\]: must be"),
        ({"seeds": np.arange(3)}, "seeds=.*must be a whole number"),
        ({"cluster": {"name": "local", "cpu": 1}}, "did you mean cpus"),
    ],
)
def test_refused(arguments, expected):
    with pytest.raises(jaxcd.InputError, match=expected):
        jaxcd.compare(**{"rules": [rules.su()], "problem": VALUES, "graph": RING} | arguments)


@pytest.mark.slow
def test_on_a_cluster_with_a_lambda_and_a_module_off_the_workers_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments = [rules.su()], lambda seed: regression(seed, 6), RING
    local, spread = (jaxcd.compare(*arguments, seeds=3, cluster=at) for at in (None, "local"))
    assert_same(local.traces, spread.traces)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("devices", ["1", str(len(os.sched_getaffinity(0)))])
def test_in_a_new_process_it_sets_nothing_and_waits_for_no_lapack_call(tmp_path, devices):
    program = """if True:
        import os, sys, jax, jaxcd
        before = dict(jax.config.values), dict(os.environ)
        problem = jaxcd.problems.least_squares(*jaxcd.data.synthetic(16, 10))
        sweep = jaxcd.compare([jaxcd.rules.su()], problem, jaxcd.graphs.regular(16, 8), steps=9)
        assert sweep.traces[0].gap.dtype == "float64"
        assert sweep.manifest["device"]["count"] == len(os.sched_getaffinity(0))
        assert before[0].items() <= dict(jax.config.values).items()
        assert before[1].get("PJRT_NPROC") == os.environ.get("PJRT_NPROC")
        assert not {"hydra", "omegaconf", "matplotlib"} & set(sys.modules)
    """
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": devices}
    del environment["PJRT_NPROC"]
    words = [sys.executable, "-c", program]
    subprocess.run(words, env=environment, cwd=tmp_path, check=True, timeout=300)


def test_the_install_exposes_only_the_product(tmp_path):
    program = (
        "import importlib.util as u; assert not u.find_spec('experiments') and u.find_spec('jaxcd')"
    )
    subprocess.run([sys.executable, "-I", "-c", program], cwd=tmp_path, check=True)
