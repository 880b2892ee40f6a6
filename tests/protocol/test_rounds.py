"""Rules written on `Rounds`, against NumPy and against costs counted by hand."""

import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxcd
from jaxcd import clocks, problems, rules
from jaxcd.protocol.knobs import knobs_of
from jaxcd.rules import Rounds
from tests import cases, mine
from tests.cases import DIM, IRREGULAR, N
from tests.plain_loops import Network

LINKS, KEY = 2 * IRREGULAR.num_edges, jax.random.key(0)


def rule_of(one_round, first=lambda net: net.first_argmins):
    methods = {"start": lambda _, net: first(net), "round": lambda _, net, x: one_round(net, x)}
    return type("Mine", (Rounds,), methods)()


def costs(rule, steps=6, **options):
    problem = cases.problem("averaging")
    result = jaxcd.solve(
        rule, problem, IRREGULAR, KEY, steps, steps, clock=clocks.recursion(), **options
    )
    return [getattr(result.trace, name)[-1] for name in ("vectors", "gradients", "time")]


def test_nids_is_the_plain_loop():
    net = Network(*cases.rows(), IRREGULAR.edges)
    x = before = net.zeros
    for _ in range(20):
        half = x - net.gradients(x) / net.M.max()
        x, before = (np.eye(N) + net.W) / 2 @ (half + x - before), half
    result = jaxcd.solve(mine.Nids(), problems.least_squares(*cases.rows()), IRREGULAR, KEY, 20)
    np.testing.assert_allclose(result.theta, x, rtol=1e-11)
    assert (result.trace.vectors[-1], result.trace.gradients[-1]) == (20 * LINKS, 20 * N)


def everywhere(net, x):
    x = lax.cond(net.number % 3 == 0, net.mix, lambda x: x - 0 * net.gradients(x), x)  # 2 and 4
    x = lax.fori_loop(0, net.number, lambda _, x: jax.jit(net.mix)(x), x)  # 15
    x, _ = lax.scan(lambda x, w: (w * net.mix(x), x[0]), x, jnp.ones(2))  # 12
    _, x = lax.while_loop(  # 12 tests, of a gradient each
        lambda loop: (loop[0] < 1) & jnp.isfinite(net.gradients(loop[1])).all(),
        lambda loop: (loop[0] + 1, loop[1]),
        (0, x),
    )
    return jax.vmap(net.mix)(jnp.stack([x, x]))[0]  # 12


def test_calls_are_charged_as_often_as_they_run():
    assert costs(rule_of(everywhere)) == [41 * LINKS, N + 16 * N, 41]


@pytest.mark.slow
def test_in_a_batch_each_run_pays_for_its_own_branches():
    def sometimes(net, x):
        return lax.cond(jax.random.bernoulli(net.key()), net.mix, lambda x: x, x)

    def run(key):
        problem = cases.problem("averaging")
        return jaxcd.solve(rule_of(sometimes), problem, IRREGULAR, key, 30, batching="vmap").trace

    trace = jax.vmap(run)(cases.keys(3))
    moved = np.diff(trace.gap) != 0
    np.testing.assert_array_equal(np.diff(trace.vectors), LINKS * moved)
    assert len({each.tobytes() for each in moved}) == 3


def test_a_message_is_charged_by_its_numbers_and_the_start_too():
    def first(net):
        return net.mix(net.gradients(net.first_theta)), jnp.ones(N)

    assert costs(rule_of(lambda net, state: net.mix(state), first)) == [
        LINKS + 6 * LINKS * (DIM + 1) // DIM,
        N,
        7,
    ]


def test_each_call_gives_a_new_key():
    def draw(net, state):
        return state[0], lax.map(lambda _: jax.random.uniform(net.key()), jnp.arange(3))

    rule, problem = (
        rule_of(draw, lambda net: (net.first_theta, jnp.zeros(3))),
        cases.problem("averaging"),
    )
    state = rule.init(problem, IRREGULAR)
    turns = (rules.Turn(0, 0, 0.0, np.uint32([0, word])) for word in (1, 2))
    assert len(np.unique([rule.step(problem, IRREGULAR, state, t)[0].own[1] for t in turns])) == 6


def test_fields_may_be_plain_python_and_have_common_names():
    class Local(Rounds):
        step: float
        theta: float = 1.0
        times: int = 2
        order: str = "first"

        def start(self, net):
            return {"theta": net.first_theta, "count": 0}

        def round(self, net, state):
            x = state["theta"]
            for _ in range(self.times if self.order == "first" else 0):
                x -= self.theta * self.step * net.gradients(x)
            return {"theta": net.mix(x), "count": state["count"] + 0.5}

    assert costs(Local(step=0.1, times=3)) == [6 * LINKS, 18 * N, 6]
    with pytest.raises(jaxcd.InputError, match=r"Bad\.prepare is taken by Rounds"):
        type("Bad", (Rounds,), {"__annotations__": {"prepare": float}})


def test_a_setting_without_a_type_is_honoured():
    class Half(mine.Nids):
        scale = 0.5
        times = 2

    assert (Half().scale, Half(times=3).times) == (0.5, 3)
    assert knobs_of(Half(), None)["scale"].start == 0.5


@pytest.mark.slow
def test_a_changed_global_never_runs_the_old_program():
    settings = {"times": 1}
    rule = rule_of(lambda net, x: [net.mix(x) for _ in range(settings["times"])][-1])
    before = costs(rule)[0]
    settings["times"] = 2
    assert costs(rule)[0] == 2 * before


@pytest.mark.parametrize(
    ("rule", "kind", "expected"),
    [
        (mine.Nids(), "lasso", "cannot take a non-smooth term"),
        (mine.Lazy(), "least_squares", "only averages"),
        (rule_of(lambda net, x: x * random.random()), "averaging", r"use net\.key"),
        (rule_of(lambda net, x: x if net.number else -x), "averaging", r"line.*lax\.cond"),
        (mine.Typo(), "averaging", r"mine\.py, line \d+: AttributeError.*mixx"),
        (rule_of(lambda net, x: (x, x)), "averaging", r"start returns array\(12, 3\), but a step"),
        (rule_of(lambda net, x: net.gradients(x[0])), "averaging", r"test_rounds.*shape \(12, 3\)"),
        (
            rule_of(lambda net, x: x, lambda net: (0.0, net.first_theta)),
            "averaging",
            "put it first",
        ),
    ],
)
def test_refused(rule, kind, expected):
    lasso = problems.penalized(cases.problem("least_squares"), problems.l1(0.1))
    with pytest.raises(jaxcd.InputError, match=expected):
        jaxcd.solve(rule, lasso if kind == "lasso" else cases.problem(kind), IRREGULAR, KEY)


def drawn(draw):
    """The state after one round of a rule that keeps what `draw` returns."""
    rule = rule_of(lambda net, x: (x[0], draw(net)), lambda net: (net.first_theta, jnp.zeros(3)))
    problem, turn = cases.problem("averaging"), rules.Turn(0, 0, 0.0, np.uint32([0, 1]))
    return rule.step(problem, IRREGULAR, rule.init(problem, IRREGULAR), turn)[0].own[1]


def test_keys_in_a_scan_stay_distinct_under_grad():
    def total(net, x):
        def add(total, each):
            return total + each * jax.random.uniform(net.key()), None

        return lax.scan(add, 0.0, x)[0]

    gradient = drawn(lambda net: jax.grad(lambda x: total(net, x))(jnp.ones(3)))
    plain = drawn(lambda net: lax.map(lambda _: jax.random.uniform(net.key()), jnp.ones(3)))
    np.testing.assert_array_equal(gradient, plain)


def test_a_key_may_be_drawn_in_a_cond_under_vmap():
    def draw(net):
        def one(x):
            return lax.cond(x > 0, lambda: jax.random.uniform(net.key()), lambda: -x)

        return jax.vmap(one)(jnp.array([1.0, -2, 3]))

    first, second, _ = drawn(draw)
    assert (0 < first < 1, second) == (True, 2)


def test_both_passes_of_a_checkpoint_see_one_key():
    def draw(net):
        function = jax.checkpoint(lambda x: jnp.exp(x * jax.random.uniform(net.key())))
        value, gradient = jax.value_and_grad(function)(1.0)
        return jnp.array([value, gradient, 0])

    value, gradient, _ = drawn(draw)
    assert gradient == pytest.approx(np.log(value) * value)
