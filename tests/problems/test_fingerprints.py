"""The digests that stored `compare(out=)` folders hold, by which a later call extends them.

A class's name and the order of its fields enter a digest. If one of these tests fails, existing
folders no longer extend: keep the stored name or order, and do not update the digest.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

from jaxcd import clocks, graphs, networks, problems
from jaxcd.sweep.fingerprint import fingerprint


def table(*shape):
    return np.sin(np.arange(np.prod(shape)) ** 2.0).reshape(shape)


def sparse_parts(dim):
    return [sparse.csr_array(part * (part > 0.9)) for part in table(3, 4, dim)]


def square(x, *_):
    return jnp.sum(x**2)


def shrink(centre, step):
    return centre / (1 + 2 * step)


def constrained(A=None, **options):
    return problems.constrained(square, np.zeros((3, 2)), A, smoothness=2.0, **options)


X, Y = table(3, 4, 2), np.where(table(3, 4) > 0, 1.0, -1.0)
CLASSES, TEST = np.arange(12).reshape(3, 4) % 3, (X[0], Y[0])
MEAN, RING = problems.averaging(X[:, 0]), graphs.ring(4)

BUILDERS = {
    "quadratic": lambda: problems.quadratic(3),
    "averaging": lambda: MEAN,
    "least_squares": lambda: problems.least_squares(X, Y, 0.1, test=TEST),
    "uneven": lambda: problems.least_squares([X[0], X[1, :2]], [Y[0], Y[1, :2]], 0.1),
    "wide": lambda: problems.least_squares(table(3, 4, 300), Y, 0.1),
    "sparse_squares": lambda: problems.least_squares(sparse_parts(300), Y, 0.1),
    "logistic": lambda: problems.logistic(X, Y, test=TEST),
    "sparse_logistic": lambda: problems.logistic(sparse_parts(40), Y),
    "softmax": lambda: problems.softmax(X, CLASSES, test=(X[0], CLASSES[0])),
    "sparse_softmax": lambda: problems.softmax(sparse_parts(40), CLASSES),
    "from_function": lambda: problems.from_function(square, X, 2, smoothness=2.0),
    "from_loss": lambda: problems.from_loss(square, X, Y, test=TEST),
    "l1": lambda: problems.penalized(MEAN, problems.l1(0.1)),
    "own_penalty": lambda: problems.penalized(MEAN, problems.penalty(square, shrink)),
    "node_terms": lambda: problems.penalized(MEAN, [problems.box(0, 2), None, problems.l1(0.1)]),
    "separable": lambda: problems.separable([1.0, 2.0], 1.0),
    "parameter_server": lambda: problems.parameter_server(square, X[0], strong_convexity=2.0),
    "joint_blocks": lambda: constrained(table(3, 1, 2)),
    "separable_blocks": lambda: constrained(blocks=Y, penalty=problems.l1(0.1)),
    "finite_sum": lambda: constrained(samples=Y),
    "lasso": lambda: problems.generalized_lasso(X[0], Y[0], 1.0),
    "svm": lambda: problems.svm(X.reshape(12, 2), Y.ravel()),
    "sparse_svm": lambda: problems.svm(sparse.vstack(sparse_parts(40)), Y.ravel(), optimum=-1.0),
    "ring": lambda: RING,
    "directed_ring": lambda: graphs.directed_ring(4),
    "clique": lambda: graphs.clique(4),
    "sets": lambda: graphs.from_sets([[0, 1], [1]]),
    "noise": lambda: networks.fixed(noise=0.1, weights="lazy", force=True).on(RING),
    "max_degree": lambda: networks.fixed(weights="max_degree").on(RING),
    "links": lambda: networks.links(0.5, 3).on(RING),
    "nodes": lambda: networks.nodes().on(RING),
    "matchings": lambda: networks.matchings().on(RING),
    "one_peer": lambda: networks.one_peer().on(RING),
    "poisson": clocks.poisson,
    "uneven_poisson": lambda: clocks.poisson([1, 2], [1, 3], loss=0.1, token_leaves="at_once"),
    "recursion": lambda: clocks.recursion(2, "exponential", [0, 1]),
    "workers": lambda: clocks.workers(3, "single"),
}

DIGESTS = {
    "quadratic": "11fd4698468ffd8c",
    "averaging": "26e417c2f49cc003",
    "least_squares": "5f7b8c99d9f96883",
    "uneven": "81db14478e58b986",
    "wide": "2a2b464e12192b53",
    "sparse_squares": "9cc2725dcce541d3",
    "logistic": "94874a66dc282af0",
    "sparse_logistic": "24fef56fe516e6d5",
    "softmax": "83eea3a1b816963e",
    "sparse_softmax": "97d458a4fd381f1a",
    "from_function": "f921f39083b165fa",
    "from_loss": "a2d1648388a50c70",
    "l1": "24ed2c901775ed1e",
    "own_penalty": "00d8e5569e16bfdd",
    "node_terms": "0837e282999612c0",
    "separable": "f2a1f2dbc7059c55",
    "parameter_server": "256b7f4169cdbafd",
    "joint_blocks": "6e2eda749d8bd863",
    "separable_blocks": "ac5c2a93f7953e64",
    "finite_sum": "dbad0fb2843d9569",
    "lasso": "52d52d309ba995f7",
    "svm": "2485679db1605848",
    "sparse_svm": "55c7a227544aa7ef",
    "ring": "b3bdcc63528ce0b2",
    "directed_ring": "cb6e2f1e8b4d4c46",
    "clique": "1af5c66cf77329c4",
    "sets": "d54b65492df382a4",
    "noise": "4d390e2d2e51703c",
    "max_degree": "c5845ecc723445bc",
    "links": "21a7255aad6807a7",
    "nodes": "a63354692083f470",
    "matchings": "d707c04651d8d28b",
    "one_peer": "c2ab74873ddfc103",
    "poisson": "f3369cdfad5ae66b",
    "uneven_poisson": "b0f022b6868c711f",
    "recursion": "89e3ad7a377ee2ec",
    "workers": "0fe0741ff8d47bab",
}


def portable(leaf):
    """Drops the last digits and the signs, in which one LAPACK may differ from another."""
    is_float = isinstance(leaf, np.ndarray | np.floating) and leaf.dtype.kind == "f"
    return np.asarray(np.abs(leaf).round(5)) if is_float else leaf


@pytest.mark.parametrize("name", BUILDERS)
def test_a_digest_is_the_one_that_stored_folders_hold(name):
    assert fingerprint(jax.tree.map(portable, BUILDERS[name]())) == DIGESTS[name]
