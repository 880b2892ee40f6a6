"""The form that a GPU runs, here run on the CPU."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxcd
from jaxcd import clocks, graphs, problems, rules
from jaxcd._xla.deferred import deferred
from jaxcd._xla.hoisting import scan_ahead
from jaxcd._xla.indexing import add_row, row, set_row
from jaxcd._xla.masking import masked
from jaxcd.engine import placement
from jaxcd.problems import penalties
from tests import cases, coupled, mine
from tests.cases import IRREGULAR, N
from tests.chunked import assert_same_steps

SEVENS = np.full(2, 7.0)
WRITES = {
    "one row twice": lambda x, i: add_row(set_row(x, i, SEVENS), 2, row(x, 0)),
    "read back": lambda x, i: set_row(set_row(x, i, SEVENS), 0, row(set_row(x, i, -SEVENS), 2)),
    "past the end": lambda x, i: set_row(x, i + 9, SEVENS),
    "then gathered": lambda x, i: (
        (y := set_row(x, i, SEVENS)).at[0].set(y[jnp.arange(2) + i].sum())
    ),
    "scattered": lambda x, i: x.at[jnp.stack([i, i])].add(1.0).at[1:3, 0].multiply(3),
    "clipped": lambda x, i: x.at[i + 9].set(1.0, mode="clip"),
    "a column": lambda x, i: lax.dynamic_update_index_in_dim(x, -x[:, 0], 1, 1),
    "whole": lambda x, i: set_row(x, i, SEVENS)[::-1],
    "fixed loop": lambda x, i: lax.fori_loop(0, 3, lambda k, x: add_row(x, k, row(x, i)), x),
    "open loop": lambda x, i: lax.fori_loop(0, i, lambda k, x: add_row(x, k, 1.0), x),
}


@pytest.mark.parametrize("name", WRITES)
def test_a_masked_step_writes_what_the_step_does_or_nothing(name):
    x, other, index = np.arange(8.0).reshape(4, 2), -np.ones((4, 2)), np.int32(2)

    @jax.jit
    def each_way(active, index):
        def step(carry):  # the two arrays change places, and so neither is its own origin
            return (WRITES[name](carry[0], index), carry[2], carry[1]), None

        start = tuple(map(jnp.asarray, (x, other, 2 * other)))
        return masked(step, active, start)[0], step(start)[0]

    cases.assert_same(*each_way(True, index))
    cases.assert_same(each_way(False, index)[0], (x, other, 2 * other))


def test_what_the_carry_does_not_decide_leaves_the_loop():
    def step(carry, x):
        total, factor = carry
        drawn = jnp.sin(x) * jnp.exp(factor)
        return (jnp.cos(total) + drawn, factor), [total, drawn, jnp.ones(())]

    def scanned(carry, xs):
        return scan_ahead(step, carry, xs[0], "steps")(carry, xs)

    arguments = (jnp.array(0.5), jnp.array(0.3)), np.arange(4.0)
    jax.tree.map(
        np.testing.assert_allclose, jax.jit(scanned)(*arguments), lax.scan(step, *arguments)
    )
    (loop,) = (e for e in jax.make_jaxpr(scanned)(*arguments).eqns if e.primitive.name == "scan")
    assert re.findall(r"\b(?:sin|cos|exp)\b", str(loop)) == ["cos"]


def test_a_deferred_call_is_traced_only_for_its_own_device():
    traced = []

    def cube(x):
        traced.append(x)
        return x**3

    later = deferred(cube, np.zeros(()))
    assert jax.jit(lambda x: lax.platform_dependent(x, cpu=jnp.abs, default=later))(-2.0) == 2
    assert not traced
    np.testing.assert_array_equal(jax.jit(jax.vmap(later))(np.array([1.0, 2.0])), [1, 8])
    assert jax.jvp(later, (2.0,), (1.0,)) == (8, 12)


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
