"""Where rules start, and what the start costs."""

import jax
import numpy as np
import pytest

import jaxcd
from jaxcd import graphs, problems, rules
from tests import mine

RING, KEY, ROWS = graphs.ring(4), jax.random.key(0), 4 * 9
X, Y = jaxcd.data.synthetic(4, 2, rows=9)
PROBLEM = problems.least_squares(X, Y, l2=0.1)
MINIMISERS = [
    np.linalg.solve(x.T @ x / 9 + 0.1 * np.eye(2), x.T @ y / 9) for x, y in zip(X, Y, strict=True)
]


def first_costs(rule, **options):
    trace = jaxcd.solve(rule, PROBLEM, RING, KEY, 1, **options).trace
    return int(trace.gradients[0]), int(trace.samples[0])


def test_a_users_rule_starts_at_the_local_minimisers_and_pays_for_them():
    class Still(mine.Nids):
        def round(self, net, state):
            return state[0], net.gradients(state[0])

    result = jaxcd.solve(Still(), PROBLEM, RING, KEY, 1, initial_point="local")
    np.testing.assert_allclose(result.theta, MINIMISERS, rtol=1e-10)
    assert result.trace.gradients.tolist() == [4, 8]
    assert result.trace.samples.tolist() == [ROWS, 2 * ROWS]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "shared", "local"),
    [
        (rules.extra(), 0, 1),
        (rules.gt_saga(), 1, 2),
        (rules.tokens(), 1, 2),
        (rules.su(), 1, 1),
        (rules.ssda(), 1, 1),
        (mine.PairAscent(), 1, 1),
    ],
)
def test_each_pass_over_the_data_at_the_start_is_charged_once(rule, shared, local):
    assert first_costs(rule) == (4 * shared, ROWS * shared)
    assert first_costs(rule, initial_point="local") == (4 * local, ROWS * local)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nids", "dapd", "walkman", "tokens", "lead", "push_diging"])
def test_exact_rules_reach_the_optimum_from_the_local_start(name):
    result = jaxcd.solve(getattr(rules, name)(), PROBLEM, RING, KEY, 4000, initial_point="local")
    assert result.trace.consensus[0] > 0
    np.testing.assert_allclose(result.theta, np.tile(PROBLEM.optimum(), (4, 1)), atol=1e-8)


@pytest.mark.slow
def test_the_token_of_walkman_gets_no_free_mean():
    def after_one_step(y):
        problem = problems.least_squares(X, y, l2=0.1)
        return jaxcd.solve(rules.walkman(), problem, RING, KEY, 1, initial_point="local").theta[0]

    np.testing.assert_allclose(after_one_step(Y), after_one_step(Y + np.arange(4)[:, None]))


@pytest.mark.slow
def test_the_start_changes_no_threshold(sweep):
    line = "problem=least_squares n=4 graph=ring rule=extra target=1e-4 seeds=2"
    result = sweep(f"{line} initial_point=shared,local")
    shared, local = (result.runs[result.runs["job"] == job] for job in (0, 1))
    assert shared["first_error"].tolist() == local["first_error"].tolist()
    assert (result.traces[0].error[:, 0] != result.traces[1].error[:, 0]).all()


@pytest.mark.slow
def test_tuning_takes_no_start_that_the_budget_cannot_pay_for():
    options = {"seeds": 2, "cost": "samples", "budget": ROWS - 4, "tune": True}
    sweep = jaxcd.compare(rules.dsgd(batch=1), PROBLEM, RING, **options)
    assert sweep.summary["tuned.initial_point"][0] == "shared"


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("initial_point=locale", "did you mean local?"),
        ("initial_point=local problem=server_quadratic", "this problem has one start"),
        (
            "initial_point=local rule=extra problem=least_squares problem.l2=0 data.rows=2",
            "initial_point=local: this start needs strong convexity",
        ),
    ],
)
def test_refused(refusal, line, expected):
    assert expected in refusal(line)


@pytest.mark.parametrize("point", [np.zeros(5), np.zeros(1), 0])
def test_numbers_are_no_initial_point(point):
    problem, ring = jaxcd.problems.averaging(np.arange(4.0)), jaxcd.graphs.ring(4)
    with pytest.raises(jaxcd.InputError, match="initial_point"):
        jaxcd.compare(jaxcd.rules.extra(), problem, ring, initial_point=point)


@pytest.mark.slow
def test_the_verdict_says_what_a_start_cost_and_where_it_cannot_move():
    problem, ring = jaxcd.problems.least_squares(*jaxcd.data.synthetic(4, 2)), jaxcd.graphs.ring(4)
    options = {"seeds": 2, "cost": "gradients", "budget": 4}
    both = [jaxcd.rules.extra(), jaxcd.rules.nids()]
    verdict = jaxcd.compare(both, problem, ring, initial_point="local", **options).verdict
    assert "The local start counts for each node as one gradient" in verdict
    assert "The budget pays for no step of extra and nids" in verdict
    with pytest.warns(jaxcd.InputNotice, match="initial_point=shared has no effect on su"):
        jaxcd.compare(jaxcd.rules.su(), problem, ring, initial_point="shared", **options)
