"""Argmins from a kept inverse, against dense gradients in NumPy and against Newton's method."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse, special

import jaxcd
from jaxcd import graphs, kernels, limits, problems, rules
from jaxcd._xla import native
from jaxcd._xla.linalg import invert_positive
from jaxcd.engine import stepping
from jaxcd.engine.run import Run
from jaxcd.kernels.argmin_cache import InverseHessianCache
from jaxcd.kernels.dual import first_dual_point
from tests import cases

N, DIM = 4, 33
RING = graphs.ring(N)
KEY = jax.random.key(0)
slow = functools.partial(pytest.param, marks=pytest.mark.slow)


def rows(count, dtype=float):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N, count, DIM)) * (rng.random((N, count, DIM)) < 0.2)
    return X.astype(dtype), rng.choice([-1.0, 1.0], (N, count))


def softplus_loss(theta, x, y):
    return jnp.logaddexp(0, -y * (x @ theta))


def logistic(X, y, l2, form="sparse"):
    if form == "custom":
        return problems.from_loss(softplus_loss, X, y, l2)
    return problems.logistic(list(map(sparse.csr_array, X)) if form == "sparse" else X, y, l2)


def gradients(X, y, l2, theta):
    errors = y * special.expit(-y * np.einsum("nrd,nd->nr", X, theta))
    return 2 * l2 * theta - np.einsum("nrd,nr->nd", X, errors) / X.shape[1]


@jax.jit
def walk(problem, shifts):
    def move(point, turn):
        point = point.move(problem, RING.edge_link(turn[0] % N), turn[1])
        return point, (point.y, point.theta, point.memory.waste)

    turns = jnp.arange(len(shifts)), shifts
    return jax.lax.scan(move, first_dual_point(problem, RING), turns)


@pytest.mark.parametrize(
    ("form", "count", "l2", "dtype"),
    [
        ("dense", 60, 1e-3, float),
        ("dense", 60, 1e-7, float),
        slow("dense", 10, 1e-3, float),
        slow("dense", 60, 1e-2, np.float32),
        slow("sparse", 60, 1e-3, float),
        slow("sparse", 10, 1e-3, float),
        slow("custom", 60, 1e-3, float),
    ],
)
def test_every_answer_is_the_argmin_to_rounding(form, count, l2, dtype):
    X, y = rows(count, dtype)
    rng = np.random.default_rng(1)
    # From moves that are lost in rounding to ones that only Newton's method can follow.
    sizes = l2 * 10 ** rng.uniform(-16, 1.5, (150, 1))
    shifts = (sizes * rng.normal(size=(150, DIM))).astype(dtype)
    point, (ys, thetas, wastes) = walk(logistic(X, y, l2, form), shifts)
    assert point.memory.inverse.shape[1] == (DIM if form == "custom" else min(count, DIM))
    assert (np.diff(wastes, axis=0) < 0).any()  # an inverse was recomputed
    for wanted, theta in zip(np.asarray(ys), np.asarray(thetas, float), strict=True):
        rounding = 100 * np.finfo(dtype).eps * (1 + np.abs(theta).max())
        np.testing.assert_allclose(gradients(X, y, l2, theta), wanted, rtol=0, atol=rounding)


def test_a_small_move_takes_few_gradients_and_nan_stays_nan():
    shifts = 1e-9 * np.random.default_rng(1).normal(size=(150, DIM))
    shifts[-1] = np.nan
    _, (_, thetas, wastes) = walk(logistic(*rows(60), 1e-3, "dense"), shifts)
    assert not np.diff(wastes[100:-1], axis=0).any()
    assert np.isnan(thetas[-1]).any(axis=1).sum() == 2


def test_sweeps_invert_a_matrix_whatever_its_units():
    rng = np.random.default_rng(0)
    root, units = rng.normal(size=(20, 9)), 10.0 ** rng.integers(-8, 8, 9)
    inverse = jax.jit(invert_positive)(units[:, None] * (root.T @ root) * units)
    np.testing.assert_allclose(units[:, None] * inverse * units, np.linalg.inv(root.T @ root))


@pytest.mark.parametrize(
    "name",
    [
        "walkman",
        *(pytest.param(n, marks=pytest.mark.exhaustive) for n in ("sgsel", "sgsa", "msda")),
    ],
)
@pytest.mark.slow
def test_a_rule_takes_the_path_that_it_would_by_newtons_method(name, monkeypatch):
    problem, rule = logistic(*rows(60), 1e-2), getattr(rules, name)()
    kept = jaxcd.solve(rule, problem, RING, KEY, 24, 4)
    monkeypatch.setattr(limits, "KEPT_VALUES", 0)
    jax.clear_caches()
    try:
        afresh = jaxcd.solve(rule, problem, RING, KEY, 24, 4)
    finally:
        jax.clear_caches()
    np.testing.assert_array_equal(kept.trace.edge, afresh.trace.edge)
    np.testing.assert_allclose(kept.theta, afresh.theta, rtol=0, atol=1e-12)


@pytest.mark.parametrize("name", ["esdacd"])
@pytest.mark.slow
@pytest.mark.exhaustive
def test_neither_records_nor_batching_change_a_run(name):
    problem = logistic(*rows(60), 1e-3)
    solve = functools.partial(jaxcd.solve, getattr(rules, name)(), problem, RING, steps=200)
    alone = solve(KEY, record_every=100)
    cases.assert_same(solve(KEY, record_every=101).theta, alone.theta)
    together = jax.vmap(functools.partial(solve, record_every=100, batching="vmap"))
    np.testing.assert_allclose(together(cases.keys(2)).theta[0], alone.theta, atol=1e-11)
    text = jax.export.export(jax.jit(together), platforms=["cuda"])(cases.keys(2)).mlir_module()
    assert not re.search(r"custom_call @\w*callback|xla_cpu_small_call", text)


@pytest.mark.parametrize(("form", "count"), [("sparse", 60), ("dense", 60), ("dense", 10)])
@pytest.mark.slow
def test_steps_are_one_native_function(form, count):
    run = Run(rules.sgs(), logistic(*rows(count), 0.1, form), RING, np.zeros(2, "u4"))
    live = jax.eval_shape(stepping.init, run)
    assert isinstance(live.rule_state.point.memory, InverseHessianCache)
    arguments = run, live, stepping.RandomBlock.empty(run), jnp.int32(0), jnp.int32(1)
    fits = native.fits_one_function(stepping.take_steps, *arguments)
    assert fits or native.xla_metadata_call is None


@pytest.mark.slow
def test_a_kept_answer_has_the_argmins_derivative():
    problem = logistic(*rows(60), 0.1, "dense")
    lam, change = np.random.default_rng(0).normal(size=(2, N, DIM)) / 10

    def kept(lam):
        return first_dual_point(problem.replace(dual_init=lam), RING).theta

    _, expected = jax.jvp(lambda lam: kernels.dual_point(problem, RING, lam).theta, [lam], [change])
    np.testing.assert_allclose(jax.jvp(kept, [lam], [change])[1], expected, atol=1e-12)
