import functools

import jax
import numpy as np
import pytest

import jaxcd
from jaxcd import rules
from tests import cases
from tests.cases import IRREGULAR


def test_x_takes_the_best_edge_at_an_end_of_the_edge_that_v_takes():
    problem, ends = cases.problem("least_squares"), IRREGULAR.edges
    rule = rules.sgsa().prepare(problem, IRREGULAR)
    rate, steps = rule.parameters.rate, np.asarray(rule.init(problem, IRREGULAR).steps)
    drawn = np.random.default_rng(0).integers(len(ends), size=100)
    result = jaxcd.solve(rule, problem, IRREGULAR, jax.random.key(0), 100, 1, activations=drawn)
    A = cases.incidence(IRREGULAR)

    def theta(lam):
        local = problem.objectives
        return np.einsum("nij,nj->ni", local.inverse, A @ lam + local.linear)

    x = v = np.zeros((len(ends), cases.DIM))
    for edge, chosen in zip(drawn, result.trace.edge[1:].tolist(), strict=True):
        x = (x + rate * v) / (1 + rate)
        v, g = (1 - rate) * v + rate * x, A.T @ theta(x)
        descents = steps[:, 0] * (g**2).sum(axis=1)
        assert chosen in [np.argmax(descents * abs(A[end])) for end in ends[edge]]
        x[chosen] -= steps[chosen, 0] * g[chosen]
        v[edge] -= steps[edge, 1] * g[edge]
    np.testing.assert_allclose(result.theta, theta(x), rtol=1e-9)


@pytest.mark.parametrize("kind", ["least_squares", "averaging"])
@pytest.mark.slow
def test_it_needs_fewer_iterations_than_esdacd(kind):
    def iterations(rule):
        solve = functools.partial(jaxcd.solve, rule, cases.problem(kind), IRREGULAR)
        results = [solve(key, 400_000, 20, tol=1e-17) for key in cases.keys(8)]
        assert all(result.status == jaxcd.Status.CONVERGED for result in results)
        return np.mean([result.trace.iteration[-1] for result in results])

    assert iterations(rules.sgsa()) < iterations(rules.esdacd())
