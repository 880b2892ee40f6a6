import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcd import graphs, kernels, problems
from jaxcd._random import fold_in_bits
from jaxcd.kernels.curvature import MAX_TRIALS
from tests import cases
from tests.cases import IRREGULAR

LAM = np.random.default_rng(0).normal(size=(IRREGULAR.num_edges, cases.DIM))
LEAST_SQUARES = cases.problem("least_squares")


def edges_of(node):
    return np.flatnonzero((IRREGULAR.edges == node).any(axis=1))


def candidates(node, window=8):
    point = kernels.dual_point(LEAST_SQUARES, IRREGULAR, LAM)
    constants = kernels.edge_smoothness(LEAST_SQUARES, IRREGULAR)
    return kernels.Candidates(IRREGULAR.replace(window=window), node, point, constants)


@pytest.mark.parametrize("kind", cases.KINDS)
def test_edge_gradients_equal_autodiff(kind):
    problem = cases.problem(kind)
    expected = jax.grad(kernels.dual_objective, argnums=2)(problem, IRREGULAR, LAM)
    np.testing.assert_allclose(
        kernels.edge_gradients(problem, IRREGULAR, LAM), expected, atol=1e-11
    )


def test_gradients_pass_through_the_newton_solve():
    def total(lam, scale):
        problem = cases.problem("custom")
        objectives = problem.objectives.replace(data=scale * problem.objectives.data)
        return jnp.sum(
            kernels.edge_gradients(problem.replace(objectives=objectives), IRREGULAR, lam) ** 2
        )

    by_lam, by_scale = jax.grad(total, (0, 1))(LAM, 1.0)
    h = 1e-6
    assert np.sum(by_lam * LAM) == pytest.approx(
        (total(LAM * (1 + h), 1) - total(LAM * (1 - h), 1)) / (2 * h)
    )
    assert by_scale == pytest.approx((total(LAM, 1 + h) - total(LAM, 1 - h)) / (2 * h))


@pytest.mark.parametrize("kind", ["least_squares", "logistic"])
@pytest.mark.slow
def test_the_gap_is_the_distance_to_the_dual_minimum(kind):
    problem = cases.problem(kind)
    expected = kernels.dual_objective(problem, IRREGULAR, LAM) + problem.value(problem.optimum())
    theta = kernels.dual_point(problem, IRREGULAR, LAM).theta
    gap = jax.jit(lambda: problem.errors(theta, problem.optimum(), dual=True).gap)()
    assert float(gap) == pytest.approx(float(expected), rel=1e-12)


def test_edge_smoothness_is_the_curvature_of_the_dual():
    hessian = jax.hessian(kernels.dual_objective, argnums=2)(LEAST_SQUARES, IRREGULAR, LAM)
    expected = np.linalg.eigvalsh(np.einsum("eiej->eij", hessian))[:, -1]
    np.testing.assert_allclose(kernels.edge_smoothness(LEAST_SQUARES, IRREGULAR), expected)


@pytest.mark.parametrize("window", [3, 16])
@pytest.mark.parametrize("weighted", [False, True])
def test_greedy_selections_equal_a_plain_argmax(window, weighted):
    select = kernels.select_greedy_lipschitz if weighted else kernels.select_greedy
    scores = np.sum(np.asarray(kernels.edge_gradients(LEAST_SQUARES, IRREGULAR, LAM)) ** 2, axis=1)
    scores /= np.asarray(candidates(0).constants) if weighted else 1
    for node in range(cases.N):
        link = select(candidates(node, window))
        assert link.edge == edges_of(node)[scores[edges_of(node)].argmax()]
        assert {node, int(link.partner)} == set(IRREGULAR.edges[int(link.edge)])


def test_a_tie_goes_to_the_first_edge():
    star = graphs.star(20)
    point = kernels.dual_point(problems.averaging([0.0] * 3 + [1.0, -1.0] * 8 + [0.0]), star, 0.0)
    assert kernels.select_greedy(kernels.Candidates(star, 0, point)).partner == 3


@pytest.mark.parametrize("dtype", [np.float32, np.float64, int])
def test_scores_may_have_any_sign(dtype):
    scores = np.zeros(IRREGULAR.num_edges, dtype)
    scores[edges_of(0)] = [-9, -3, -7, -2, -8, -2, -5, -4, -6, -3]
    best = jax.jit(lambda own, scores: own.argmax(lambda link: scores[link.edge]).edge)
    for shift in (0, 2, 5):
        assert best(candidates(0, window=3), scores + shift) == edges_of(0)[3]


def test_random_words_are_those_of_fold_in():
    key, counters = jax.random.key(2**40 + 7), np.int32([0, 1, 255, 2**31 - 1, -1])
    expected = jax.random.key_data(jax.vmap(jax.random.fold_in, (None, 0))(key, counters))
    np.testing.assert_array_equal(
        jax.jit(fold_in_bits)(jax.random.key_data(key), counters), expected
    )


@pytest.mark.parametrize("node", [0, 2, 11])
@pytest.mark.parametrize("weighted", [False, True])
def test_evenly_spread_draws_give_the_specified_frequencies(node, weighted):
    select = kernels.select_lipschitz if weighted else kernels.select_uniform
    draws = np.linspace(0, np.nextafter(1, 0), 10_000)
    chosen = jax.vmap(select, (None, 0))(candidates(node), draws).edge
    expected = np.zeros(IRREGULAR.num_edges)
    expected[edges_of(node)] = (
        np.asarray(candidates(node).constants)[edges_of(node)] if weighted else 1
    )
    frequencies = np.bincount(chosen, minlength=len(expected)) / len(draws)
    np.testing.assert_allclose(frequencies, expected / expected.sum(), atol=2e-4)
    assert not frequencies[expected == 0].any()


def search(values, start):
    problem, pair = problems.averaging([0.0, 0.0]), graphs.complete(2)
    point = kernels.DualPoint(np.array(values)[:, None], np.array(values)[:, None])
    return kernels.search_step(problem, point, pair.link(0, 0), start)


def test_the_search_stops_at_the_first_step_that_does_not_overshoot():
    found = search([1.0, 0.0], start=0.3)  # L = 2, so 0.6 and 1.2 overshoot
    assert (found.trials, found.curvature, found.found) == (3, 2.4, True)


def test_the_search_ends_without_moving_at_a_zero_gradient_or_nan():
    for values, start in ([1.0, 1.0], 0.3), ([np.nan, 1.0], 0.3), ([1.0, 0.0], np.nan):
        found = search(values, start)
        assert not found.found
        assert found.trials == (MAX_TRIALS if np.isnan(start) else 1)
        np.testing.assert_array_equal(np.ravel(found.trial.rows[1]), values)
