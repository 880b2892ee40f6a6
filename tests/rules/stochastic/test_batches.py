"""Gradients from batches of rows beside each row's gradient in NumPy, for every kind of storage."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse, special

from jaxcd import graphs, problems, rules
from jaxcd.engine.build import build_run
from jaxcd.problems.consensus import batches
from jaxcd.problems.consensus.samples import sparse_batch
from jaxcd.problems.consensus.samples.features import SparseFeatures
from jaxcd.protocol.tracing import minibatches
from tests.stepwise import PROBLEM, assert_close

COUNTS, DIM, L2 = (19, 1, 6), 80, 0.1
# A word names the row that is its remainder. The first row is drawn twice.
WORDS = np.array([[4, 18, 23, 0, 9], [7, 8, 9, 1, 2], [11, 2, 5, 3, 1]], np.uint32)


def softplus(theta, x, y):
    return jnp.logaddexp(0, -y * x @ theta)


def case(kind):
    """A problem, each node's matrix, and a function for the gradients of all of a node's f_ij."""
    random, dim = np.random.default_rng(0), 4 if kind == "squares" else DIM
    X = [random.normal(size=(count, dim)) for count in COUNTS]
    y = [random.choice([-1.0, 1.0], count) for count in COUNTS]
    given = X
    if kind in ("sparse", "binary"):  # from empty rows to long ones, or to those that are listed
        densest = 0.7 if kind == "sparse" else 0.45
        X = [
            x * (random.random(x.shape) < np.linspace(densest, 0, len(x))[:, None] ** 2) for x in X
        ]
        X = [1.0 * (x != 0) for x in X] if kind == "binary" else X
        given = list(map(sparse.csr_array, X))
    if kind == "custom":
        problem = problems.from_loss(softplus, X, y, L2, smoothness=20.0)
    else:
        problem = (problems.least_squares if kind == "squares" else problems.logistic)(given, y, L2)
    is_sparse = isinstance(getattr(problem.objectives, "features", None), SparseFeatures)
    assert is_sparse == (given is not X and kind in ("sparse", "binary"))

    def by_row(i, theta):
        scores = X[i] @ theta
        slopes = 2 * (scores - y[i]) if kind == "squares" else -y[i] * special.expit(-y[i] * scores)
        return len(COUNTS) * COUNTS[i] / sum(COUNTS) * slopes[:, None] * X[i] + 2 * L2 * theta

    return problem, X, by_row


@jax.jit
def answers(problem, old, new):
    row_index = batches.row_index_of(problem)
    exact, table = minibatches.refill_table(problem, row_index, old)
    saga, table = minibatches.saga_gradients(problem, row_index, table, new, WORDS)
    plain = minibatches.batch_gradients(problem, row_index, None, new, WORDS)
    return exact, plain, saga, table.mean, batches.row_smoothness(problem)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["squares", "dense", "sparse", "binary", "custom"])
def test_a_batch_is_the_mean_of_its_rows_and_saga_corrects_it_by_the_table(kind):
    problem, X, by_row = case(kind)
    old, new = np.random.default_rng(1).normal(size=(2, len(COUNTS), problem.dim))
    exact, plain, saga, mean, stiffest = answers(problem, old, new)
    for i, count in enumerate(COUNTS):
        picks, table, fresh = WORDS[i] % count, by_row(i, old[i]), by_row(i, new[i])
        assert_close(exact[i], table.mean(axis=0))  # so a uniform row is unbiased
        assert_close(plain[i], fresh[picks].mean(axis=0))
        assert_close(saga[i], (fresh - table)[picks].mean(axis=0) + table.mean(axis=0))
        if kind != "custom":  # a linear model's table leaves the penalty out
            table, fresh = table - 2 * L2 * old[i], fresh - 2 * L2 * new[i]
        table[picks] = fresh[picks]
        assert_close(mean[i], table.mean(axis=0))

    weight = len(COUNTS) / sum(COUNTS)
    bends = [2 if kind == "squares" else 1 / 4] * len(X)
    if kind == "custom":
        bends = [(20 - 2 * L2) / (weight * np.linalg.norm(x, 2) ** 2) for x in X]
    rows = (c * weight * len(x) * (x**2).sum(axis=1).max() for c, x in zip(bends, X, strict=True))
    assert stiffest == pytest.approx(max(rows) + 2 * L2, rel=0.1 if kind == "custom" else 1e-9)


@pytest.mark.parametrize("kind", ["sparse", "binary"])
def test_the_products_for_a_gpu_read_the_same_rows(kind):
    problem, X, _ = case(kind)
    picks, random = np.array([0, 18, 3, 0], np.int32), np.random.default_rng(1)
    x, coefficients = random.normal(size=(DIM, 2)), random.normal(size=(4, 2))

    @jax.jit
    def products(features):
        rows = sparse_batch.select_rows(
            features, sparse_batch.slice_starts(features.by_rows), 0, picks
        ).by_rows
        rows = rows if kind == "binary" else rows.padded_rows()
        return rows @ x, sparse_batch._scattered_rmatvec(rows, coefficients)

    scores, total = products(problem.objectives.features)
    assert_close(scores, X[0][picks] @ x)
    assert_close(total, X[0][picks].T @ coefficients)


@pytest.mark.slow
def test_a_batch_of_sparse_softmax_rows():
    _, X, _ = case("binary")
    y = [np.arange(count) % 3 for count in COUNTS]
    problem = problems.softmax(list(map(sparse.csr_array, X)), y, L2)
    theta = np.random.default_rng(1).normal(size=(len(COUNTS), problem.dim))
    exact, plain, saga, *_ = answers(problem, theta, theta)
    assert_close(saga, exact)
    for i, count in enumerate(COUNTS):
        picks = WORDS[i] % count
        rows, by_class = X[i][picks], theta[i].reshape(3, -1)
        slopes = special.softmax(rows @ by_class.T, axis=1) - np.eye(3)[y[i][picks]]
        weight = len(COUNTS) * count / sum(COUNTS) / len(picks)
        assert_close(plain[i], (weight * slopes.T @ rows + 2 * L2 * by_class).ravel())


def test_only_rules_that_draw_rows_carry_those_of_least_squares():
    def carried(rule):
        return build_run(rule, PROBLEM, graphs.ring(PROBLEM.n), np.zeros(2, "u4")).problem

    assert carried(rules.dsgd()).rows is not None
    for rule in (rules.sgs(), rules.extra(), rules.dsgd(batch=None)):
        assert carried(rule).rows is None
        assert carried(rule).size == PROBLEM.size
