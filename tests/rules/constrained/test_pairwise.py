"""Pairwise descent under linear constraints, against closed forms and central solvers."""

import itertools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxcd
from jaxcd import clocks, graphs, problems, rules
from jaxcd._xla import native
from jaxcd.checking.copies import whole_array_work
from jaxcd.engine import stepping
from jaxcd.problems import penalties
from jaxcd.problems.constraints.coupling import DiagonalCoupling, as_coupling
from jaxcd.problems.constraints.descent import descend
from jaxcd.rules import pairwise
from jaxcd.rules.catalogue import prepare_rule
from tests import cases, coupled
from tests.cases import IRREGULAR, N
from tests.coupled import BOWLS_OPTIMUM, CENTRES, CURVATURES, DIM, A, bowls, path

CLIQUE = graphs.clique(N)
STOPS = [1, 10, 100, 1000, 10_000]


def residuals(xs, matrices=A):
    return np.abs(np.einsum("nmd,...nd->...m", matrices, xs)).max()


@pytest.mark.parametrize(
    ("penalty", "expected"),
    [
        (None, [0.433036, -0.013393, -1.472577, 1.052934]),
        (penalties.elastic_net(0.25, lower=-0.8, upper=0.8), [0.266667, 0, -0.8, 0.533333]),
    ],
)
def test_the_toy_values(penalty, expected):
    a, c = np.array([1.0, 2, 3, 4]), np.array([1.0, 0, -1, 2])
    toy = problems.constrained(
        coupled.bowl, np.zeros(4), smoothness=a, blocks=(a, c), penalty=penalty
    )
    graph = graphs.from_edges([(0, 1), (1, 2), (2, 3), (0, 2), (0, 3), (1, 3)])
    (x,) = path(pairwise(), toy, graph, activations=np.int32([0, 1, 2, 3, 0, 2]), stops=[6])
    np.testing.assert_allclose(x[:, 0], expected, atol=1e-6)


@pytest.mark.slow
def test_the_trace_and_the_central_solver_under_vmap():
    def solve(key):
        problem = coupled.regression("joint")
        return jaxcd.solve(pairwise(), problem, IRREGULAR, key, 250_000, 100, batching="vmap")

    result = cases.lane(jax.vmap(solve)(cases.keys(2)), 1)
    best = float(coupled.mean_squared_error(coupled.REGRESSION_OPTIMUM))
    np.testing.assert_allclose(result.theta, coupled.REGRESSION_OPTIMUM, atol=1e-10)
    assert result.optimum == pytest.approx(best, rel=1e-13)
    (alone,) = path(pairwise(), coupled.regression("joint"), IRREGULAR, seed=1, stops=[100])
    assert result.trace.gap[1] == pytest.approx(coupled.mean_squared_error(alone) - best)
    assert result.trace.gap[-1] < 1e-22
    assert result.trace.residual.max() < 1e-13


@pytest.mark.parametrize(
    ("rule", "graph"),
    [
        (pairwise(curvature="max"), CLIQUE),
        (pairwise(selection="greedy"), IRREGULAR),
        (pairwise(staleness=5), IRREGULAR),
    ],
)
@pytest.mark.slow
@pytest.mark.optimized
@pytest.mark.exhaustive
def test_smooth_variants_reach_the_optimum_within_the_constraints(rule, graph):
    xs = path(rule, bowls(), graph, stops=[*STOPS, 500_000])
    np.testing.assert_allclose(xs[-1], BOWLS_OPTIMUM, atol=1e-11)
    assert residuals(xs) < 1e-11  # under a tenth of a rounding error a step


def test_the_stochastic_variant_closes_in_within_the_constraints():
    rule = pairwise(stochastic=True)
    xs = path(rule, coupled.regression("samples"), CLIQUE, stops=[0, 1000, 100_000])
    best = coupled.mean_squared_error(coupled.REGRESSION_OPTIMUM)
    first, early, late = (coupled.mean_squared_error(x) - best for x in xs)
    assert 0 < late < early / 10 < first / 10
    assert residuals(xs) < 1e-13


def pair_shift(x, i, j):
    """Equation 3 of the paper, for `bowls`."""
    gradient = (CURVATURES[:, None] * (x - CENTRES))[[i, j]].ravel()
    matrix = np.hstack([A[i], A[j]])
    free = gradient - np.linalg.pinv(matrix) @ matrix @ gradient
    shift = np.zeros_like(x)
    shift[[i, j]] = -free.reshape(2, -1) / (CURVATURES[i] + CURVATURES[j])
    return shift


def test_a_stale_step_comes_from_one_of_the_last_iterates():
    lives = list(coupled.walk(pairwise(staleness=5), bowls(), IRREGULAR, stops=range(200)))
    xs, ages = [live.rule_state.point.x for live in lives], set()
    for k in range(5, 199):
        ends = IRREGULAR.edges[lives[k + 1].edge]
        shifts = [pair_shift(xs[k - age], *ends) / 6 for age in range(6)]
        matches = [np.allclose(xs[k + 1] - xs[k], shift, atol=1e-13, rtol=0) for shift in shifts]
        assert any(matches)
        ages.add(matches.index(True))
    assert ages == set(range(6))


def test_the_greedy_partner_has_the_longest_projected_gradient():
    lives = list(coupled.walk(pairwise(selection="greedy"), bowls(), IRREGULAR, stops=range(100)))
    # Only the hub, with its 10 neighbours, sends 11 vectors.
    sent = [each.total.costs.vectors for each in lives]
    steps = [
        pair
        for pair, more in zip(itertools.pairwise(lives), np.diff(sent), strict=True)
        if more == 11
    ]
    assert steps
    for x, after in ([live.rule_state.point.x for live in pair] for pair in steps):
        shifts = [pair_shift(x, 0, j) for j in range(1, 11)]
        lengths = np.linalg.norm(shifts, axis=(1, 2)) * (CURVATURES[0] + CURVATURES[1:11])
        np.testing.assert_allclose(after - x, shifts[lengths.argmax()], atol=1e-13)


def test_the_composite_step_is_the_closed_form_for_l1_in_a_box():
    rng, count = np.random.default_rng(0), 2000
    a = rng.choice([-1, 1], (2, count)) * 10 ** rng.uniform(-2, 2, (2, count))
    x = rng.choice([-1.0, 0, 1, 0.3, -0.6], (2, count))
    g, weight, step = 2 * rng.normal(size=(2, count)), 0.7, 0.4
    penalty = penalties.elastic_net(weight, lower=-1, upper=1)
    stacked = jax.tree.map(lambda leaf: np.full(2, leaf), penalty)
    moved = np.asarray(jax.jit(descend)(DiagonalCoupling(a), stacked, x, g, step))

    u = np.array([[1], [-1]]) / a
    q = np.sum(u**2, axis=0) / step
    smooth, kinks = -np.sum(g * u, axis=0) / q, -x / u
    early, late = np.take_along_axis(weight * np.abs(u), kinks.argsort(axis=0), 0) / q
    t = np.median([*kinks, smooth + early + late, smooth + late - early, smooth - early - late], 0)
    limits = np.sort([(-1 - x) / u, (1 - x) / u], axis=0)
    t = np.clip(t, limits[0].max(axis=0), limits[1].min(axis=0))
    np.testing.assert_allclose(moved, x + t * u, atol=1e-10)
    assert np.abs(moved).max() <= 1
    assert np.abs(np.sum(a * (moved - x), axis=0) / np.abs(a).sum(axis=0)).max() < 1e-15


@pytest.mark.slow
def test_a_users_own_penalty_reaches_the_optimum_within_the_constraints():
    def onto_ball(x, step):
        return x / jnp.maximum(1, jnp.linalg.norm(x))

    problem = bowls(A[:, :1], penalty=penalties.penalty(lambda x: 0.0, onto_ball))
    inside = {"type": "ineq", "fun": lambda x: 1 - np.sum(x.reshape(N, DIM) ** 2, axis=1)}
    central = optimize.minimize(
        lambda x: np.sum(CURVATURES[:, None] * (x.reshape(N, DIM) - CENTRES) ** 2) / 2,
        np.zeros(N * DIM),
        constraints=[inside, {"type": "eq", "fun": lambda x: A[:, 0].ravel() @ x}],
        tol=1e-13,
    )
    result = jaxcd.solve(pairwise(), problem, CLIQUE, jax.random.key(0), 5000, 10)
    np.testing.assert_allclose(result.theta.ravel(), central.x, atol=1e-5)
    assert result.optimum == pytest.approx(central.fun)
    assert result.trace.gap[0] == pytest.approx(problem.value(problem.start) - central.fun)
    assert result.trace.gap[-1] < 1e-13
    assert max(result.trace.residual.max(), residuals(result.theta, A[:, :1])) < 1e-13
    assert np.linalg.norm(result.theta, axis=1).max() == pytest.approx(1, abs=1e-14)


def test_bounds_may_differ_between_blocks():
    upper = np.abs(CENTRES) / 2
    xs = path(pairwise(), bowls(None, penalty=penalties.box(-np.inf, upper)), CLIQUE, stops=STOPS)

    def filled(level, k):
        return np.minimum(CENTRES[:, k] + level / CURVATURES, upper[:, k])

    for k in range(DIM):
        level = optimize.brentq(lambda level, k=k: filled(level, k).sum(), -99, 99, xtol=1e-14)
        np.testing.assert_allclose(xs[-1, :, k], filled(level, k), atol=1e-11)
    assert (xs <= upper).all()
    assert np.abs(xs.sum(axis=1)).max() < 1e-13


def test_a_problem_with_no_minimum_has_no_optimum():
    slope = problems.constrained(lambda x: x[0], np.zeros(3), smoothness=1)
    assert np.isnan(jax.jit(slope.optimum)()).all()


def test_redundant_and_badly_scaled_constraints_change_nothing():
    matrices = np.stack([1e-9 * A[:, 0], 1e6 * A[:, 1], A[:, 0] + A[:, 1]], axis=1)
    plain, odd = (as_coupling(each, 0 * CENTRES) for each in (A, coupled.side_by_side(matrices)))
    project = jax.jit(lambda coupling: coupling.project(CENTRES))
    np.testing.assert_allclose(project(odd), project(plain), atol=1e-13)
    expected = np.linalg.norm(np.einsum("nmd,nd->m", matrices, CENTRES))
    assert odd.residual(CENTRES) == pytest.approx(expected)


def test_a_nearly_singular_block_is_refused_only_if_a_pair_is_too():
    thin = A.copy()
    thin[3, 1] = thin[3, 0] + 1e-9 * A[3, 1]
    as_coupling(thin, 0 * CENTRES)
    for spoilt in (thin[3], A[5, [0, 0]] * [[1], [2]]):
        thin[5] = spoilt
        with pytest.raises(jaxcd.InputError, match="cannot move freely"):
            as_coupling(thin, 0 * CENTRES)


@pytest.mark.parametrize("kind", ["blocks", "svm"])
def test_a_step_is_native_and_touches_no_whole_array(kind):
    from scipy import sparse

    n, features, rng = 1009, 2003, np.random.default_rng(0)
    if kind == "svm":
        X = sparse.random_array((n, features), density=0.01, rng=rng)
        problem, graph = problems.svm(X, rng.choice([-1, 1], n)), graphs.clique(n)
    else:
        blocks, graph = (np.ones(n), rng.normal(size=(n, 3))), graphs.tree_ring(n)
        problem = problems.constrained(
            coupled.bowl, np.zeros((n, 3)), rng.random((n, 2, 3)), smoothness=1, blocks=blocks
        )
    run = coupled.make_run(pairwise(selection="uniform"), problem, graph, clocks.workers(loss=0.1))
    arguments = (
        run,
        jax.eval_shape(stepping.init, run),
        stepping.RandomBlock.empty(run),
        *np.int32([0, 9]),
    )
    assert native.xla_metadata_call is None or native.fits_one_function(
        stepping.take_steps, *arguments
    )
    text = stepping.take_steps.lower(*arguments).compile().as_text()
    assert whole_array_work(text, {n, features, graph.num_edges}) == []


def test_rings_with_shortcuts_and_the_clique():
    import networkx as nx

    for build, tree in {graphs.star_ring: nx.star_graph(14), graphs.tree_ring: None}.items():
        expected = nx.compose(nx.cycle_graph(15), tree or nx.balanced_tree(2, 3))
        assert build(15).edges.tolist() == sorted(map(sorted, expected.edges))
    assert [CLIQUE.link(3, slot).partner for slot in range(N - 1)] == [0, 1, 2, *range(4, N)]


BOX = penalties.box(-1, 1)
SHRINK = penalties.penalty(jnp.linalg.norm, lambda x, s: x * (1 - s / (s + jnp.linalg.norm(x))))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: bowls(start=CENTRES), "start is infeasible: |Σ"),
        (lambda: bowls(None, start=CENTRES), "start is infeasible: |Σ"),
        (lambda: bowls(None, penalty=penalties.box(1, 2)), "outside the penalty's bounds"),
        (lambda: bowls(np.random.default_rng(0).random((N, 4, DIM))), "rank 3 under 4"),
        (lambda: bowls(A * (np.arange(N) != 7)[:, None, None]), "A_7 has rank 0"),
        (lambda: bowls(np.arange(N)), "1 of 12 blocks cannot move"),
        (lambda: bowls(0 * A), "A is zero"),
        (lambda: bowls(A[1:]), "A has shape (11, 2, 3)"),
        (lambda: bowls(A * np.nan), "NaN"),
        (lambda: bowls(penalty=BOX), "constraints that share coordinates"),
        (lambda: bowls(None, penalty=SHRINK), "entry by entry"),
        (lambda: bowls(None, penalty=penalties.box(-np.ones(5), 1)), "array of shape (5,)"),
        (lambda: bowls(None, penalty=penalties.penalty(sum, max)), "fails under JAX"),
        (lambda: bowls(samples=CENTRES), "give one"),
        (lambda: problems.constrained(jnp.sum, np.zeros(3), smoothness=0), "smoothness"),
        (lambda: problems.constrained(jnp.sin, np.zeros(3), smoothness=1), "return one number"),
        (lambda: pairwise(selection="gredy"), "did you mean greedy?"),
        (lambda: pairwise(staleness=-1), "staleness=-1"),
        (lambda: pairwise(0), "step=0"),
        (
            lambda: prepare_rule(pairwise(), bowls(None, penalty=BOX), IRREGULAR),
            "graph is complete",
        ),
        (lambda: prepare_rule(pairwise(staleness=1), bowls(None, penalty=BOX), CLIQUE), "stale"),
        (lambda: prepare_rule(pairwise(stochastic=True), bowls(), CLIQUE), "mean over samples"),
        (lambda: prepare_rule(pairwise(selection="active"), bowls(), CLIQUE), "needs an SVM"),
        (
            lambda: prepare_rule(pairwise(curvature="max"), coupled.regression("joint"), CLIQUE),
            "separ",
        ),
        (lambda: prepare_rule(pairwise(), bowls(), graphs.ring(5)), "12 blocks and the graph 5"),
        (lambda: prepare_rule(rules.sgs(), bowls(), IRREGULAR), "can solve this problem: pairwise"),
        (
            lambda: prepare_rule(pairwise(), cases.problem("averaging"), IRREGULAR),
            "linear constraints",
        ),
    ],
)
def test_refusals_name_the_cause(build, words):
    with pytest.raises(jaxcd.InputError, match=re.escape(words)):
        build()


@pytest.mark.slow
def test_figure_1_orders_the_graphs(sweep):
    names = "complete,star_ring,tree_ring,ring"  # listed graphs share one compiled program
    line = f"experiment=pairwise_fig1 graph={names} n=100 dim=8 problem.constraints=2 steps=1000"
    summary = sweep(line).summary
    assert summary.sort_values("final_gap").graph.tolist() == names.split(",")
    assert summary.final_residual.max() < 1e-11


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("problem=constrained_quadratic problem.l1=0.1", "use graph=clique"),
        ("problem=constrained_quadratic dim=1 problem.constraints=2", "cannot move"),
        ("problem=constrained_least_squares problem.bound=0", "problem.bound=0"),
        ("problem=constrained", "needs problem.build"),
        ("problem=constrained problem.build=os.getcwd", "must return"),
        ("problem=constrained problem.build=tests.coupled.bowls", "12 blocks and the graph 32"),
        ("problem=constrained problem.build=tests.coupled.regression", "fails (TypeError"),
    ],
)
def test_the_command_line_refuses(refusal, line, words):
    assert words in refusal(f"rule=pairwise {line}")
