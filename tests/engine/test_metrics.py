"""Metrics as a dict, and runs that go without the central optimum."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcd
from jaxcd import graphs, problems, rules
from jaxcd.problems import Problem
from jaxcd.problems.consensus.problem import Consensus

KEY, RING = jax.random.key(0), graphs.ring(4)
PROBLEM = problems.least_squares(*jaxcd.data.synthetic(4), 0.1)


class Unsolvable(Problem):
    """A double well at each node, with a metric that the table does not list."""

    def require_fit(self, graph):
        pass

    def value(self, point):
        return jnp.sum((point**2 - 1) ** 2)

    def metrics(self, theta, optimum=None, *, dual=False):
        return {"height": self.value(theta)}

    def details(self, theta):
        return {}


class Descent(rules.Rule):
    size: float = 0.05

    def init(self, problem, graph):
        return jnp.full((4, 1), 2.0)

    def theta(self, problem, state):
        return state

    def step(self, problem, graph, state, turn):
        after = state - self.size * jax.grad(problem.value)(state)
        return after, rules.Info(graphs.Link(0, 1, 0), 0, 4)


def test_no_optimum_is_solved_for_unless_a_metric_needs_it(monkeypatch):
    whole = jaxcd.solve(rules.extra(), PROBLEM, RING, KEY, 20)
    monkeypatch.setattr(Consensus, "solution", lambda self: pytest.fail("it was solved for"))
    result = jaxcd.solve(rules.extra(), PROBLEM, RING, KEY, 20, metrics=["consensus"])
    assert (result.trace.gap, list(result.trace.metrics)) == (None, ["consensus"])
    assert np.isnan(result.optimum)
    assert result.status == jaxcd.Status.MAX_STEPS
    np.testing.assert_allclose(result.trace.consensus, whole.trace.consensus, rtol=1e-10)
    np.testing.assert_allclose(result.trace.consensus[-1], np.var(result.theta, axis=0).sum())


def test_a_problem_without_an_optimum_runs_and_records_its_own_metrics():
    result = jaxcd.solve(Descent(), Unsolvable(dim=1), RING, KEY, 100)
    assert result.trace.height[0] == 4 * 9
    np.testing.assert_allclose(result.theta, 1)
    diverged = jaxcd.solve(Descent(1.0), Unsolvable(dim=1), RING, KEY, 100)
    assert diverged.status == jaxcd.Status.DIVERGED


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metrics": ["test_accuracy"]}, "metrics=test_accuracy.*consensus"),
        ({"metrics": ["consensus"], "tol": 1e-3}, "tol refers to the gap"),
    ],
)
def test_what_cannot_be_measured_is_refused(options, message):
    with pytest.raises(jaxcd.InputError, match=message):
        jaxcd.solve(rules.extra(), PROBLEM, RING, KEY, 20, **options)


def test_tune_takes_a_function_whose_constants_solve_would_estimate():
    centres = np.random.default_rng(0).normal(size=(4, 2))
    problem = problems.from_function(lambda x, c: jnp.sum(jnp.cosh(x - c)), centres, dim=2)
    with pytest.warns(jaxcd.InputNotice, match="estimated"):
        tuning = jaxcd.tune(rules.extra, problem, RING, KEY, [0.01, 0.1], steps=20)
    with pytest.warns(jaxcd.InputNotice, match="estimated") as notices:
        alone = jaxcd.solve(rules.extra(0.1), problem, RING, KEY, 20)
    assert notices[0].filename == __file__
    assert tuning.best == 0.1
    assert tuning.suboptimality[1] == pytest.approx(alone.trace.suboptimality[-1])
