"""Rules on directed and changing networks, beside loops in NumPy."""

import jax
import networkx as nx
import numpy as np
import pytest

import jaxcd
from jaxcd import InputError, clocks, graphs, networks, problems, rules
from jaxcd.checking.copies import whole_array_work
from jaxcd.engine import forms, loop, stepping
from jaxcd.engine.run import Run
from jaxcd.protocol.tracing.channel import Channel
from jaxcd.rules.catalogue import prepare_rule
from tests import cases, chunked
from tests.cases import DIM, IRREGULAR, N
from tests.networks import dense

VALUES = np.random.default_rng(0).normal(size=(N, DIM))
AVERAGING = problems.averaging(VALUES)
DIGRAPH = graphs.random_digraph(N, 3)
FAILING, FAILING_ARCS = networks.links(0.5).on(IRREGULAR), networks.links(0.3).on(DIGRAPH)
STEPS, ALPHA = 30, 0.05


def slow(name):
    return pytest.param(name, marks=pytest.mark.slow)


def steps_of(rule, graph, problem=AVERAGING, steps=STEPS, activations=None):
    """The end of some steps, without the records' share of compiling."""
    rule = prepare_rule(rule, problem, graph)
    run = Run(rule, problem, graph, np.zeros(2, "u4"), activations=activations)
    live = jax.jit(stepping.init)(run)
    first = np.asarray(stepping.theta_of(run, live))
    live, _ = stepping.take_steps(
        run, live, stepping.RandomBlock.empty(run), np.int32(0), np.int32(steps)
    )
    return first, np.asarray(stepping.theta_of(run, live)), live


def slope(x):
    return np.asarray(AVERAGING.local(0).gradient(VALUES[0] + 1))[0] * (x - VALUES)


@pytest.mark.parametrize("name", ["push_diging", slow("push_sum"), slow("push_pull")])
def test_directed_rules_step_as_their_papers_do(name):
    rule = getattr(rules, name)(step=ALPHA)
    x, found, live = steps_of(rule, FAILING_ARCS)
    up = dense.adjacencies(FAILING_ARCS, STEPS)
    assert (up != up.transpose(0, 2, 1)).any()
    u, w, y, least = x, np.ones((N, 1)), slope(x), 1.0
    for k, arcs in enumerate(up + np.eye(N)):
        R, C, before = arcs / arcs.sum(axis=1, keepdims=True), arcs / arcs.sum(axis=0), x
        w = C @ w
        least = min(least, w.min())
        if name == "push_sum":
            x = C @ u / w
            u = C @ u - ALPHA / np.sqrt(k + 1) * slope(x)
        elif name == "push_diging":
            u = C @ (u - ALPHA * y)
            x = u / w
        else:
            x = R @ (x - ALPHA * y)
        y = C @ y + slope(x) - slope(before)
    np.testing.assert_allclose(found, x, atol=1e-11)
    numbers = {"push_sum": DIM + 1, "push_diging": 2 * DIM + 1, "push_pull": 2 * DIM}[name]
    assert live.total.costs.vectors == up.sum() * numbers // DIM
    if name != "push_pull":
        assert rule.details(None, live.rule_state)["least_push_weight"] == pytest.approx(least)


@pytest.mark.slow
def test_push_sum_has_the_mean_after_log_n_rounds_with_one_peer():
    graph = networks.one_peer().on(graphs.exponential(8))
    _, found, _ = steps_of(rules.push_sum(), graph, problems.averaging(VALUES[:8]), steps=3)
    np.testing.assert_allclose(found, np.tile(VALUES[:8].mean(axis=0), (8, 1)), atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("weights", ["lazy", "max_degree"])
def test_diging_weighs_the_links_that_are_up(weights):
    graph = networks.links(0.5, weights=weights).on(IRREGULAR)
    x, found, live = steps_of(rules.gradient_tracking(step=ALPHA), graph)
    up, y, last_slope = dense.adjacencies(FAILING, STEPS), np.zeros_like(x), 0
    for arcs in up:
        lazy = (np.eye(N) + dense.metropolis(arcs)) / 2
        W = lazy if weights == "lazy" else dense.stochastic(arcs / 11)
        y, last_slope = W @ y + slope(x) - last_slope, slope(x)
        x = W @ x - ALPHA * y
    np.testing.assert_allclose(found, x, atol=1e-11)
    assert live.total.costs.vectors == 2 * up.sum()


def test_sgs_asks_and_chooses_among_the_links_that_are_up():
    wakers = np.random.default_rng(0).integers(N, size=STEPS).astype(np.int32)
    wakers[::3] = 0  # the hub, whose neighbours fill two windows
    x, found, live = steps_of(rules.sgs(), FAILING, activations=wakers)
    x, vectors, idle = x.copy(), 0, 0
    for node, arcs in zip(wakers, dense.adjacencies(FAILING, STEPS), strict=True):
        if not len(near := np.flatnonzero(arcs[node])):
            idle += 1
            continue
        partner = near[np.linalg.norm(x[near] - x[node], axis=1).argmax()]
        x[[node, partner]] = x[[node, partner]].mean(axis=0)
        vectors += 1 + len(near)
    np.testing.assert_allclose(found, x, atol=1e-12)
    assert idle
    assert (live.total.costs.vectors, live.total.costs.gradients) == (
        vectors,
        len(x) + 2 * (STEPS - idle),
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["su", "sel", "gossip", "heavy_ball"])
def test_one_edge_rules_use_only_links_that_are_up(name):
    result = jaxcd.solve(
        getattr(rules, name)(),
        AVERAGING,
        IRREGULAR,
        jax.random.key(0),
        steps=4000,
        record_every=1,
        network=networks.links(0.5),
    )
    edges, paid = np.asarray(result.trace.edge[1:]), np.diff(result.trace.vectors)
    up = dense.adjacencies(FAILING, 4000)[:, *IRREGULAR.edges.T]
    assert up[np.arange(4000), edges][edges >= 0].all()
    assert ((paid > 0) == (edges >= 0)).all()
    # A node is idle only if all its links are down.
    degrees = IRREGULAR.degrees
    idle = np.average(0.5**degrees, weights=degrees if name in ("gossip", "heavy_ball") else None)
    assert (edges < 0).mean() == pytest.approx(idle, abs=0.03)
    np.testing.assert_allclose(result.theta, np.tile(VALUES.mean(axis=0), (N, 1)), atol=1e-4)


@pytest.mark.slow
def test_each_message_has_noise_of_its_own():
    graph = networks.fixed(noise=0.5).on(IRREGULAR)

    @jax.jit
    def heard(graph):
        channel = Channel.of(graph, networks.Links(graph, np.zeros(2, "u4"), 0))
        return channel.send("disagreement", [jax.numpy.zeros((N, 4000))] * 2, 0)

    first, second = heard(graph)
    shares = dense.metropolis(dense.adjacency(IRREGULAR)) * (1 - np.eye(N))
    np.testing.assert_allclose(first.std(axis=1), 0.5 * np.linalg.norm(shares, axis=1), rtol=0.06)
    assert abs(np.corrcoef(first, second) - np.eye(2 * N)).max() < 0.08


@pytest.mark.slow
def test_gossip_hears_its_partner_with_noise():
    graph = networks.fixed(noise=0.5).on(graphs.complete(2))
    _, found, _ = steps_of(rules.gossip(), graph, problems.averaging(np.zeros((2, 2000))), steps=1)
    np.testing.assert_allclose(np.cov(found), np.eye(2) / 16, atol=0.008)


@pytest.mark.parametrize(
    ("name", "graph", "complaint"),
    [
        ("extra", DIGRAPH, "works both ways; rules that fit: push_diging, push_pull, push_sum;"),
        ("sgs", DIGRAPH, "ignores the links' directions"),
        ("dgd", networks.one_peer().on(IRREGULAR), "works both ways"),
        ("extra", FAILING, r"assumes a fixed graph.*gradient_tracking.*network\.force"),
        ("choco", FAILING, "loses no message; rules that fit: .*dsgd"),
        ("adpsgd", FAILING, "assumes a fixed graph"),
        ("msda", FAILING, "assumes a fixed graph"),
        ("esdacd", FAILING, "ignores which links are down"),
        ("su", networks.fixed(noise=0.1).on(IRREGULAR), r"ignores network\.noise"),
        ("push_pull", networks.fixed(weights="lazy").on(IRREGULAR), "ignores the mixing weights"),
        (
            "push_sum",
            graphs.from_networkx(nx.path_graph(N, nx.DiGraph), directed=True),
            "not strongly connected",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:this problem has no rows")
def test_a_network_that_breaks_a_rule_is_refused_unless_forced(name, graph, complaint):
    rule = getattr(rules, name)()
    with pytest.raises(InputError, match=complaint):
        prepare_rule(rule, AVERAGING, graph)
    forced = (graph.network or networks.fixed()).replace(force=True)
    prepare_rule(rule, AVERAGING, forced.on(graph))


@pytest.mark.slow
def test_a_comparison_says_what_was_forced_and_promises_no_rate():
    both = {"fixed": None, "failing": networks.links(force=True)}
    sweep = jaxcd.compare([rules.ssda()], AVERAGING, IRREGULAR, network=both, seeds=2, steps=20)
    assert "Run only because of network.force: ssda assumes a fixed graph" in " ".join(
        str(sweep).split()
    )
    promised = sweep.runs.groupby("network")["guaranteed_rate"].count()
    assert promised.to_dict() == {"failing": 0, "fixed": 2}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "graph"),
    [
        ("su", FAILING),
        ("push_pull", FAILING_ARCS),
    ],
)
def test_the_gpu_form_takes_the_same_steps(name, graph):
    chunked.assert_same_steps(getattr(rules, name)(), cases.problem("least_squares"), graph)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sgs", "gossip"])
def test_a_one_edge_step_touches_no_whole_array(name):
    graph = networks.links(0.5, 10).on(graphs.scale_free(1009, attach=3))
    problem = problems.averaging(np.ones((graph.n, 3)))
    rule = getattr(rules, name)().prepare(problem, graph)
    run = Run(rule, problem, graph, np.zeros(2, "u4"), clock=clocks.poisson(loss=0.1))
    progress, points = jax.eval_shape(loop.start, run), np.array([0, 1000], np.int32)
    text = jax.jit(forms.advance_alone).lower(run, progress, points).compile().as_text()
    assert whole_array_work(text, {graph.n, graph.num_edges, 2 * graph.num_edges}) == []
