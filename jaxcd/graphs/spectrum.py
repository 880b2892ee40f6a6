"""Computes the Laplacian's eigenvalues and effective resistances, with optional edge weights.

Large graphs take SciPy's sparse solvers. A graph under `jit` or `vmap` takes a dense n × n solve.
Results are NumPy values for a concrete graph, and JAX arrays for a traced one.
"""

import functools
import hashlib
import warnings
from typing import cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxcd._arrays import Function, Scalar, is_concrete, namespace
from jaxcd.graphs.graph import Graph
from jaxcd.io.arrays import SparseMatrix

_LARGEST_DENSE = 400
_LARGEST_INVERTED = 3000
# This margin is well above the relative error of the sparse solvers.
_MARGIN = 2e-3
_CACHED_VALUES, _MIN_CACHED = 2**16, 4


def _memoized(solve: Function) -> Function:
    """Caches recent results by the arrays' content, since a sweep's runs often share a graph."""
    cache: dict[bytes, object] = {}

    @functools.wraps(solve)
    def memoized(graph: Graph, *args: ArrayLike, **named: ArrayLike) -> object:
        if not is_concrete(graph, args, named):
            return solve(graph, *args, **named)
        digest = hashlib.sha256(repr(list(named)).encode())
        for array in map(np.ascontiguousarray, (graph.edges, *args, *named.values())):
            digest.update(f"{array.shape}{array.dtype}".encode() + array.tobytes())
        key = digest.digest()
        if key not in cache:
            cache[key] = solve(graph, *args, **named)
            room = max(_MIN_CACHED, _CACHED_VALUES // np.asarray(cache[key]).size)
            while len(cache) > room:
                del cache[next(iter(cache))]
        return cache[key]

    return cast(Function, memoized)


@_memoized
def largest_eigenvalue(graph: Graph, weights: ArrayLike = 1.0) -> Scalar:
    """Returns the largest eigenvalue of the weighted Laplacian."""
    if graph.n <= _LARGEST_DENSE or not is_concrete(graph, weights):
        return namespace(graph, weights).linalg.eigvalsh(dense_laplacian(graph, weights))[-1]
    from scipy.sparse.linalg import eigsh

    matrix = sparse_laplacian(graph, weights)
    return eigsh(matrix, k=1, which="LA", v0=_fixed_start(graph.n), tol=1e-4)[0][0]


@_memoized
def second_eigenvalue(graph: Graph, weights: ArrayLike = 1.0, masses: ArrayLike = 1.0) -> Scalar:
    """Returns the smallest nonzero eigenvalue of D^(-1/2) L D^(-1/2), with `masses` in D."""
    xp = namespace(graph, weights, masses)
    roots = xp.sqrt(xp.asarray(masses, float)) * xp.ones(graph.n)
    if graph.n <= _LARGEST_DENSE or xp is jnp:
        return xp.linalg.eigvalsh(dense_laplacian(graph, weights) / xp.outer(roots, roots))[1]
    from scipy import sparse

    scale = sparse.diags_array(1 / roots)
    return _sparse_second((scale @ sparse_laplacian(graph, weights) @ scale).tocsr(), roots)


def eigenvalue_range(graph: Graph) -> tuple[Scalar, Scalar]:
    """Returns an interval that holds every nonzero eigenvalue of the Laplacian.

    It has a margin for the sparse solvers' error, because a polynomial that is fitted to the
    interval grows quickly outside it.
    """
    margin = _MARGIN if graph.n > _LARGEST_DENSE else 0.0
    return second_eigenvalue(graph) * (1 - margin), largest_eigenvalue(graph) * (1 + margin)


@_memoized
def resistances(graph: Graph, weights: ArrayLike = 1.0) -> Array:
    """Returns the effective resistance across each edge, with `weights` as the conductances.

    For a graph too large to invert it is an upper bound: the smaller of 1/weight and 2/λ_2.
    """
    xp = namespace(graph, weights)
    if graph.n > _LARGEST_INVERTED and xp is np:
        bound = 2 * (1 + _MARGIN) / second_eigenvalue(graph, weights)
        return np.minimum(1 / weights, np.full(graph.num_edges, bound))
    laplacian = dense_laplacian(graph, weights)
    # A constant added to every entry lifts the eigenvalue 0, and cancels below.
    inverse = xp.linalg.inv(laplacian + xp.trace(laplacian) / graph.n**2)
    i, j = xp.asarray(graph.edges).T
    return inverse[i, i] + inverse[j, j] - inverse[i, j] - inverse[j, i]


def dense_laplacian(graph: Graph, weights: ArrayLike = 1.0) -> Array:
    xp = namespace(graph, weights)
    first, second = xp.asarray(graph.edges).T
    values = xp.where(first != second, weights, 0.0)
    adjacency = xp.zeros((graph.n, graph.n))
    if xp is jnp:
        adjacency = adjacency.at[first, second].set(values)
    else:
        adjacency[first, second] = values
    adjacency = adjacency + adjacency.T
    return xp.diag(adjacency.sum(axis=1)) - adjacency


def sparse_laplacian(graph: Graph, weights: ArrayLike = 1.0) -> SparseMatrix:
    from scipy import sparse

    first, second = np.asarray(graph.edges).T
    values = np.where(first != second, weights, 0.0)
    adjacency = sparse.csr_array((values, (first, second)), (graph.n, graph.n))
    adjacency = adjacency + adjacency.T
    return sparse.diags_array(adjacency.sum(axis=1)) - adjacency


def _sparse_second(matrix: SparseMatrix, null: np.ndarray) -> Scalar:
    """Returns the second eigenvalue of a sparse Laplacian whose null vector is `null`.

    Iteration is slow on long, thin graphs, and factoring fills in on well-connected ones. So the
    bandwidth decides between LOBPCG and shift-invert.
    """
    from scipy import sparse
    from scipy.sparse.linalg import eigsh, lobpcg

    n = len(null)
    rank = np.argsort(sparse.csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True))
    first, second = matrix.nonzero()
    typical = np.median(matrix.diagonal())
    if np.abs(rank[first] - rank[second]).max() > 4 * n**0.5:
        with warnings.catch_warnings(action="ignore"):  # the residual is checked here instead
            values, vectors = lobpcg(
                matrix,
                _fixed_start(n)[:, None],
                M=sparse.diags_array(1 / matrix.diagonal()),
                Y=null[:, None],
                tol=1e-7 * typical,
                maxiter=1000,
                largest=False,
            )
        if np.linalg.norm(matrix @ vectors - values * vectors) < 1e-3 * values[0]:
            return values[0]
    start = _fixed_start(n)
    return eigsh(matrix.tocsc(), k=2, sigma=-1e-13 * typical, v0=start, tol=1e-9)[0].max()


def _fixed_start(n: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=n)
