"""Bits and samples, against counts made by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcd
from jaxcd import graphs, problems, rules
from jaxcd.checking.costs import walk
from jaxcd.engine.volumes import amounts, stated
from jaxcd.graphs import Link
from jaxcd.rules.catalogue import prepared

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
    info = walk(prepared(rule, problem, GRAPH), problem, GRAPH, 12).info
    samples = jax.vmap(lambda own: stated(problem, own)[1])(info)
    assert samples.tolist() == expected(info.link).tolist()


def test_a_step_of_all_nodes_reads_all_rows():
    assert [float(each) for each in amounts(uneven(), 5, 8)] == [5 * 3 * 64, 170]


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
