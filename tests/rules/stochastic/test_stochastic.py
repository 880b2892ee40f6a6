"""The stochastic methods beside NumPy loops, and the sums that they keep."""

import jax
import numpy as np
import optax
import pytest

import jaxcd
from jaxcd import graphs, problems, rules
from jaxcd.errors import InputError, InputNotice
from tests import cases
from tests.cases import IRREGULAR, N
from tests.stepwise import LINKS, MU, ZEROS, M, W, assert_close, gradients, states


def test_local_sgd_with_exact_gradients_and_the_default_decay():
    (theta, _), info = states(rules.dsgd(batch=None, local_steps=3))
    x = ZEROS
    for number, found in enumerate(theta):
        for k in range(3 * number, 3 * number + 3):
            x = x - gradients(x) / (M * (1 + k / 100) ** 0.5 + MU * k / 2)
        x = W @ x
        assert_close(found, x)
    assert (set(info.vectors), set(info.gradients)) == ({LINKS}, {3 * N})


def test_each_node_has_its_own_optimizer_and_the_schedule_multiplies_its_update():
    rule = rules.dsgd(
        batch=None, optimizer="sgd(0.01, momentum=0.5)", schedule=optax.linear_schedule(1, 0, 50)
    )
    x = velocity = ZEROS
    for k, found in enumerate(states(rule)[0][0]):
        velocity = 0.5 * velocity + gradients(x)
        x = W @ (x - 0.01 * (1 - k / 50) * velocity)
        np.testing.assert_allclose(found, x, rtol=1e-5, atol=1e-6)  # Optax's schedule is in float32


@pytest.mark.parametrize("name", ["dsgt", "gt_saga"])
def test_trackers_follow_their_recurrence_and_sum_to_the_stored_gradients(name):
    rule = getattr(rules, name)(step=0.002, schedule=0, batch=2)
    (x, y, g), info = states(rule)
    moved = W @ (x - 0.002 * y) if name == "dsgt" else W @ x - 0.002 * y
    assert_close(x[1:], moved[:-1])
    assert_close(y[1:], W @ y[:-1] + np.diff(g, axis=0))
    assert_close(y.sum(axis=1), g.sum(axis=1))
    assert not np.allclose(g, gradients(x))
    assert (set(info.vectors), set(info.samples)) == ({2 * LINKS}, {2 * N})


def test_adpsgd_steps_along_a_stale_gradient():
    (theta, _), info = states(rules.adpsgd(step=0.01, schedule=1.0, batch=None))
    x, read = ZEROS.copy(), ZEROS.copy()
    for k, (i, j) in enumerate(zip(*info.link[:2], strict=True)):
        x[i] = x[j] = (x[i] + x[j]) / 2
        x[i] -= 0.01 / (1 + k // N) * gradients(read)[i]
        read[i] = x[i]
        assert_close(theta[k], x)
    assert (set(info.vectors), set(info.gradients)) == ({2}, {1})


def test_a_problem_without_rows_gives_exact_gradients_and_says_so():
    problem = cases.problem("averaging")
    with pytest.warns(InputNotice, match="no rows"):
        (theta, _), _ = states(rules.dsgd(), problem, steps=1)
    assert_close(theta[0], W @ problem.objectives.centre)
    rules.dsgd(batch=None).prepare(problem, IRREGULAR)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"batch": 0}, "batch"),
        ({"batch": 0.5}, "batch"),
        ({"local_steps": 0}, "local_steps"),
        ({"optimizer": "adam"}, r"such as adam\(0.01\)"),
        ({"optimizer": "adan_(0.1)"}, "did you mean"),
        ({"optimizer": "lbfgs()"}, "optimizer"),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        rules.dsgd(**options)


def test_a_random_optimizer_gives_each_node_and_seed_its_own_noise():
    rule = rules.dsgd(optimizer="noisy_sgd(1.0, 1.0, 0.0, key=0)", batch=None)
    same, pair = problems.averaging(np.zeros((4, 2000))), graphs.complete(4)
    first, second = (jaxcd.solve(rule, same, pair, jax.random.key(s), 1).theta[0] for s in (0, 1))
    # The mean of four independent standard normal numbers has a variance of 1/4.
    assert np.var(first) == pytest.approx(1 / 4, rel=0.15)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.1
