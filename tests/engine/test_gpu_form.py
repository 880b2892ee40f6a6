"""The form that a GPU runs, here run on the CPU."""

import re

import jax
import numpy as np
import pytest

import jaxcd
from jaxcd import clocks, graphs, problems, rules
from jaxcd.engine import placement
from jaxcd.problems import penalties
from tests import cases, coupled, mine
from tests.cases import IRREGULAR, N
from tests.chunked import assert_same_steps


@pytest.mark.slow
def test_a_lone_run_beside_a_gpu_has_both_forms_and_a_derivative(monkeypatch):
    def gap(step):
        rule, key = rules.su(step), jax.random.key(0)
        return jaxcd.solve(rule, *consensus(), key, steps=21, record_every=7).trace.gap[-1]

    expected = jax.jvp(gap, (0.1,), (1.0,))
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    np.testing.assert_allclose(jax.jvp(gap, (0.1,), (1.0,)), expected, rtol=1e-12)
    text = jax.jit(gap).trace(0.1).lower(lowering_platforms=("cuda",)).as_text()
    assert "tensor<7xi1>" in text  # which steps of a chunk are on


def wide_logistic():
    return problems.logistic(*jaxcd.data.synthetic(N, 16, task="classification", rows=20))


def svm():
    X, y = jaxcd.data.synthetic(1, 3, task="classification", rows=N)
    return problems.svm(X[0], y[0])


def consensus(kind="least_squares"):
    return cases.problem(kind), IRREGULAR


DELAYS = np.linspace(1, 2, IRREGULAR.num_edges)
OTHERS = {
    "newton": lambda: (rules.su(), *consensus("logistic")),
    "search of newton": lambda: (rules.sgsel(), *consensus("logistic"), None, 9),
    "momentum": lambda: (rules.esdacd(), *consensus("logistic")),
    "inverses": lambda: (rules.sgsa(), wide_logistic(), IRREGULAR),
    "losses": lambda: (rules.dapd(), *consensus(), clocks.poisson(loss=0.3)),
    "undone rounds": lambda: (rules.msda(), *consensus(), clocks.recursion(loss=0.3)),
    "delays": lambda: (rules.sgs(), *consensus(), clocks.recursion(DELAYS, "exponential")),
    "hub": lambda: (rules.extra(), problems.averaging(np.arange(40.0)), graphs.star(40)),
    "blocks": lambda: (rules.pairwise(), coupled.bowls(), graphs.clique(coupled.N)),
    "workers": lambda: (rules.pairwise(), svm(), graphs.clique(N), clocks.workers(3)),
    "server": lambda: (
        rules.sgsl(),
        problems.separable(np.arange(1.0, 5), 1.0, power=4),
        graphs.from_sets([[0, 1, 2], [2], [1, 3]]),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_other_problems_and_clocks_take_the_same_steps(name):
    assert_same_steps(*OTHERS[name]())


@pytest.mark.slow
@pytest.mark.parametrize("aim", ["steps=130 record_every=20 tol=0", "budget=901", "target=1e-4"])
def test_a_sweep_in_the_gpu_form_gives_the_same_runs(sweep, monkeypatch, capsys, aim):
    line = f"problem=least_squares graph=erdos_renyi graph.p=0.4 n=10 seeds=3 {aim}"
    plain = sweep(line)
    forced = placement.Placement(jax.local_devices()[:1], 1, "chunks", "it was told to")
    monkeypatch.setattr(placement, "place", lambda *_: forced)
    chunked = sweep(line)
    assert "it was told to" in capsys.readouterr().err
    assert chunked.manifest["device"]["choices"] == ["it was told to"]
    for field in ("iteration", "edge", "vectors", "gradients", "bits", "samples", "gap"):
        found, expected = (getattr(each.traces[0], field) for each in (chunked, plain))
        np.testing.assert_allclose(found, expected, rtol=1e-8)


def solved(problem, rule=None):
    return jaxcd.solve(rule or rules.sgs(), problem, IRREGULAR, jax.random.key(0), 10).theta


class Turning(jaxcd.rules.Rounds):
    def start(self, net):
        return net.first_theta

    def round(self, net, x):
        return net.mix(x - net.gradients(x) @ (x.T @ x))


PRODUCTS = {
    "least squares": lambda X, y: problems.least_squares(X, y),
    "logistic": lambda X, y: problems.logistic(X, y),
    "a loss's Hessian": lambda X, y: jaxcd.kernels.local_argmin(
        problems.from_loss(mine.huber, X, y, 0.1), 0, X[0, 0], X[0, 0]
    ),
    "a loss's optimum": lambda X, y: problems.from_loss(mine.huber, X, y, 0.1).optimum(),
    "newton_solve": lambda X, y: jaxcd.kernels.newton_solve(lambda x: x @ x, X[0, 0], X[0, 0]),
    "a penalty": lambda X, y: penalties.penalty(lambda x: x @ x, lambda x, _: x).value(y[0]),
    "a rule": lambda X, y: solved(problems.averaging(X[:, 0]), Turning()),
}


@pytest.mark.parametrize("name", PRODUCTS)
def test_no_product_is_left_to_tf32(name):
    X, y = jax.ShapeDtypeStruct((N, 6, 3), "float32"), jax.ShapeDtypeStruct((N, 6), "float32")
    text = jax.jit(PRODUCTS[name]).trace(X, y).lower(lowering_platforms=("cuda",)).as_text()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert [each for each in products if "precision = [HIGHEST, HIGHEST]" not in each] == []
