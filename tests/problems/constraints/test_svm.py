"""The linear SVM, against scikit-learn and published optima."""

import re

import jax
import numpy as np
import pytest
from scipy import sparse

import jaxcd
from jaxcd import clocks, graphs, problems
from jaxcd.problems.constraints import svm as margins
from jaxcd.rules import pairwise
from tests import coupled


def iris():
    X, y = (part[50:] for part in jaxcd.data.bundled("iris", standardize=False))
    return (X - X.mean(axis=0)) / X.std(axis=0), np.where(y == 2, 1, -1)


def ragged():
    """Sparse rows that are empty, repeated under both labels, or longer than a window."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 40)) * (rng.random((60, 40)) < np.linspace(0, 1, 60)[:, None] ** 3)
    y = np.where(X[:, :5].sum(axis=1) + rng.normal(size=60) > 0.5, 1, -1)
    X[30], y[30] = X[31], -y[31]
    return X, y


def svc_optimum(X, y, C):
    from sklearn.svm import SVC

    model = SVC(kernel="linear", C=C, tol=1e-10).fit(X, y)
    return model.coef_[0], np.sum(model.coef_**2) / 2 - np.abs(model.dual_coef_).sum()


def test_the_iris_solution():
    X, y = iris()
    problem, graph = problems.svm(X, y), graphs.clique(100)
    solve = jax.jit(lambda key: jaxcd.solve(pairwise(), problem, graph, key, 10**6, 1000, 1e-12))
    result = solve(jax.random.key(0))
    details = result.details
    assert result.status == jaxcd.Status.CONVERGED
    assert (details["objective"], details["b"]) == pytest.approx((-11.250081, 0.288245), abs=1e-6)
    np.testing.assert_allclose(details["w"], [-0.372240, -0.519983, 1.592485, 1.617957], atol=2e-6)
    assert details["accuracy"] == np.mean(np.sign(X @ details["w"] + details["b"]) == y)
    assert result.trace.gap[0] == 100  # with w = 0, the least hinge loss
    assert result.trace.residual.max() < 1e-13
    assert np.isnan(result.optimum)


@pytest.mark.parametrize(
    ("rule", "clock"),
    [
        (pairwise(selection="uniform", curvature="sum"), None),
        (pairwise(selection="greedy"), None),
        (pairwise(), clocks.workers(3, loss=0.2)),
    ],
)
@pytest.mark.slow
def test_sparse_rows_reach_scikit_learns_optimum(rule, clock):
    X, y = ragged()
    problem = problems.svm(sparse.csr_array(X), y, C=0.5)
    steps = 10_000 if rule.selection == "greedy" else 300_000
    expected, lowest = svc_optimum(X, y, 0.5)
    for live in coupled.walk(rule, problem, graphs.clique(60), clock, stops=[10, 1000, steps]):
        alpha, w = live.rule_state.point.alpha, live.rule_state.point.w
        assert 0 <= alpha.min() <= alpha.max() <= 0.5
        assert abs(alpha @ y) < 1e-13
        np.testing.assert_allclose(w, (alpha * y) @ X, atol=1e-12)
    assert w @ w / 2 - alpha.sum() == pytest.approx(lowest, rel=1e-6)
    np.testing.assert_allclose(w, expected, atol=2e-3)
    if live.rule_state.active is not None:
        members = live.rule_state.active.members[: live.rule_state.active.size]
        assert set(np.flatnonzero((alpha > 0) & (alpha < 0.5))) <= set(members) < set(range(60))


def test_the_duality_gap_is_the_primal_less_the_dual():
    X, y = ragged()
    alpha = np.random.default_rng(0).random(60)
    alpha /= np.where(y > 0, alpha[y > 0].sum(), alpha[y < 0].sum())
    details = jax.jit(lambda p: p.details(alpha[:, None]))(problems.svm(sparse.coo_array(X), y, 2))
    w = (alpha * y) @ X
    hinge = min(np.maximum(0, 1 - y * (X @ w + b)).sum() for b in y - X @ w)
    assert details["duality_gap"] == pytest.approx(w @ w + 2 * hinge - alpha.sum())


def test_the_bias_splits_the_sorted_values():
    rng, split = np.random.default_rng(0), jax.jit(margins._split_after)
    for values in (rng.normal(size=45), rng.integers(-1, 2, 45), 10 ** rng.uniform(-99, 99, 45)):
        ordered = np.sort(values.astype(float))
        found = [split(values.astype(float), count) for count in range(1, 45)]
        np.testing.assert_array_equal(found, (ordered[:-1] + ordered[1:]) / 2)


@pytest.mark.slow
def test_a7a_on_the_command_line(sweep, real_file):
    line = "rule=pairwise problem=svm problem.optimum=-5699.26 data=file seeds=1 tol=1e-4"
    result = sweep(f"{line} steps=3000000 record_every=100000", f"data.path={real_file('a7a')}")
    (row,) = result.summary.to_dict("records")
    assert (row["graph"], row["n"], row["dim"], row["converged"]) == ("clique", 16100, 122, 1)
    assert -5699.27 < row["objective"] < 0.9999 * row["optimum"]
    assert row["objective"] - row["duality_gap"] < -5699.25
    assert row["final_residual"] < 1e-11


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([[1.0], [2.0]], [0, 1]), "both -1 and 1"),
        (([[1.0], [2.0]], [1, 1]), "both -1 and 1"),
        (([[1.0], [2.0]], [1, -1, 1]), "one label per row"),
        ((sparse.csr_array([[1.0], [np.nan]]), [1, -1]), "first in row 1"),
        (([[1.0], [2.0]], [1, -1], 0), "C=0"),
    ],
)
def test_bad_data_is_refused(arguments, words):
    with pytest.raises(jaxcd.InputError, match=re.escape(words)):
        problems.svm(*arguments)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("graph=ring", "use graph=clique"),
        ("n=8", "n has no effect with problem=svm"),
        ("data.partition=label", "data.partition has no effect with problem=svm: drop"),
        ("problem.optimum=3", "problem.optimum=3"),
        ("clock=workers clock.locking=none", "locking=double"),
    ],
)
def test_the_command_line_refuses(refusal, line, words):
    assert words in refusal(f"rule=pairwise problem=svm data=breast_cancer {line}")
