"""`check` passes sound rules, and names the fault of each that was spoilt."""

import jax.numpy as jnp
import pytest

import jaxcd
from jaxcd import graphs, problems, rules
from jaxcd.checking.locality import leaks
from jaxcd.protocol.costs import Costs
from tests import mine


class Peeking(mine.Nids):
    def round(self, net, state):
        x, half = super().round(net, state)
        return x + (net.number == 300) * (x.mean(axis=0) - x), half


class Biased(mine.Nids):
    def round(self, net, state):
        return super().round(net, (state[0], state[0]))


@pytest.mark.slow
@pytest.mark.parametrize("rule", [mine.Nids(), mine.Lazy(), rules.sgs(), rules.dgd()], ids=type)
@pytest.mark.exhaustive
def test_sound_rules_pass(rule, capsys):
    assert jaxcd.check(rule)
    assert "FAILED" not in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "faults"),
    [
        (Peeking(), ["In step 301"]),
        (Biased(), ["stalls at"]),
        (mine.Nids(9.0), ["diverges"]),
        (
            mine.Miscounted(),
            ["real_edges", "grows with the graph", "reach=Reach.ALL", "depends on"],
        ),
    ],
)
def test_each_fault_is_named(rule, faults):
    report = jaxcd.check(rule)
    assert not report
    assert len(report.failures) == len(faults)
    assert all(fault in said for fault, said in zip(faults, report.failures.values(), strict=True))


def test_an_error_points_at_the_users_line():
    assert "mine.py, line" in jaxcd.check(mine.Typo).failures["It runs"]


@pytest.mark.parametrize("vectors", [0, 8])
def test_a_start_may_use_other_nodes_data_if_it_is_charged_vectors(vectors):
    class Averaged(rules.Rule):
        def init(self, problem, graph):
            return jnp.zeros((4, 1)) + problem.optimum()

        def setup_costs(self, problem, graph, state):
            return Costs(vectors=vectors)

        def step(self, problem, graph, state, turn):
            return state, rules.Info(graphs.Link(0, 1, 0), 0, 0)

        def theta(self, problem, state):
            return state

    def changed_at(node):
        return problems.averaging([float(each == node) for each in range(4)])

    assert any(leaks(Averaged(), changed_at, graphs.ring(4), 2)) == (vectors == 0)
