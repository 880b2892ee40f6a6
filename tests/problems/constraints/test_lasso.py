"""The generalized lasso, against scikit-learn, and the paper's own form of it."""

import itertools
import re

import jax
import numpy as np
import pytest
from scipy import linalg

import jaxcd
from jaxcd import graphs, problems
from jaxcd.problems.constraints.blocks import StaleRead
from jaxcd.rules import pairwise
from jaxcd.rules.catalogue import prepare_rule

P = 8
_RNG = np.random.default_rng(0)
X = _RNG.normal(size=(30, P))
Y = X @ np.repeat([1.0, -1.0], P // 2) + _RNG.normal(size=30)


def fused_by_sklearn(X, y, weight):
    """In terms of its first value and its jumps, a fused lasso is a lasso with one free term."""
    from sklearn.linear_model import Lasso

    sums = np.tri(X.shape[1])
    level, jumps = np.split(X @ sums, [1], axis=1)
    rest = np.eye(len(y)) - level @ np.linalg.pinv(level)
    lasso = Lasso(weight / len(y), fit_intercept=False, tol=1e-14, max_iter=10**6)
    found = lasso.fit(rest @ jumps, rest @ y).coef_
    beta = sums @ np.r_[np.linalg.pinv(level) @ (y - jumps @ found), found]
    return beta, np.sum((y - X @ beta) ** 2) / 2 + weight * np.abs(found).sum()


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "l2", "weight"), [(30, 0.0, 4.0), (5, 0.5, 0.3)])
def test_a_fused_lasso(rows, l2, weight):
    ridged = np.vstack([X[:rows], np.sqrt(2 * l2) * np.eye(P)]), np.r_[Y[:rows], np.zeros(P)]
    beta, least = fused_by_sklearn(*ridged, weight)
    assert 0 < np.sum(np.abs(np.diff(beta)) > 1e-9) < P - 1  # some fuse, and some do not
    problem = problems.generalized_lasso(X[:rows], Y[:rows], weight, l2=l2)
    result = jaxcd.solve(pairwise(), problem, graphs.clique(P), jax.random.key(0), 30_000)
    np.testing.assert_allclose(result.details["beta"], beta, atol=1e-9)
    assert result.details["objective"] == pytest.approx(least, rel=1e-11)
    assert result.trace.gap[-1] < 1e-10
    early = problem.details(result.theta / 2)
    assert 0 < early["objective"] - least <= early["duality_gap"]


@pytest.mark.slow
def test_the_command_line(sweep):
    line = "rule=pairwise problem=generalized_lasso data=diabetes graph=clique n=10"
    runs = sweep(line, "problem.weight=500", "steps=1000000", "tol=1e-10", "seeds=2").runs
    _, least = fused_by_sklearn(*jaxcd.data.bundled("diabetes", standardize=True), 500)
    np.testing.assert_allclose(runs.objective, least, rtol=1e-9)


def test_a_worker_misses_the_updates_that_have_not_landed():
    problem, u = problems.generalized_lasso(X, Y, 1.0), np.linspace(-1, 1, P)[:, None]
    found = jax.jit(type(problem).partial)(problem, StaleRead(u, np.int32([2]), u[2:3]), 3, None)
    D, seen = np.diff(np.eye(P), axis=0), np.where(np.arange(P) == 2, 0, u[:, 0])[:-1]
    assert found[0] == pytest.approx(-D[3] @ np.linalg.solve(X.T @ X, X.T @ Y - D.T @ seen))


def test_no_pair_can_move_in_the_papers_form():
    """The variables β, t, u and v, under t - Dβ - u = 0 and t + Dβ - v = 0."""
    D, one = np.diff(np.eye(P), axis=0), np.eye(P - 1)
    A = np.block([[-D, one, -one, 0 * one], [D, one, 0 * one, -one]])
    pairs = itertools.combinations(range(A.shape[1]), 2)
    assert not any(linalg.null_space(A[:, pair]).size for pair in pairs)
    with pytest.raises(jaxcd.InputError, match="29 of 29 blocks cannot move"):
        problems.constrained(jax.numpy.sum, np.zeros(A.shape[1]), A, smoothness=1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((X, Y, 0), "weight=0"),
        ((X, Y[1:], 1), "30 rows and y 29"),
        ((X, Y * np.nan, 1), "y=[...]: must be a vector of finite"),
        ((X[:5], Y[:5], 1), "l2=0.0: leaves no dual"),
        ((X, Y, 1, "fuse"), "did you mean fused?"),
        ((X, Y, 1, [[1, -1]]), "rows of 8 numbers"),
        ((X, Y, 1, "trend"), "use graphs.clique(7)"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(jaxcd.InputError, match=re.escape(words)):
        prepare_rule(pairwise(), problems.generalized_lasso(*arguments), graphs.clique(P))


@pytest.mark.slow
def test_the_command_line_names_the_nodes_needed(refusal):
    assert "set n=10" in refusal("rule=pairwise problem=generalized_lasso data=diabetes")
