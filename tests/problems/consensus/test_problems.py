import jax
import jax.numpy as jnp
import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

from jaxcd import InputError, data, graphs, kernels, problems, rules, solve
from jaxcd._xla import linalg
from jaxcd.solvers import newton
from tests import cases


def test_least_squares_optimum_equals_ridge():
    X, y = map(np.concatenate, cases.rows())
    expected = Ridge(alpha=0.2 * len(y), fit_intercept=False).fit(X, y).coef_
    problem = cases.problem("least_squares")
    np.testing.assert_allclose(problem.optimum(), expected, rtol=1e-12)
    mean_loss = np.mean((X @ expected - y) ** 2) + 0.2 * expected @ expected
    assert problem.value(expected) == pytest.approx(cases.N * mean_loss, rel=1e-12)


def test_logistic_optimum_equals_scikit_learn():
    X, y = map(np.concatenate, cases.rows("classification"))
    model = LogisticRegression(
        C=1 / (0.2 * len(y)), fit_intercept=False, solver="newton-cholesky", tol=1e-14
    )
    np.testing.assert_allclose(
        cases.problem("logistic").optimum(), model.fit(X, y).coef_[0], rtol=1e-10
    )


@pytest.mark.parametrize(
    ("name", "kind", "l2", "expected"),
    [
        ("heart_scale", "logistic", 0.1, 0.5158125426),
        ("heart_scale", "logistic", 1e-4, 0.3528818737),
        ("housing_scale", "least_squares", 0.1, 60.1041385004),
    ],
)
def test_optima_of_real_data(real_file, name, kind, l2, expected):
    problem = getattr(problems, kind)(*data.split(data.read(real_file(name)), n=40), l2=l2)
    assert problem.value(problem.optimum()) / 40 == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("kind", cases.KINDS)
def test_argmin_inverts_the_gradient_far_from_its_start(kind):
    problem = cases.problem(kind)
    gradient = jax.jit(jax.grad(problem.local(5).value))
    for scale in (1e-6, 1, 5000):
        y = scale * np.array([1.0, -2.0, 0.5])
        theta = kernels.local_argmin(problem, 5, y, np.array([9.0, 3.0, -7.0]))
        np.testing.assert_allclose(gradient(theta), y, rtol=1e-12, atol=1e-13)


def test_newton_needs_its_line_search():
    # A full Newton step on this function sends x to about -x³.
    theta = kernels.newton_solve(
        lambda x: jnp.sum(jnp.sqrt(1 + x**2)), jnp.zeros(1), jnp.full(1, 30.0)
    )
    assert abs(theta[0]) < 1e-12


@pytest.mark.parametrize("dim", [4, linalg.LARGEST_INLINE + 1])
def test_logistic_derivatives_and_linear_solve(dim):
    local = problems.logistic(*data.synthetic(1, dim, task="classification")).local(0)
    theta = np.linspace(-1, 1, dim)
    ours = jax.jit(local.expansion)(theta)
    expected = jax.jit(lambda theta: newton.expand(local.value, theta))(theta)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-13), ours, expected)
    solution = jax.jit(linalg.solve_positive)(ours.hessian, theta)
    np.testing.assert_allclose(solution, np.linalg.solve(ours.hessian, theta), atol=1e-12)


def test_the_logistic_loss_is_accurate_at_any_margin():
    local = problems.logistic(np.ones((1, 1, 1)), [[1]], l2=0).local(0)
    margins = np.concatenate([np.linspace(-40, 40, 801), [-700, 700]])
    values = jax.jit(jax.vmap(local.expansion))(margins[:, None]).value
    np.testing.assert_allclose(values, np.logaddexp(0, -margins), rtol=2e-15)


@pytest.mark.slow
def test_nodes_with_more_rows_than_the_native_loop_can_sum():
    problem = problems.logistic(*data.synthetic(3, 2, task="classification", rows=4096))
    result = solve(rules.su(), problem, graphs.ring(3), jax.random.key(0), 100, 100)
    assert result.trace.gap[-1] < 1e-9 * result.trace.gap[0]


def test_divergence_is_accurate_below_the_rounding_of_the_values():
    local, base = cases.problem("logistic").local(2), np.array([0.3, -0.2, 1.0])
    shift = 2.0**-36 * np.array([1.0, 2.0, -1.0])
    expected = float(shift @ jax.jit(jax.hessian(local.value))(base) @ shift / 2)
    assert jax.jit(local.divergence)(base + shift, base) == pytest.approx(expected, rel=1e-4, abs=0)


def test_a_loss_by_autodiff_equals_the_built_in():
    own = problems.from_loss(lambda theta, x, y: (x @ theta - y) ** 2, *cases.rows(), l2=0.2)
    np.testing.assert_allclose(own.optimum(), cases.problem("least_squares").optimum(), rtol=1e-12)


@pytest.mark.parametrize("kind", ["least_squares", "logistic"])
def test_constants_bound_the_hessian(kind):
    problem = cases.problem(kind)
    hessians = jax.jit(jax.vmap(lambda local: jax.hessian(local.value)(jnp.zeros(cases.DIM))))
    eigenvalues = np.linalg.eigvalsh(hessians(problem.objectives))
    np.testing.assert_allclose(problem.smoothness, eigenvalues[:, -1])
    assert (problem.strong_convexity <= eigenvalues[:, 0] + 1e-12).all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: problems.least_squares(np.ones((4, 2)), np.ones(4)), r"shape is \(4, 2\)"),
        (lambda: problems.least_squares(np.ones((2, 3, 1)), np.ones((2, 4))), "one y per row"),
        (lambda: problems.least_squares([[[1.0]], [[np.nan]]], [[1], [1]]), "NaN.*node 1"),
        (lambda: problems.logistic(np.ones((1, 2, 1)), [[1, 2]]), "labels -1 and 1"),
        (lambda: problems.logistic(np.ones((1, 2, 1)), [[1, 0]], l2=-1), "l2=-1"),
        (lambda: problems.from_function(lambda x, c: x - c, np.ones(3), 2), "one number"),
        (
            lambda: problems.from_function(lambda x, c: np.sum(np.cosh(x)), np.ones(3), 2),
            "jax.numpy",
        ),
    ],
)
def test_bad_problems_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
