"""ESDACD, SSDA, MSDA and gossip, against known iterates and their papers' dense forms."""

import jax
import numpy as np
import pytest

import jaxcd
from jaxcd import graphs, problems, rules
from jaxcd._xla.linalg import solve_positive
from jaxcd.analysis import fit_rate
from jaxcd.errors import InputError, InputNotice
from jaxcd.graphs import spectrum
from jaxcd.rules.accelerated.alias import alias_table
from tests import cases
from tests.cases import IRREGULAR
from tests.rules.walks.test_walks import CENTRES, GRAPH, PROBLEM

KEY = jax.random.key(0)
SCHEDULE = [0, 1, 2, 3, 0, 2]
STEP = problems.averaging(np.arange(100) < 10)
RING, GRID, COMPLETE = graphs.ring(100), graphs.grid(100), graphs.complete(100)


def replay(rule, problem, graph, edges):
    return jaxcd.solve(rule, problem, graph, KEY, len(edges), len(edges), activations=edges)


def test_esdacd_on_the_toy_problem():
    rule = rules.esdacd(weights="equal")
    assert rule.guaranteed_rate(PROBLEM, GRAPH) == pytest.approx(0.125)
    result = replay(rule, PROBLEM, GRAPH, SCHEDULE)
    expected = [-0.149953, 0.075872, 0.856887, 0.856887]
    np.testing.assert_allclose(result.theta[:, 0], expected, atol=1e-6)
    assert (result.trace.vectors[-1], result.trace.gradients[-1]) == (12, 4 + 12)


def test_heavy_ball_on_the_toy_problem():
    theta = replay(rules.heavy_ball(), problems.averaging(CENTRES), GRAPH, SCHEDULE).theta
    np.testing.assert_allclose(theta[:, 0], [0.19853, 0.30917, 0.78955, 0.70275], atol=1e-6)


@pytest.mark.parametrize(("momentum", "relaxation"), [(0.0, 1.0), (0.7, 0.4)])
def test_lazy_heavy_ball_is_the_one_that_moves_every_node(momentum, relaxation):
    x = previous = CENTRES
    for column in cases.incidence(GRAPH).T[SCHEDULE]:
        x, previous = x - relaxation / 2 * column * (column @ x) + momentum * (x - previous), x
    rule = rules.heavy_ball(momentum, relaxation)
    theta = replay(rule, problems.averaging(CENTRES), GRAPH, SCHEDULE).theta
    np.testing.assert_allclose(theta[:, 0], x, atol=1e-14)


@pytest.mark.parametrize(
    ("rule", "rounds", "expected"),
    [
        (rules.ssda(), 1, [-0.15, -0.07625, 0.276042, 1.368594]),
        (rules.msda(), 2, [0.447771, 0.440163, -0.04148, 1.199086]),
    ],
)
def test_ssda_and_msda_on_the_toy_problem(rule, rounds, expected):
    result = jaxcd.solve(rule, PROBLEM, GRAPH, KEY, 3)
    np.testing.assert_allclose(result.theta[:, 0], expected, atol=1e-6)
    assert (result.trace.vectors[-1], result.trace.gradients[-1]) == (3 * rounds * 8, 4 + 3 * 4)


@pytest.mark.parametrize("sigma", ["global", "local"])
def test_lazy_esdacd_is_the_papers_algorithm_1_on_the_edges(sigma):
    problem, rng = cases.problem("least_squares"), np.random.default_rng(0)
    p, w = rng.uniform(0.2, 1, (2, IRREGULAR.num_edges))
    p /= p.sum()
    edges = rng.choice(len(p), 200, p=p)
    A = cases.incidence(IRREGULAR) * np.sqrt(w)
    M = problem.smoothness if sigma == "local" else np.full(cases.N, problem.smoothness.max())
    sigma_A = np.linalg.eigvalsh(A @ A.T / np.sqrt(np.outer(M, M)))[1]
    L = w * (1 / problem.strong_convexity[IRREGULAR.edges]).sum(axis=1)
    S2 = np.max(np.diag(np.linalg.pinv(A) @ A) * L / p**2)
    rate = np.sqrt(sigma_A / S2)
    delta, eta = rate * (1 - rate) / (1 + rate), (1 / L + 1 / (p * S2)) / (1 + rate)

    def theta(lam):
        local = problem.objectives
        return np.einsum("nij,nj->ni", local.inverse, A @ lam + local.linear)

    y = v = np.zeros((len(p), cases.DIM))
    for edge in edges:
        g = np.zeros_like(y)
        g[edge] = A[:, edge] @ theta(y)
        y, v = (
            (1 - delta) * y + delta * v - eta[edge] * g,
            (1 - rate) * v + rate * y - rate / (sigma_A * p[edge]) * g,
        )

    rule = rules.esdacd(7 * p, 3 * w, sigma).prepare(problem, IRREGULAR)
    assert rule.guaranteed_rate(problem, IRREGULAR) == pytest.approx(rate)
    # Once tuned, the two bounds can share a program.
    result = replay(rule.replace(sigma="global"), problem, IRREGULAR, edges)
    np.testing.assert_allclose(result.theta, theta((1 + rate) * y - rate * v), rtol=1e-10)


@pytest.mark.parametrize(
    ("graph", "esdacd", "gossip"),
    [
        (RING, 4.464531e-4, 1.973272e-5),
        (GRID, 1.471402e-3, 2.719082e-4),
        (COMPLETE, 1 / 99, 1 / 99),
    ],
)
def test_rate_constants(graph, esdacd, gossip):
    assert rules.esdacd().guaranteed_rate(STEP, graph) == pytest.approx(esdacd, rel=1e-6)
    assert rules.gossip().guaranteed_rate(STEP, graph) == pytest.approx(gossip, rel=1e-6)


def averaged(rule, graph, seed, steps=100_000):
    padded = graph.padded_like([COMPLETE])  # one program for all graphs
    rule = rule.prepare(STEP, graph)
    return jaxcd.solve(rule, STEP, padded, jax.random.key(seed), steps, tol=1e-20)


@pytest.mark.parametrize(("graph", "speedup"), [(RING, 20), (GRID, 5)])
@pytest.mark.slow
def test_measured_speedup_on_gossip(graph, speedup):
    def rate(rule):
        traces = [averaged(rule, graph, seed).trace for seed in range(16)]
        measured = np.mean([fit_rate(trace.iteration, trace.gap, 1e-20) for trace in traces])
        assert measured > rule.guaranteed_rate(STEP, graph)
        return measured

    assert rate(rules.esdacd()) / rate(rules.gossip()) == pytest.approx(speedup, rel=0.1)


def test_esdacd_is_gossip_on_the_complete_graph():
    ours, theirs = (averaged(rule(), COMPLETE, 0).trace for rule in (rules.esdacd, rules.gossip))
    np.testing.assert_array_equal(ours.edge, theirs.edge)
    np.testing.assert_allclose(np.sqrt(ours.gap), np.sqrt(theirs.gap), rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize(
    ("graph", "rule", "iterations", "rounds"),
    [
        (RING, rules.ssda(), 263, 1),
        (RING, rules.msda(), 6, 31),
        (GRID, rules.ssda(), 71, 1),
        (GRID, rules.msda(), 7, 8),
        (COMPLETE, rules.msda(), 1, 1),
        (GRID, rules.msda(5000), 1, 5000),  # T_K is far beyond the largest float
    ],
)
@pytest.mark.slow
def test_synchronous_iterations_to_a_millionth(graph, rule, iterations, rounds):
    padded = graph.padded_like([COMPLETE])
    trace = jaxcd.solve(rule, STEP, padded, KEY, 300, 1, tol=1e-6).trace
    assert trace.iteration[-1] == iterations
    assert trace.vectors[-1] == iterations * rounds * 2 * graph.num_edges


@pytest.mark.slow
def test_esdacd_reaches_the_optimum_of_a_logistic_problem_with_skewed_draws():
    problem = cases.problem("logistic")
    result = jaxcd.solve(rules.esdacd("node"), problem, IRREGULAR, KEY, 20_000, 1, tol=1e-20)
    np.testing.assert_allclose(result.theta, np.tile(problem.optimum(), (cases.N, 1)), atol=1e-8)
    drawn = result.trace.edge[1 : int(result.trace.iteration[-1]) + 1]
    expected = len(drawn) * (1 / IRREGULAR.degrees[IRREGULAR.edges]).sum(axis=1) / cases.N
    assert np.all(np.abs(np.bincount(drawn) - expected) < 4 * np.sqrt(expected))


def test_alias_tables_give_exactly_the_probabilities():
    rng = np.random.default_rng(0)
    for size in rng.integers(1, 70, 200):
        for shares in (rng.integers(1, 4, size) * 1.0, rng.lognormal(0, 4, size)):  # ties, and skew
            keep, alias = (column[:size] for column in alias_table(shares / shares.mean()))
            assert np.all((keep > -1e-12) & (keep < 1 + 1e-12) & (alias < size))
            implied = keep + np.bincount(alias, 1 - keep, size)
            np.testing.assert_allclose(implied, shares / shares.mean(), atol=1e-12)


@pytest.mark.parametrize("rule", [rules.esdacd("node", sigma="local"), rules.msda()])
def test_tuning_is_the_same_for_a_traced_and_padded_graph(rule):
    problem = cases.problem("least_squares")
    padded = IRREGULAR.padded_like([graphs.complete(cases.N)])
    traced = jax.jit(rule.prepare)(problem, padded).parameters
    concrete = rule.prepare(problem, IRREGULAR).parameters
    for ours, theirs in zip(*map(jax.tree.leaves, (traced, concrete)), strict=True):
        np.testing.assert_allclose(np.ravel(ours)[: np.size(theirs)], theirs, atol=1e-12)


@pytest.mark.parametrize("graph", [graphs.ring(500), graphs.random_regular(500, 40)])
def test_the_bounds_for_large_graphs_are_safe(graph, monkeypatch):
    eigenvalues = np.linalg.eigvalsh(spectrum.dense_laplacian(graph))
    lowest, highest = spectrum.eigenvalue_range(graph)
    assert 0.99 * eigenvalues[1] < lowest <= eigenvalues[1]
    assert eigenvalues[-1] <= highest < 1.01 * eigenvalues[-1]

    weights = np.random.default_rng(0).uniform(1, 2, graph.num_edges)
    exact = spectrum.resistances(graph, weights)
    assert weights @ exact == pytest.approx(graph.n - 1)  # Foster's theorem
    monkeypatch.setattr(spectrum, "_LARGEST_INVERTED", 100)
    bound = spectrum.resistances.__wrapped__(graph, weights)
    assert np.all((exact <= bound) & (bound < 2 * exact))


def test_a_batch_of_wide_systems_is_solved_in_turn():
    """Batched, LAPACK's calls can deadlock XLA's threads."""
    rng = np.random.default_rng(0)
    roots, vectors = rng.normal(size=(3, 40, 80)), rng.normal(size=(3, 40))
    matrices = roots @ roots.mT
    solve = jax.jit(jax.vmap(solve_positive)).lower(matrices, vectors).compile()
    expected = np.linalg.solve(matrices, vectors[..., None])[..., 0]
    np.testing.assert_allclose(solve(matrices, vectors), expected)
    factorizations = [line for line in solve.as_text().splitlines() if "lapack_dpotrf" in line]
    assert factorizations
    assert not any("[3,40,40]" in line for line in factorizations)


def test_a_stiff_node_is_mentioned_and_the_cure_works():
    problem, graph = problems.quadratic(32), graphs.regular(32, 8)
    with pytest.warns(InputNotice, match="stiffest"):
        rules.ssda().prepare(problem, graph)
    with pytest.warns(InputNotice, match="sigma=local"):
        slow = rules.esdacd().guaranteed_rate(problem, graph)
    assert rules.esdacd(sigma="local").guaranteed_rate(problem, graph) > 1e6 * slow


def test_weights_lost_in_rounding_are_refused():
    weights = np.where(IRREGULAR.edges[:, 1] == 11, 1e-20, 1)
    with pytest.raises(InputError, match="weights=equal"):
        rules.esdacd(weights=weights).prepare(cases.problem("averaging"), IRREGULAR)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("rule=gossip", "only averages"),
        ("rule=heavy_ball problem=least_squares", "esdacd"),
        ("rule=heavy_ball rule.momentum=1", "rule.momentum=1"),
        ("rule=msda rule.rounds=0", "rule.rounds=0"),
        ("rule=ssda problem=least_squares data.rows=2", "strong convexity"),
        ("rule=esdacd rule.probabilities=nodes", "did you mean node?"),
        ("rule=esdacd rule.probabilities=0.5", "rule.probabilities=0.5"),
        ("rule=esdacd rule.weights=null", "rule.weights"),
        ("rule=esdacd rule.weights=[1,0]", "0 at edge 1"),
        ("rule=esdacd rule.weights=[a]", "not a list of numbers"),
        ("rule=esdacd rule.weights=[1,2]", "2 weights for 128 edges"),
        ("problem=averaging problem.ones=2", "problem.ones=2"),
        ("problem=logistic data=gaussian data.most_rows=3", "data.most_rows=3"),
    ],
)
def test_refusals(refusal, line, words):
    assert words in refusal(line)


@pytest.mark.slow
def test_a_sweep_over_padded_graphs_gives_the_librarys_runs(sweep):
    line = "graph=erdos_renyi graph.p=0.35 n=12 problem=averaging problem.ones=0.25 dim=1"
    result = sweep(line, "rule=esdacd", "rule.probabilities=node", "seeds=4", "steps=100")
    assert result.runs.edges.nunique() > 1
    problem, graph = problems.averaging(np.arange(12) < 3), graphs.erdos_renyi(12, 0.35, seed=0)
    alone = jaxcd.solve(rules.esdacd("node"), problem, graph, KEY, 100).trace
    np.testing.assert_array_equal(result.traces[0].edge[0], alone.edge)
    np.testing.assert_allclose(result.traces[0].gap[0], alone.gap, rtol=1e-10)
