"""Bits, samples and rounds, against counts made by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcd
from jaxcd import graphs, problems, rules
from jaxcd.checking.costs import rollout
from jaxcd.graphs import Link
from jaxcd.protocol.costs import Costs
from jaxcd.rules.catalogue import prepare_rule

# A sum of these tells which nodes were read, and how often.
ROWS = np.array([1, 4, 16, 64])
GRAPH = graphs.from_edges([(0, 1), (1, 2), (2, 3), (1, 3)])
NEIGHBOURS = np.array([4, 81, 68, 20])


def uneven(dtype=float):
    rng = np.random.default_rng(0)
    X = [rng.normal(size=(rows, 3)).astype(dtype) for rows in ROWS]
    return problems.least_squares(X, [part.sum(axis=1) for part in X], 0.1)


def test_an_edge_reads_its_two_ends_and_float32_sends_half_the_bits():
    problem = uneven(np.float32)
    trace = jaxcd.solve(rules.su(), problem, GRAPH, jax.random.key(0), 300, 1).trace
    by_edge = ROWS[GRAPH.edges].sum(axis=1)
    assert trace.samples.tolist() == np.cumsum([ROWS.sum(), *by_edge[trace.edge[1:]]]).tolist()
    assert trace.bits.tolist() == [2 * 3 * 32 * step for step in range(301)]


@pytest.mark.slow
def test_a_round_reads_every_row():
    rule = rules.gradient_tracking()
    trace = jaxcd.solve(rule, uneven(), GRAPH, jax.random.key(0), 3, 1).trace
    assert trace.samples.tolist() == [0, 85, 170, 255]
    assert trace.bits.tolist() == [round * 8 * 2 * 3 * 64 for round in range(4)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (rules.abg(), lambda link: NEIGHBOURS[link.node]),
        (rules.sgsa(), lambda link: NEIGHBOURS[link.node] + ROWS[link.node]),
        (rules.dapd(), lambda link: ROWS[link.node]),
        (rules.tokens(), lambda link: ROWS[link.partner]),
        (rules.walkman(), lambda link: ROWS[link.node]),
    ],
)
def test_each_rule_reads_the_rows_of_the_nodes_that_compute(rule, expected):
    problem = uneven()
    info = rollout(prepare_rule(rule, problem, GRAPH), problem, GRAPH, 12).info
    samples = jax.vmap(lambda own: own.costs(problem).samples)(info)
    assert samples.tolist() == expected(info.link).tolist()


def test_a_step_of_all_nodes_reads_all_rows():
    costs = Costs.implied_by(vectors=5, gradients=8).resolve(uneven())
    assert (costs.bits, costs.samples, costs.rounds) == (5 * 3 * 64, 170, 1)


class Lavish(rules.Rule):
    def init(self, problem, graph):
        return jnp.zeros((4, 3))

    def theta(self, problem, state):
        return state

    def step(self, problem, graph, state, turn):
        return state, rules.Info(Link(0, 1, 0), 10**6, 1, samples=1)


@pytest.mark.slow
def test_without_x64_the_counts_neither_overflow_nor_drift():
    steps = 3 * 2**23 + 256  # past 2²⁴, float32 could no longer count in ones
    with jax.enable_x64(False):
        trace = jaxcd.solve(Lavish(), uneven(), GRAPH, jax.random.key(0), steps).trace
    assert float(trace.bits[-1]) == pytest.approx(steps * 10**6 * 3 * 32, rel=1e-6)
    assert float(trace.samples[-1]) == pytest.approx(steps, rel=1e-6)


def test_costs_add_and_an_unresolved_amount_cannot_be_added():
    total = Costs(vectors=2, bits=5.0) + Costs(vectors=1, rounds=3)
    assert vars(total) == vars(Costs(vectors=3, rounds=3, bits=5.0))
    with pytest.raises((TypeError, ValueError)):
        total + Costs.implied_by(vectors=1)


class Thrice(rules.Rounds):
    """Mixes once at its start, and in each step once more than in the last, up to three times."""

    def start(self, net):
        return net.mix(net.first_argmins)

    def round(self, net, x):
        return jax.lax.fori_loop(0, net.number % 3 + 1, lambda _, x: net.mix((x, x))[0], x)


@pytest.mark.parametrize("batching", ["map", "vmap"])
def test_rounds_count_each_exchange_that_follows_another(batching):
    def rounds(key):
        problem = problems.averaging([1.0, 2.0, 6.0, 3.0])
        return jaxcd.solve(Thrice(), problem, GRAPH, key, 4, 1, batching=batching).trace.rounds

    assert jax.vmap(rounds)(jax.random.split(jax.random.key(0))).tolist() == [[1, 2, 4, 7, 8]] * 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["msda", "opapc", "nids", "proxskip"])
def test_a_round_is_one_vector_each_way_on_every_edge(name):
    ring, problem = graphs.ring(16), problems.least_squares(*jaxcd.data.synthetic(16), 0.1)
    rule = rules.proxskip(probability=0.3) if name == "proxskip" else getattr(rules, name)()
    trace = jaxcd.solve(rule, problem, ring, jax.random.key(0), 30).trace
    assert trace.vectors.tolist() == (2 * 16 * trace.rounds).tolist()
    assert np.sign(trace.rounds[-1] - 30) == {"nids": 0, "proxskip": -1}.get(name, 1)


def test_a_rule_may_declare_single_amounts_of_its_start():
    class Chatty(Lavish):
        def setup_vectors(self, problem, graph, state):
            return 7

    first = jax.tree.map(
        lambda each: each[0], jaxcd.solve(Chatty(), uneven(), GRAPH, jax.random.key(0), 1).trace
    )
    assert (first.vectors, first.bits, first.rounds, first.gradients) == (7, 7 * 3 * 64, 1, 0)
