"""Eigenvalues of the graph Laplacian."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxcd._arrays import is_concrete
from jaxcd.graphs.graph import Graph

_LARGEST_DENSE = 400


def largest_eigenvalue(graph: Graph) -> Any:
    """The Laplacian's largest eigenvalue. A traced graph takes a dense n × n solve."""
    if not is_concrete(graph):
        first, second = graph.edges.T
        adjacency = jnp.zeros((graph.n, graph.n)).at[first, second].add(graph.edge_mask)
        return jnp.linalg.eigvalsh(jnp.diag(graph.degrees) - adjacency - adjacency.T)[-1]
    if graph.n <= _LARGEST_DENSE:
        return float(np.linalg.eigvalsh(laplacian(graph).toarray())[-1])
    from scipy.sparse.linalg import eigsh

    start = np.random.default_rng(0).normal(size=graph.n)
    return float(eigsh(laplacian(graph), k=1, which="LA", v0=start, tol=1e-4)[0][0])


def laplacian(graph: Graph) -> Any:
    """The Laplacian as a SciPy sparse array."""
    from scipy import sparse

    used = int(graph.offsets[-1])
    adjacency = sparse.csr_array(
        (np.ones(used), np.array(graph.slot_partners[:used]), np.array(graph.offsets)),
        shape=(graph.n, graph.n),
    )
    return sparse.diags_array(np.asarray(graph.degrees, float)) - adjacency
