"""What a sweep finds out about a user's rule before it ranks that rule."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxcd
from jaxcd import graphs, problems, rules
from tests import mine

PROBLEM = problems.least_squares(*jaxcd.data.synthetic(4, 2))

pytestmark = pytest.mark.slow


class Central(rules.Rounds):
    def start(self, net):
        return net.first_theta

    def round(self, net, x):
        return (x - net.gradients(x) / net.smoothness).mean(0) + 0 * x


class Delayed(rules.Rounds):
    """It pays for some messages, and its free mean reaches θ only a round later, now and then."""

    def start(self, net):
        return net.first_theta, net.first_theta[0]

    def round(self, net, state):
        x, mean = state
        after = net.mix(jnp.where(net.number % 7 == 6, mean, x))
        return after - net.gradients(after) / net.smoothness / 9, x.mean(0)


class Periodic(rules.Rounds):
    """It sends nothing, and its free mean reaches θ nine rounds later."""

    def start(self, net):
        return net.first_theta, net.first_theta[0]

    def round(self, net, state):
        x, mean = state
        mean = jnp.where(net.number % 10 == 0, net.gradients(x).mean(0), mean)
        return x - (net.number % 10 == 9) * mean / net.smoothness, mean


class Sized(Central):
    weights: np.ndarray

    def round(self, net, x):
        return self.weights @ (x - net.gradients(x) / net.smoothness) + 0 * x


@pytest.mark.parametrize(
    ("rule", "graph"),
    [
        (Central(), graphs.ring(4)),
        (Delayed(), graphs.complete(4)),
        (Periodic(), graphs.ring(4)),
        (Sized(np.full(4, 0.25)), graphs.ring(4)),
    ],
)
def test_a_rule_that_averages_for_free_runs_and_is_not_ranked(rule, graph):
    rivals = {"free": rule, "honest": mine.Nids(), "slow": rules.extra(0.2)}
    with pytest.warns(jaxcd.InputNotice, match="free uses values of other nodes"):
        sweep = jaxcd.compare(rivals, PROBLEM, graph, seeds=2, target=1e-2)
    assert sweep.verdict.startswith("honest wins")
    assert "free is not ranked: it uses values of other nodes" in sweep.verdict
    assert sweep.summary["reached"].tolist() == [2, 2, 2]
    assert sweep.summary["unranked"].notna().tolist() == [True, False, False]


class OneEntry(rules.Exchanges):
    def start(self, net):
        return net.first_argmins

    def exchange(self, pair, a, b):
        j = pair.number % len(a)
        mean = (a[j] + b[j]) / 2
        return a.at[j].set(mean), b.at[j].set(mean)


def test_a_message_of_less_than_a_vector_is_no_leak():
    values = problems.averaging(np.arange(40.0).reshape(4, 10))
    sweep = jaxcd.compare([OneEntry(), rules.gossip()], values, graphs.ring(4), seeds=2, target=0.1)
    assert "unranked" not in sweep.summary
    assert jaxcd.check(OneEntry())
