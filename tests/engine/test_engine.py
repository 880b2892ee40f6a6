import functools
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcd
from jaxcd import InputError, Status, graphs, problems, rules
from jaxcd._xla import native
from jaxcd.engine import grid
from jaxcd.errors import InputNotice
from jaxcd.rules.catalogue import NAMES
from tests import cases
from tests.cases import IRREGULAR, assert_same, lane

PROBLEM = cases.problem("least_squares")
KEY = jax.random.key(0)
solve = functools.partial(jaxcd.solve, steps=1000, record_every=100)


def test_the_trace_holds_the_start_and_the_last_step_and_recording_changes_nothing():
    often = solve(rules.su(), PROBLEM, IRREGULAR, KEY, record_every=1)
    seldom = solve(rules.su(), PROBLEM, IRREGULAR, KEY, record_every=300)
    assert seldom.trace.iteration.tolist() == [0, 300, 600, 900, 1000]
    assert_same(seldom.trace, lane(often.trace, seldom.trace.iteration))
    assert_same(seldom.theta, often.theta)


@pytest.mark.parametrize("batching", ["map", "vmap"])
def test_each_run_ends_in_its_own_way(batching):
    @jax.vmap
    def run(step):
        return solve(rules.sgs(step), PROBLEM, IRREGULAR, KEY, tol=1e-2, batching=batching)

    results = run(jnp.array([0.3, 1e-3, 50.0]))
    assert results.status.tolist() == [Status.CONVERGED, Status.MAX_STEPS, Status.DIVERGED]
    converged = lane(results.trace, 0)
    stop = np.argmax(converged.gap <= 1e-2 * converged.gap[0])
    assert 0 < stop < 10
    assert (converged.iteration[stop:] == 100 * stop).all()
    assert (converged.gap[stop:] == converged.gap[stop]).all()
    assert_same(lane(run(jnp.array([0.3, 1e-3, 0.3])), slice(2)), lane(results, slice(2)))


@pytest.mark.parametrize("batching", ["map", "vmap"])
@pytest.mark.parametrize("name", ["sgs", "sl"])
@pytest.mark.slow
def test_padding_and_company_change_no_bit_even_with_ties(name, batching):
    def run(*degrees):
        stacked = graphs.stack([graphs.regular(32, degree) for degree in degrees])
        one = functools.partial(
            solve, cases.SETWISE[name], problems.quadratic(32), batching=batching
        )
        return lane(jax.vmap(one, (0, None))(stacked, KEY), 0)

    assert_same(run(8, 4), run(8, 21, 12))


@pytest.mark.parametrize("batching", ["auto", "vmap"])
@pytest.mark.slow
def test_seeds_graphs_and_data_batch_under_the_callers_jit(batching):
    def run(graph, X, y, key):
        problem = problems.least_squares(X, y)
        return solve(rules.sgsl(), problem, graph, key, steps=200, batching=batching).trace.gap

    each = [graphs.erdos_renyi(8, 0.4, seed=seed) for seed in range(2)]
    X, y = map(
        np.stack, zip(*(jaxcd.data.synthetic(8, 2, seed=seed) for seed in range(3)), strict=True)
    )
    nested = jax.jit(jax.vmap(jax.vmap(run, (None, 0, 0, 0)), (0, None, None, None)))
    gaps = nested(graphs.stack(each), X, y, cases.keys(3))
    np.testing.assert_allclose(gaps[1, 2], run(each[1], X[2], y[2], jax.random.key(2)), rtol=1e-6)


@pytest.mark.slow
def test_the_plain_loop_gives_the_same_answer(monkeypatch):
    arguments = rules.sgs(), PROBLEM, IRREGULAR, KEY
    usual = solve(*arguments)
    monkeypatch.setattr(native, "xla_metadata_call", None)
    # Another `batching` is another program, so nothing compiled above is reused.
    assert (
        "inlineable"
        not in jax.jit(functools.partial(solve, batching="map")).lower(*arguments).as_text()
    )
    plain = solve(*arguments, batching="map")
    np.testing.assert_array_equal(plain.trace.edge, usual.trace.edge)
    np.testing.assert_allclose(plain.theta, usual.theta, rtol=1e-12)


def sorted_and_indexed(theta, centre):
    return jnp.sum((theta - centre) ** 2) + jnp.exp(theta[jnp.argsort(centre)[0]])


@pytest.mark.parametrize(
    "problem",
    [
        problems.averaging(np.random.default_rng(0).normal(size=(4, 5000))),
        problems.logistic(*jaxcd.data.synthetic(4, 40, task="classification", rows=10)),
        problems.from_function(sorted_and_indexed, np.eye(4), 4, strong_convexity=2),
    ],
    ids=["large_reduction", "lapack", "sort_and_scatter"],
)
@pytest.mark.slow
def test_what_cannot_be_one_native_function_still_runs(problem):
    result = solve(rules.sgs(), problem, graphs.ring(4), KEY, steps=5000, tol=1e-12)
    assert result.status == Status.CONVERGED


@pytest.mark.parametrize("x64", [False, True])
def test_float32_is_followed_and_its_limit_is_stated(x64):
    X, y = (np.float32(each) for each in jaxcd.data.synthetic(cases.N, 3))
    with jax.enable_x64(x64), pytest.warns(UserWarning, match="out of reach in float32"):
        result = solve(
            rules.sel(), problems.least_squares(X, y), IRREGULAR, KEY, steps=9000, tol=1e-20
        )
    assert result.theta.dtype == result.trace.gap.dtype == np.float32
    assert result.trace.gap.min() < 1e-9 * result.trace.gap[0]


def test_a_run_that_starts_at_the_optimum():
    arguments = (
        rules.su(),
        problems.quadratic(cases.N, dual_init=0),
        IRREGULAR,
        jax.random.PRNGKey(0),
    )
    assert solve(*arguments).status == Status.MAX_STEPS
    assert solve(*arguments, tol=1e-3).status == Status.CONVERGED


def test_default_records():
    assert len(grid.record_points(6000, None)) == 301
    assert grid.record_points(3, None).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"steps": 0}, "steps=0"),
        ({"tol": -1}, "tol=-1"),
        ({"key": 0}, "jax.random.key"),
        ({"activations": [0, 1]}, "each of the 1000 steps"),
        ({"activations": [12] * 1000}, "between 0 and 11"),
        ({"dual_init": np.ones((2, 3))}, "one row per edge"),
        ({"graph": graphs.ring(5)}, "12 nodes and the graph 5"),
        ({"problem": problems.least_squares(*jaxcd.data.synthetic(12, 3, rows=2))}, "problem.l2"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        solve(**{"rule": rules.su(), "problem": PROBLEM, "graph": IRREGULAR, "key": KEY} | changes)


def test_importing_changes_no_setting_and_loads_nothing_heavy():
    script = """
import sys, jax
before = dict(jax.config.values)
import jaxcd
jaxcd.solve, jaxcd.load
assert all(jax.config.values[name] == value for name, value in before.items())
jax.config.update("jax_num_cpu_devices", 3)  # fails once a backend has started
print(sorted({"hydra", "matplotlib", "pandas", "sklearn", "networkx"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_no_two_rules_pass_for_one_structure_in_the_cache_of_jit():
    structures = [jax.tree.structure(getattr(rules, name)()) for name in NAMES]
    assert [structures.count(each) for each in structures] == [1] * len(NAMES)


def test_the_notices_of_building_a_run_point_at_the_callers_line():
    def files_named(rule, problem):
        with pytest.warns(InputNotice) as notices, pytest.raises(InputError, match="activations"):
            jaxcd.solve(rule, problem, graphs.ring(4), KEY, activations=[0])  # so that nothing runs
        return {notice.filename for notice in notices}

    X = np.array([1.0, 1.0, 1.0, 1e3]).reshape(4, 1, 1)
    stiff = problems.least_squares(X, np.ones((4, 1)), 0.1)
    unknown = problems.from_function(lambda x, c: jnp.sum((x - c) ** 2), np.eye(4), 4)
    assert files_named(rules.esdacd(), stiff) == files_named(rules.nids(), unknown) == {__file__}
