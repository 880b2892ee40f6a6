"""Each operation that picks its own form gives NumPy's result in both forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcd import graphs
from jaxcd._xla import indexing, linalg, loops, neighbours, pairs, reductions
from jaxcd._xla.forms import gpu_form
from tests.cases import IRREGULAR, incidence

X = np.random.default_rng(0).normal(size=(12, 3))


@pytest.fixture(params=[False, True], ids=["cpu", "gpu"], autouse=True)
def form(request):
    with gpu_form(request.param):
        yield


def assert_gives(function, expected):
    jax.tree.map(np.testing.assert_allclose, jax.jit(function)(X), expected)


def test_rows_are_read_and_written():
    written = X.copy()
    written[[4, 1]] = X[:2]
    assert_gives(lambda x: indexing.set_rows(x, jnp.array([4, 1, 4]), X[[0, 1, 0]]), written)
    assert_gives(lambda x: indexing.elementwise_at(lambda y: 2 / y, x, 5), 2 / X[5])


@pytest.mark.parametrize("end", [3, 6, 9])
def test_windows_cover_a_range_once(end):
    def total(x):
        def add(total, indices, in_range):
            return total + jnp.sum(x[indices, 0], where=in_range)

        return loops.IndexRange(jnp.int32(2), jnp.int32(end), 10).fold_windows(4, add, 0.0)

    assert_gives(total, X[2:end, 0].sum())


def test_the_first_of_equal_scores_wins():
    def best(x):
        ranks = reductions.ordered_ints(jnp.array([-np.inf, -2, -0.5, -3, -0.5]))
        return reductions.first_argmax(ranks, ranks.max())

    assert_gives(best, 2)


@pytest.mark.parametrize("unroll", [False, True])
def test_a_pair_is_updated_from_its_new_rows(unroll):
    def step(x):
        pair = jnp.int32(7), jnp.int32(2)
        y, rows = pairs.transfer(x, pair, x[0])
        return y, pairs.update_pair(
            pair, rows, lambda z, i, new: z[i] * new, indexing.set_row, x, unroll=unroll
        )

    y, z = X.copy(), X.copy()
    y[[7, 2]] += [X[0], -X[0]]
    z[[7, 2]] *= y[[7, 2]]
    assert_gives(step, (y, z))


def test_a_gram_matrix_is_built_and_solved():
    weights = np.arange(1.0, 13)

    def solved(x):
        gram = linalg.weighted_gram(x.T, weights)
        return gram, linalg.solve_positive(gram, x[0])

    gram = X.T @ np.diag(weights) @ X
    assert_gives(solved, (gram, np.linalg.solve(gram, X[0])))


@pytest.mark.parametrize("graph", [IRREGULAR, graphs.star(40)], ids=["gathered", "scattered"])
def test_sums_over_neighbours_are_matrix_products(graph):
    random = np.random.default_rng(1)
    x, weights = random.normal(size=(graph.n, 2)), random.uniform(size=(graph.num_edges, 2))
    signs, arcs = incidence(graph), np.zeros((graph.n, graph.n))
    first, second = graph.edges.T
    arcs[second, first], arcs[first, second] = weights.T
    laplacian = jax.jit(neighbours.laplacian_product)(graph, x, weights[:, 0])
    np.testing.assert_allclose(laplacian, signs * weights[:, 0] @ signs.T @ x)
    np.testing.assert_allclose(jax.jit(neighbours.inflow)(graph, x, weights), arcs @ x)
