"""A stationary point is certified only where nothing shows the function to be non-convex."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxcd
from jaxcd import problems

X, Y = jaxcd.data.synthetic(4, 6, task="classification")
PENALISED = """
import jax.numpy as jnp

def loss(theta, x, y):
    penalty = 0.02 * jnp.sum(100 * theta**2 / (1 + 100 * theta**2))
    return jnp.logaddexp(0, -y * (x @ theta)) + penalty
"""


def network(theta, x, y):
    return (theta[4:] @ jnp.tanh(theta[:4].reshape(2, 2) @ x[:2]) - y) ** 2


def guarded(theta, x, y):
    return -jnp.log(jax.nn.sigmoid(y * (x @ theta)) + 1e-12)


def test_the_saddle_of_a_network_is_not_certified():
    with pytest.warns(jaxcd.InputNotice, match="cannot be certified"):
        assert not problems.from_loss(network, X, Y, 0.0).optimum().any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loss", "l2", "is_convex"),
    [
        (lambda theta, x, y: (x @ theta**3 - y) ** 2, 0.0, False),  # a saddle without curvature
        (lambda theta, x, y: jnp.log1p((x @ theta - 5 * y) ** 2), 1e-3, False),
        # Welsch's and Tukey's losses are flat at 0, where every residual is large.
        (lambda theta, x, y: 1 - jnp.exp(-((x @ theta - 9 * y) ** 2) / 2), 1e-3, False),
        (lambda theta, x, y: 1 - jnp.maximum(0, 1 - (x @ theta - 9 * y) ** 2) ** 3, 1e-3, False),
        (lambda theta, x, y: jnp.log1p((x @ theta - y) ** 2), 1.0, True),  # l2 outweighs the rest
        (lambda theta, x, y: jnp.logaddexp(0, -y * (1e3 * x @ theta)), 1e-6, True),
        (lambda theta, x, y: jnp.cosh(x @ theta - y), 0.0, True),
        (guarded, 1e-5, True),
    ],
)
def test_only_a_non_convex_loss_is_refuted(loss, l2, is_convex):
    solution = problems.from_loss(loss, X, Y, l2).solution()
    assert (bool(solution.certified), bool(solution.is_nonconvex)) == (is_convex, not is_convex)


@pytest.mark.slow
def test_other_kinds_of_problem_are_tested_too():
    def wells(x):
        return jnp.sum((x**2 - 1) ** 2 + x / 4)

    start = np.array([1.0, -1.0, 1.2])
    assert problems.parameter_server(wells, start).solution().is_nonconvex
    assert (
        problems.constrained(wells, start - start.mean(), smoothness=30.0).solution().is_nonconvex
    )


@pytest.mark.slow
def test_a_local_minimum_gives_no_verdict(sweep, refusal, real_file, monkeypatch):
    Path("penalised.py").write_text(PENALISED)
    monkeypatch.syspath_prepend(Path.cwd())
    line = "problem=custom problem.loss=penalised.loss problem.l2=0 n=8 graph=ring seeds=2"
    line += f" data=file data.path={real_file('heart_scale')} rule=extra rule.step=0.1"
    assert "your function is not convex" in refusal(f"{line} target=1e-3")
    result = sweep(f"{line} steps=20")
    assert result.verdict.startswith("No verdict")
    assert not result.summary["certified"].any()
    assert result.summary["optimum"].isna().all()

    import penalised

    rows = jaxcd.data.split(jaxcd.data.read(real_file("heart_scale"), task="classification"), 8)
    problem = problems.from_loss(penalised.loss, *rows, 0.0)
    lower = optimize.minimize(jax.jit(jax.value_and_grad(problem.value)), np.ones(13), jac=True)
    assert lower.fun < problem.solution().minimum - 0.01


@pytest.mark.slow
def test_a_verdict_on_a_users_loss_says_that_it_rests_on_convexity(sweep):
    line = "problem=custom problem.loss=tests.mine.huber n=4 graph=ring rule=extra seeds=2"
    assert "rests on your function being convex" in sweep(f"{line} target=1e-3").verdict
