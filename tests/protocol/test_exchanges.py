"""Rules written on `Exchanges`, and the messages that they are charged for."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxcd
from jaxcd import rules
from jaxcd.rules import Actor, Exchanges, Turn
from tests import cases, mine
from tests.cases import DIM, IRREGULAR


def mean_of_steps(pair, a, b):
    mean = (a[0] - pair.first.gradient(a[0]) + b[0] - pair.second.gradient(b[0])) / 2
    return (mean, a[1]), (mean, b[1])


def step_from_the_mean(pair, a, b):
    mean = (a[0] + b[0]) / 2
    return (mean - pair.first.gradient(mean), a[1]), (mean, b[1])


def step_sent_back(pair, a, b):
    moved = b[0] - pair.first.gradient(b[0])
    return a, (moved, b[1])


@pytest.mark.parametrize(
    ("exchange", "vectors", "gradients", "in_turn"),
    [
        (lambda _, a, b: (a, b), 0, 0, 0),
        (lambda _, a, b: (b, a), 4, 0, 1),
        (lambda _, a, b: (a, (b[0] + (a[0] + a[1]), b[1])), 1, 0, 1),
        (lambda _, a, b: (a, (b[0] * jnp.sum(a[0]), b[1])), 1 / DIM, 0, 1),
        (lambda _, a, b: (a, (a[0] * b[0] + a[1] * b[1], b[1])), 2, 0, 1),
        (mean_of_steps, 2, 2, 1),
        (step_from_the_mean, 2, 1, 1),
        (step_sent_back, 2, 1, 2),
    ],
)
def test_an_end_pays_for_the_least_that_it_must_send(exchange, vectors, gradients, in_turn):
    methods = {"start": lambda _, net: (net.first_argmins,) * 2, "exchange": staticmethod(exchange)}
    rule, problem = type("Mine", (Exchanges,), methods)(), cases.problem("averaging")
    step = jax.jit(lambda state: rule.step(problem, IRREGULAR, state, Turn(0, 0, 0.0)))
    state, total = rule.init(problem, IRREGULAR), 0
    for _ in range(DIM):
        state, info = step(state)
        total += info.vectors
    assert (total, info.gradients, info.rounds) == (DIM * vectors, gradients, in_turn)


def test_a_branch_pays_only_when_it_is_taken():
    class Seldom(mine.Lazy):
        def exchange(self, pair, a, b):
            def alone(a, b):
                return a - 0.1 * pair.first.gradient(a), b

            return lax.cond(pair.number % 10 == 0, lambda a, b: ((a + b) / 2,) * 2, alone, a, b)

    trace = jaxcd.solve(
        Seldom(), cases.problem("averaging"), IRREGULAR, jax.random.key(0), 20
    ).trace
    assert (trace.vectors[-1], trace.gradients[-1]) == (4, cases.N + 18)


def test_lazy_gossip_is_the_plain_loop():
    problem = cases.problem("averaging")
    result = jaxcd.solve(mine.Lazy(), problem, IRREGULAR, jax.random.key(0), 40, 1)
    x = np.array(problem.objectives.centre)
    for i, j in IRREGULAR.edges[np.asarray(result.trace.edge[1:])]:
        x[[i, j]] += (x[[j, i]] - x[[i, j]]) / 4
    np.testing.assert_allclose(result.theta, x, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["least_squares", "logistic"])
def test_a_waking_node_takes_the_path_of_the_low_level_rule(kind):
    class Waking(mine.PairAscent):
        actor = Actor.NODE

    problem = cases.problem(kind)
    equal = problem.replace(strong_convexity=np.full(cases.N, problem.strong_convexity.min()))
    ours, theirs = (
        jaxcd.solve(rule, equal, IRREGULAR, jax.random.key(0), 60)
        for rule in (Waking(), rules.su(equal.strong_convexity[0] / 2))
    )
    np.testing.assert_allclose(ours.theta, theirs.theta, rtol=1e-9)
    cases.assert_same(*((each.trace.vectors, each.trace.gradients) for each in (ours, theirs)))


def test_a_rule_that_states_its_messages_pays_for_those_however_it_is_spelled():
    class OneEntry(mine.Lazy):
        def exchange(self, pair, a, b):
            j = jax.random.randint(pair.key(), (), 0, DIM)
            pair.first.send(a[j])
            lax.cond(pair.number % 2 == 0, pair.second.send, lambda x: x, b[j].astype("float32"))
            shift = jnp.zeros_like(a).at[j].set((a - b)[j] / 2)
            return a - shift, b + shift

    problem, steps = cases.problem("averaging"), 20 * DIM
    trace = jaxcd.solve(OneEntry(), problem, IRREGULAR, jax.random.key(0), steps).trace
    assert (trace.vectors[-1], trace.bits[-1]) == (30, steps * (64 + 32 / 2))


def test_an_end_that_states_nothing_still_pays():
    class Forgetful(mine.Lazy):
        def exchange(self, pair, a, b):
            return ((pair.first.send(a) + b) / 2,) * 2

    trace = jaxcd.solve(
        Forgetful(), cases.problem("averaging"), IRREGULAR, jax.random.key(0), 9
    ).trace
    assert (trace.vectors[-1], trace.bits[-1]) == (2 * 9, 2 * 9 * 64 * DIM)
