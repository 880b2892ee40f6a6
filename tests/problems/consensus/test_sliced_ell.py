"""Sparse products and mixing, in their looped and their scattered form, against NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

from jaxcd import problems
from jaxcd._xla import native
from jaxcd.kernels.mixing import disagreement
from jaxcd.problems.consensus.samples import sliced_ell
from jaxcd.problems.consensus.samples.features import SparseFeatures, matvec, rmatvec, stack_sparse
from tests import cases

RNG = np.random.default_rng(0)
HEIGHT, WIDTH = 21, 40


def matrices(binary):
    """Rows from empty to full, a node with no entry, and a node with fewer rows."""
    dense = RNG.normal(size=(3, HEIGHT, WIDTH))
    dense *= RNG.random(dense.shape) < np.linspace(0, 1, HEIGHT)[:, None] ** 3
    dense[1], dense[2, 15:] = 0, 0
    dense = (dense != 0) * 1.0 if binary else dense
    parts = [sparse.csr_array(part) for part in (dense[0], dense[1], dense[2, :15])]
    return dense, stack_sparse(parts, HEIGHT)


@pytest.mark.parametrize("binary", [False, True])
def test_products_equal_dense_ones(binary):
    dense, features = matrices(binary)
    assert (features.by_rows.values is None) == binary
    thetas, errors = RNG.normal(size=(5, 3, WIDTH)), RNG.normal(size=(3, HEIGHT))
    scores = np.einsum("nrd,knd->knr", dense, thetas)

    @jax.jit
    def products(features):
        return (
            jax.vmap(jax.vmap(matvec), (None, 0))(features, thetas),  # runs that share the data
            jax.vmap(sliced_ell._scattered_product)(features.by_rows, thetas[0]),
            jax.vmap(rmatvec)(features, errors),
            jax.grad(lambda theta: jnp.vdot(errors, jax.vmap(matvec)(features, theta)))(thetas[0]),
        )

    back = np.einsum("nrd,nr->nd", dense, errors)
    for ours, expected in zip(products(features), (scores, scores[0], back, back), strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-13)


@pytest.mark.slow
def test_indices_widen_and_repeated_entries_add():
    entries = [1.0, 1.0, 1.0], ([0, 0, 1], [2**16, 2**16, 3])
    features = stack_sparse([sparse.coo_array(entries, (2, 2**16 + 1))], 2)
    np.testing.assert_array_equal(
        jax.vmap(matvec)(features, np.arange(2.0**16 + 1)[None]), [[2**17, 3]]
    )


@pytest.mark.parametrize(
    ("dim", "density", "stays"), [(100, 0.1, True), (300, 0.6, False), (10, 0.1, False)]
)
def test_rows_stay_sparse_by_their_density(dim, density, stays):
    X = sparse.random_array((50, dim), density=density, random_state=0, format="csr")
    problem = problems.logistic([X], [np.ones(50)], 0.0)
    assert isinstance(problem.objectives.features, SparseFeatures) == stays
    assert problem.smoothness[0] == pytest.approx(np.linalg.norm(X.toarray(), 2) ** 2 / 200)


def test_mixing_is_the_weighted_laplacian_in_one_native_function():
    graph, incidence = cases.IRREGULAR, cases.incidence(cases.IRREGULAR)
    weights, x = RNG.random(graph.num_edges), RNG.normal(size=(2, graph.n, 3))
    laplacian = incidence * weights @ incidence.T
    mix = jax.jit(lambda x: disagreement(graph, x, weights))
    np.testing.assert_allclose(jax.vmap(mix)(x), laplacian @ x, atol=1e-14)
    np.testing.assert_allclose(jax.jvp(mix, [x[0]], [x[1]]), laplacian @ x, atol=1e-14)
    assert native.xla_metadata_call is None or native.fits_one_function(mix, x[0])
