"""The methods of Bianchi, Hachem and Iutzeler, and the rules that they are compared with."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from sklearn.datasets import load_breast_cancer

import jaxcd
from jaxcd import InputError, graphs, kernels, problems, rules
from jaxcd._xla import neighbours
from jaxcd.kernels import mixing
from jaxcd.protocol.estimators import Estimator
from jaxcd.protocol.step_sizes import StepSize
from jaxcd.rules.primal.dapd import Dadmm, DadmmState
from tests import cases
from tests.cases import IRREGULAR
from tests.rules.walks.test_walks import CENTRES, CURVATURES, GRAPH, PROBLEM

KEY = jax.random.key(0)
WITH_L1 = problems.penalized(PROBLEM, problems.l1(0.5))
THREE_ROUNDS = [0.028, 0, 0.103333, 0.793333]


def iterate(rule, problem, turns, graph=GRAPH):
    """θ after each of the (node, draw) pairs has had its turn, and the costs."""
    rule = rule.prepare(problem, graph)

    def step(state, turn):
        state, info = rule.step(problem, graph, state, rules.Turn(*turn, np.uint32([0, 1])))
        return state, (info.vectors, info.gradients)

    nodes, draws = zip(*turns, strict=True)
    turns = jnp.arange(len(nodes)), jnp.int32(nodes), jnp.array(draws, float)
    state, costs = jax.jit(lambda: jax.lax.scan(step, rule.init(problem, graph), turns))()
    return np.asarray(state.theta), [int(np.sum(cost)) for cost in costs]


def waking(*nodes):
    return [(node, 0) for node in nodes]


# The edges (0, 1), (1, 2), (2, 3), (0, 2), (0, 1) and (2, 3).
PAIRS = [(0, 0.25), (1, 0.75), (3, 0.5), (0, 0.75), (0, 0.25), (3, 0.5)]


@pytest.mark.parametrize(
    ("rule", "problem", "turns", "expected", "costs"),
    [
        (rules.dadmm(step=0.2), WITH_L1, waking(0, 0, 0), THREE_ROUNDS, [24, 12]),
        (rules.dapd(step=0.2, probability=1), WITH_L1, waking(0, 0, 0), THREE_ROUNDS, [48, 12]),
        (
            rules.dapd(step=0.2),
            WITH_L1,
            waking(0, 3, 2, 1, 0, 2, 3),
            [0.06375, 0, 0.036875, 0.512188],
            [28, 7],
        ),
        (
            rules.dgd(step=0.2),
            PROBLEM,
            waking(0, 0, 0),
            [0.005125, -0.002624, 0.350995, 1.050485],
            [24, 12],
        ),
        (
            rules.abg(step=0.2, corrected=False),
            PROBLEM,
            waking(0, 3, 2, 1),
            [-0.110336, -0.226634, -0.517970, 0.523505],
            [8, 8],
        ),
        (
            rules.pwg(step=0.2, corrected=False),
            PROBLEM,
            PAIRS,
            [-0.012187, -0.012187, 0.214395, 0.214395],
            [12, 12],
        ),
    ],
    ids=["dadmm", "dapd_all_awake", "dapd", "dgd", "abg", "pwg"],
)
def test_toy_iterates_and_costs(rule, problem, turns, expected, costs):
    theta, counted = iterate(rule, problem, turns)
    np.testing.assert_allclose(theta[:, 0], expected, atol=1e-6)
    assert counted == costs


def test_toy_optima():
    np.testing.assert_allclose([PROBLEM.optimum(), WITH_L1.optimum()], [[0.6], [0.4]], rtol=1e-14)


@pytest.mark.parametrize(("name", "biased"), [("abg", 0.053), ("pwg", 0.176)])
@pytest.mark.slow
def test_the_correction_removes_the_bias_of_an_irregular_graph(name, biased):
    for corrected, limit in ((False, biased), (True, 0.6)):
        rule = getattr(rules, name)(corrected=corrected)
        result = jaxcd.solve(rule, PROBLEM, GRAPH, KEY, 1_000_000, 1_000_000)
        np.testing.assert_allclose(result.theta, limit, atol=0.02)


def metropolis_matrix():
    adjacency = np.abs(cases.incidence(GRAPH) @ cases.incidence(GRAPH).T) * (1 - np.eye(4))
    W = adjacency / (1 + np.maximum.outer(GRAPH.degrees, GRAPH.degrees))
    return W + np.diag(1 - W.sum(axis=1))


@pytest.mark.parametrize("name", ["extra", "gradient_tracking"])
def test_exact_methods_follow_their_two_step_recursions(name):
    W, identity = metropolis_matrix(), np.eye(4)
    headroom = 1 + np.linalg.eigvalsh(W)[0]
    size, first, second = {
        "extra": (0.9 * headroom / 4, identity + W, (identity + W) / 2),
        "gradient_tracking": (headroom**2 / 16, 2 * W, W @ W),
    }[name]
    before, x = np.zeros(4), size * CURVATURES * CENTRES
    for _ in range(5):
        before, x = x, first @ x - second @ before - size * CURVATURES * (x - before)
    theta, _ = iterate(getattr(rules, name)(), PROBLEM, waking(*[0] * 6))
    np.testing.assert_allclose(theta[:, 0], x, atol=1e-14)


def test_disagreement_in_chunks_is_the_laplacian(monkeypatch):
    monkeypatch.setattr(neighbours, "_VALUES_AT_ONCE", 15)
    x, incidence = np.random.default_rng(0).normal(size=(12, 3)), cases.incidence(IRREGULAR)
    found = jax.jit(mixing.disagreement)(IRREGULAR, x)
    np.testing.assert_allclose(found, incidence @ incidence.T @ x, atol=1e-14)


@pytest.mark.parametrize(
    "rule", [rules.dapd(probability=0.5), rules.pwg(), rules.extra()], ids=["dapd", "pwg", "extra"]
)
def test_padding_a_graph_changes_no_iterate(rule):
    padded = GRAPH.padded_like([graphs.complete(4)])
    plain, other = (iterate(rule, PROBLEM, PAIRS, graph) for graph in (GRAPH, padded))
    np.testing.assert_allclose(plain[0], other[0], atol=1e-15)
    assert plain[1] == other[1]


def test_dadmm_misses_the_optimum_from_a_start_that_theorem_4_allows():
    class Unbalanced(Dadmm):
        def start(self, net):
            theta, lam, tau = super().start(net)
            return DadmmState(theta, lam + net.degrees, tau)  # every λ_ij is 1

    # The 2E multipliers keep their sum, which acts as a slope.
    theta, _ = iterate(Unbalanced(StepSize(), Estimator()), PROBLEM, waking(*[0] * 500))
    np.testing.assert_allclose(theta, 0.6 - 2 * GRAPH.num_edges / np.sum(CURVATURES), atol=1e-9)


def test_admm_plus_on_copies_along_the_edges_is_dadmm():
    def agree(centre, step):
        return jnp.repeat(centre.reshape(-1, 2).mean(axis=1), 2)

    x, _ = kernels.admm_plus(
        lambda x: jnp.sum(CURVATURES * (x - CENTRES) ** 2) / 2,
        problems.l1(0.5),
        problems.penalty(lambda x: 0.0, agree),
        np.eye(4)[GRAPH.edges.ravel()],
        tau=0.2,
        rho=0.4,
        steps=3,
    )
    np.testing.assert_allclose(x, THREE_ROUNDS, atol=1e-6)


@pytest.mark.parametrize("g", [None, problems.box(-0.3, 0.3)], ids=["free", "box"])
def test_admm_plus_meets_the_optimality_conditions_for_a_full_matrix(g):
    rng = np.random.default_rng(0)
    matrix, centre = rng.normal(size=(6, 3)), np.array([2.0, -1.0, 0.3])
    tau = 0.9 * np.linalg.eigvalsh(matrix.T @ matrix)[0]
    x, lam = kernels.admm_plus(
        lambda x: jnp.sum((x - centre) ** 2) / 2,
        g,
        problems.l1(0.3),
        matrix,
        tau=tau,
        rho=2 * tau,
        steps=2000,
    )
    bound = np.inf if g is None else 0.3
    np.testing.assert_allclose(x, np.clip(centre - matrix.T @ lam, -bound, bound), atol=1e-10)
    np.testing.assert_allclose(lam, np.clip(lam + matrix @ x, -0.3, 0.3), atol=1e-10)


def test_a_schedule_as_an_exponent_a_function_or_text():
    def first_rounds(schedule):
        return iterate(rules.dgd(step=0.2, schedule=schedule), PROBLEM, waking(0, 0, 0))[0]

    np.testing.assert_allclose(first_rounds(lambda count: 1 / (count + 1)), first_rounds(1))
    text = "exponential_decay(1.0, 1, decay_rate=0.5)"
    halving = first_rounds(lambda count: 0.5**count)
    for schedule in (optax.exponential_decay(1.0, 1, 0.5), text):
        np.testing.assert_allclose(first_rounds(schedule), halving, rtol=1e-6)
    first, second = (jax.tree.structure(rules.dgd(schedule=text)) for _ in range(2))
    assert first == second


@pytest.mark.slow
def test_the_search_finds_the_best_of_the_single_runs():
    candidates = [0.01, 0.1, 1.0, 100.0]
    search = jaxcd.tune(rules.dapd, PROBLEM, GRAPH, KEY, candidates, steps=60)
    singles = [jaxcd.solve(rules.dapd(scale), PROBLEM, GRAPH, KEY, 60, 60) for scale in candidates]
    ends = [float(single.trace.suboptimality[-1]) for single in singles]
    assert singles[-1].status == jaxcd.Status.DIVERGED
    np.testing.assert_allclose(search.suboptimality, [*ends[:-1], np.inf], rtol=1e-9)
    assert search.best == search.rule.scale == candidates[np.argmin(ends)]
    with pytest.raises(InputError, match="all 4 trial runs diverged"):
        jaxcd.tune(rules.dapd, PROBLEM, GRAPH, KEY, [1e3, 1e4, 1e5, 1e6], steps=60)


@pytest.mark.slow
def test_dapd_on_the_breast_cancer_data():
    X, y = (part[:550] for part in load_breast_cancer(return_X_y=True))
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    for l2, optimum, gap in ((1e-4, 0.04851922, 2.1e-2), (1e-2, 0.12664400, 1.8e-4)):
        problem = problems.logistic(X.reshape(25, 22, 30), y.reshape(25, 22), l2)
        result = jaxcd.solve(rules.dapd(), problem, graphs.torus(25), KEY, 10_000, 10_000)
        assert result.optimum / 25 == pytest.approx(optimum, abs=1e-8)
        cost = np.logaddexp(0, (1 - 2 * y) * (X @ result.theta[0])).mean()
        cost += l2 * np.sum(np.square(result.theta[0]))
        assert cost - optimum == pytest.approx(gap, rel=0.2)


@pytest.mark.slow
def test_a_tuned_sweep_reports_its_scales(sweep):
    runs = sweep(
        "problem=averaging n=12 rule=pwg rule.step=0.01 rule.scale=1,tuned seeds=2 steps=600"
    ).runs
    given, tuned = (runs[runs.job == job] for job in (0, 1))
    assert set(given.scale) == {1}
    assert set(tuned.scale) <= {10, 100, 1000}
    assert tuned.final_gap.max() < given.final_gap.min()


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("rule=dapd rule.scale=best", "rule.scale=best: must be a number, or tuned"),
        ("rule=dapd rule.scale=0", "rule.scale=0"),
        ("rule=dapd rule.ratio=1", "rule.ratio=1"),
        ("rule=dapd rule.probability=2", "rule.probability=2"),
        ("rule=dgd rule.trial_steps=5", "set rule.scale=tuned"),
        ("rule=dgd rule.scale=tuned rule.trial_steps=0", "rule.trial_steps=0"),
        ("rule=dgd rule.schedule=-1", "rule.schedule=-1"),
        ("rule=dgd rule.schedule=fast", "such as cosine_decay_schedule"),
        ("rule=dgd rule.schedule='cosine_schedule(1)'", "did you mean"),
        ("rule=dgd rule.schedule='constant_schedule(print(1))'", "rule.schedule="),
        ("rule=abg rule.corrected=maybe", "true or false"),
        ("rule=dapd graph=complete n=600 dim=500 data.rows=1 problem=logistic", "rule=dadmm"),
    ],
)
def test_refused(refusal, line, expected):
    assert expected in refusal(line)
