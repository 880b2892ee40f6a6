"""Softmax and test scores, against scikit-learn."""

import jax
import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from jaxcd import InputError, data, problems


def fitted(X, y, l2):
    return LogisticRegression(C=1 / (2 * l2 * len(y)), fit_intercept=False, tol=1e-12).fit(X, y)


def wide_and_sparse():
    rng = np.random.default_rng(0)
    X = sparse.csr_array(rng.normal(size=(150, 90)) * (rng.random((150, 90)) < 0.1))
    y = 5.0 + 2 * (X @ rng.normal(size=(90, 3))).argmax(axis=1)
    dataset = data.Dataset(X[:120], y[:120])
    dataset.test = data.Dataset(X[120:], y[120:])
    return dataset


def bundled(name):
    return lambda: data.bundled(name, task="multiclass", test=0.2)


@pytest.mark.parametrize(
    "load",
    [
        bundled("iris"),
        pytest.param(bundled("digits"), marks=pytest.mark.slow),
        pytest.param(wide_and_sparse, marks=pytest.mark.slow),
    ],
)
def test_the_optimum_and_its_test_scores_are_scikit_learns(load):
    dataset = load()
    problem = problems.softmax(*data.split(dataset, 3, "dirichlet"), 0.01, test=dataset.test)
    model, (X, y), solution = fitted(*dataset, 0.01), dataset.test, problem.solution()
    assert solution.certified
    np.testing.assert_allclose(solution.point, model.coef_.ravel(), atol=1e-5)
    # The nodes disagree, and their mean is the optimum.
    theta = np.array([3, -1, 1])[:, None] * np.asarray(solution.point)
    scores = jax.jit(type(problem).test_scores)(problem, theta)
    assert scores["test_accuracy"] == pytest.approx(model.score(X, y))
    assert scores["test_loss"] == pytest.approx(log_loss(y, model.predict_proba(X)), rel=1e-4)


def test_the_divergence_neither_cancels_nor_overflows():
    rng = np.random.default_rng(0)
    problem = problems.softmax(rng.normal(size=(1, 9, 2)), np.arange(9)[None] % 3, 0.0)
    local, (base, way) = jax.tree.map(lambda x: x[0], problem.objectives), rng.normal(size=(2, 6))

    @jax.jit
    def measured(size):
        value, slope = jax.value_and_grad(local.value)(base)
        direct = local.value(base + size * way) - value - size * slope @ way
        return local.divergence(base + size * way, base), direct, jax.hessian(local.value)(base)

    for size in (0.1, 3.0, 1e4):
        divergence, direct, hessian = jax.device_get(measured(size))
        assert divergence == pytest.approx(direct, rel=1e-10)
    assert measured(1e-9)[0] == pytest.approx(1e-18 * way @ hessian @ way / 2, rel=1e-5, abs=0)
    assert np.linalg.eigvalsh(hessian)[-1] <= problem.smoothness[0]


def test_other_problems_score_their_test_rows_without_the_penalty():
    rng = np.random.default_rng(0)
    X, rows, theta = rng.normal(size=(2, 4, 3)), rng.normal(size=(7, 3)), rng.normal(size=(2, 3))
    y, signs, scores = np.sign(X[..., 0]), np.sign(rows[:, 0]), rows @ theta.mean(axis=0)
    scored = jax.jit(lambda problem: problem.test_scores(theta))
    assert scored(problems.logistic(X, y, test=(rows, signs))) == pytest.approx(
        {
            "test_accuracy": np.mean(np.sign(scores) == signs),
            "test_loss": np.log1p(np.exp(-signs * scores)).mean(),
        }
    )
    squares = pytest.approx({"test_loss": np.mean((scores - signs) ** 2)})
    assert scored(problems.least_squares(X, y, 1.0, test=(rows, signs))) == squares
    own = problems.from_loss(lambda w, x, y: (w @ x - y) ** 2, X, y, test=(rows, signs))
    assert scored(own) == squares


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([[1, 1, 1]], {}, "two or more whole numbers"),
        ([[0.5, 1, 2]], {}, "two or more whole numbers"),
        ([[0, 1, 3]], {"classes": 3}, "y holds 3, which is no class"),
        ([[0, 1, 2]], {"test": (np.ones((1, 2)), [7])}, "in test, y holds 7"),
        ([[0, 1, 2]], {"test": (np.ones((1, 5)), [0])}, "test has 5 features and X has 2"),
        ([[0, 1, 2]], {"test": 0.2}, "test must be a pair"),
    ],
)
def test_bad_labels_and_test_rows_are_refused(y, options, message):
    with pytest.raises(InputError, match=message):
        problems.softmax(np.ones((1, 3, 2)), y, **options)
