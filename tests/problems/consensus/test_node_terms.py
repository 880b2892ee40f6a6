"""Non-smooth terms that differ by node."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import lsq_linear, minimize

import jaxcd
from jaxcd import InputError, data, graphs, problems, rules
from jaxcd.checking.copies import whole_array_work
from jaxcd.engine import forms, loop
from jaxcd.engine.run import Run
from tests.cases import IRREGULAR, N

D = 8
X, Y = data.synthetic(N, D, rows=6, iid=True)
ROWS, TARGETS = X.reshape(-1, D), Y.ravel()
SQUARES = problems.least_squares(X, Y)  # singular at every node

_RNG = np.random.default_rng(0)
L1, L2 = _RNG.uniform(0, 4, (2, N, 1)) * [[[1]], [[0.05]]] * (np.arange(N) % 3 > 0)[:, None]
LOWER, UPPER = _RNG.uniform(-2, -0.5, (N, D)), _RNG.uniform(1, 3, (N, D))
LOWER[3, 0], UPPER[[5, 7], 4], UPPER[2, 2], LOWER[4] = 0.9, 0.05, -0.2, -np.inf
MIXED = problems.penalized(SQUARES, problems.elastic_net(L1, L2, lower=LOWER, upper=UPPER))
LOW, HIGH = LOWER.max(axis=0), UPPER.min(axis=0)


def objective(theta):
    smooth = N * np.mean((ROWS @ theta - TARGETS) ** 2) + L2.sum() * theta @ theta
    return smooth + L1.sum() * np.abs(theta).sum()


@pytest.fixture(scope="module")
def expected():
    """SciPy's minimiser, over θ's positive and negative parts."""

    def split(parts):
        theta = parts[:D] - parts[D:]
        slope = 2 * N * ROWS.T @ (ROWS @ theta - TARGETS) / len(ROWS) + 2 * L2.sum() * theta
        value = objective(theta) + L1.sum() * (parts.sum() - np.abs(theta).sum())
        return value, np.r_[slope, -slope] + L1.sum()

    bounds = np.maximum(0, np.c_[np.r_[LOW, -HIGH], np.r_[HIGH, -LOW]])
    options = {"ftol": 0, "gtol": 1e-13}
    parts = minimize(split, bounds[:, 0], jac=True, bounds=bounds, options=options).x
    theta = parts[:D] - parts[D:]
    assert all(held.any() for held in (theta == LOW, theta == HIGH, theta == 0))
    return theta


@jax.jit
def errors(problem, theta, optimum):
    return problem.errors(theta, optimum, dual=False).gap, problem.excesses(theta, optimum)


@pytest.mark.slow
def test_the_optimum_equals_scipys_and_boxes_that_miss_are_not_certified(expected):
    solution = MIXED.solution()
    assert solution.certified
    np.testing.assert_allclose(solution.point, expected, atol=1e-7)
    assert solution.minimum == pytest.approx(objective(expected), rel=1e-13)
    apart = MIXED.replace(penalty=MIXED.penalty.replace(lower=np.maximum(LOWER, 0.5)))
    assert not apart.solution().certified


def test_within_every_box_the_errors_are_the_objectives(expected):
    for point in np.random.default_rng(1).uniform(LOW, HIGH, (20, D)):
        gap, excesses = errors(MIXED, np.tile(point, (N, 1)), expected)
        np.testing.assert_allclose([gap, *excesses], objective(point) - objective(expected), 1e-6)


def test_outside_a_box_the_errors_are_positive_though_the_objective_is_lower(expected):
    assert not np.any(errors(MIXED, np.tile(expected, (N, 1)), expected)[1])
    for step in (1e-1, 1e-5):
        past, short = (expected + sign * step * np.eye(D)[4] for sign in (1, -1))
        assert objective(past) < objective(expected)
        gap, excesses = errors(MIXED, np.tile(past, (N, 1)), expected)
        assert min(gap, *excesses) > 0
    np.testing.assert_allclose([gap, *excesses], objective(short) - objective(expected), 1e-3)


def test_the_errors_see_a_direction_in_which_every_function_is_flat():
    flat = X * (np.arange(D) > 0)
    lower = np.full((N, D), -9.0)
    lower[3, 0] = 1
    problem = problems.penalized(problems.least_squares(flat, Y), problems.box(lower, 9))
    optimum = np.r_[1, np.linalg.lstsq(ROWS[:, 1:], TARGETS)[0]]
    theta = np.tile(optimum, (N, 1))
    theta[np.arange(N) != 3, 0] = 0  # each is in its own box, where its own f_i is as at θ*
    gap, excesses = errors(problem, theta, optimum)
    assert gap > 0.1
    np.testing.assert_array_equal(excesses > 0.1, np.arange(N) != 3)


def test_a_list_of_terms_equals_one_with_rows():
    rows = zip(L1[:, 0], L2[:, 0], LOWER, UPPER, strict=True)
    terms = [problems.elastic_net(a, b, lower=low, upper=high) for a, b, low, high in rows]
    jax.tree.map(np.testing.assert_array_equal, problems.penalized(SQUARES, terms), MIXED)


@pytest.mark.parametrize("name", ["dapd", "dadmm", "extra"])
@pytest.mark.slow
def test_rules_reach_scipys_optimum(name, expected):
    rule = getattr(rules, name)()
    result = jaxcd.solve(rule, MIXED, IRREGULAR, jax.random.key(0), 100_000, 1000)
    np.testing.assert_allclose(result.theta, np.tile(expected, (N, 1)), atol=1e-7)
    assert np.all((result.theta >= LOWER) & (result.theta <= UPPER))
    assert 0 <= result.trace.gap.min() <= result.trace.gap[-1] < 1e-13 * result.trace.gap[0]


class Projecting(rules.Exchanges):
    def start(self, net):
        return net.first_theta

    def exchange(self, pair, first, second):
        return tuple(
            end.prox(end.gradient(first) * 0 + 99, 0.0) for end in (pair.first, pair.second)
        )


@pytest.mark.slow
def test_each_end_of_a_users_pair_has_its_own_term():
    result = jaxcd.solve(Projecting(), MIXED, IRREGULAR, jax.random.key(0), 1000, 1000)
    np.testing.assert_array_equal(result.theta, UPPER)


@pytest.mark.slow
def test_a_step_of_dapd_touches_no_whole_array():
    graph = graphs.scale_free(1009, attach=3)
    term = problems.elastic_net(np.ones((graph.n, 1)), upper=np.ones((graph.n, 3)))
    problem = problems.penalized(problems.averaging(np.ones((graph.n, 3))), term)
    run = Run(rules.dapd(), problem, graph, np.zeros(2, "u4"))
    progress, points = jax.eval_shape(loop.start, run), np.array([0, 1000], np.int32)
    text = jax.jit(forms.advance_alone).lower(run, progress, points).compile().as_text()
    assert whole_array_work(text, {graph.n, graph.num_edges, 2 * graph.num_edges}) == []


@pytest.mark.slow
def test_boxes_by_node_on_the_command_line(sweep):
    line = "problem=least_squares data=diabetes graph=ring n=3 rule=extra seeds=1 target=1e-9"
    result = sweep(line, "problem.lower=[[-9],[-1],[-5]]", "problem.upper=[[30],[40],[10]]")
    features, targets = data.bundled("diabetes")
    least = 2 * lsq_linear(features, targets, (-1, 10), method="bvls").cost / len(targets)
    assert set(result.runs.status) == {"converged"}
    assert result.summary.optimum[0] == pytest.approx(3 * least, rel=1e-12)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("problem.lower=[[0],[2],[0]] problem.upper=[[1],[3],[3]]", "problem.lower=2.0 at node 1"),
        ("problem.lower=[[0],[2]]", "problem.lower=[2 × 1 numbers]: give a row for each of the 3"),
        ("problem.l1=[1,2,3]", "a row for each node"),
        ("problem.l1=[[1],[-2],[3]]", "problem.l1=-2"),
    ],
)
def test_refused(refusal, line, expected):
    assert expected in refusal(f"problem=logistic graph=ring n=3 rule=dapd {line}")


def test_what_cannot_take_a_term_for_each_node_refuses():
    with pytest.raises(InputError, match=r"all nodes share.*problem: dadmm, dapd, extra, nids$"):
        jaxcd.solve(rules.walkman(), MIXED, IRREGULAR, jax.random.key(0))
    with pytest.raises(InputError, match="cannot be certified"):
        problems.penalized(SQUARES, [problems.penalty(jnp.sum, lambda x, step: x - step)] * N)
    with pytest.raises(InputError, match="each of 12 nodes"):
        problems.penalized(SQUARES, [None])
    with pytest.raises(InputError, match=r"prox\(centre, step, node\)"):
        MIXED.prox(np.zeros(D), 1.0)
    with pytest.raises(InputError, match="give one"):
        jaxcd.kernels.admm_plus(None, None, problems.l1(L1), np.eye(N), tau=1, rho=1, steps=1)
