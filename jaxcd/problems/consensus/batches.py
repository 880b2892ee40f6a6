"""Minibatches of a node's samples, whatever the way in which the problem stores them.

A node's function is the mean of one function for each of its samples. With m_i samples that each
weigh w, sample j stands for f_ij(θ) = m_i w loss_j(θ) + l2 |θ|².
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxcd._arrays import Index, PerNodeVectors, Scalar
from jaxcd._xla.indexing import dot, read, row
from jaxcd.problems.consensus.custom import LossData, power_iteration
from jaxcd.problems.consensus.least_squares import LeastSquares
from jaxcd.problems.consensus.linear import LinearModel, SampleLoss
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.consensus.samples.features import Features, SparseFeatures, matvec, rmatvec
from jaxcd.problems.consensus.samples.node_samples import FlatSamples
from jaxcd.problems.consensus.samples.sliced_ell import take
from jaxcd.problems.consensus.samples.sparse_batch import select_rows, slice_starts
from jaxcd.problems.problem import known
from jaxcd.solvers.objective import Objective

_POWER_ITERATIONS = 20


class RowIndex(NamedTuple):
    """Where each node's samples are stored.

    Attributes:
        counts: Each node's number of samples, m_i.
        shares: Each node's total weight, m_i w.
        firsts: The index of each node's first sample among all `stored_samples`.
        slices: For sparse features, the tile at which each slice begins.
    """

    counts: Int[Array, " n"]
    shares: Float[Array, " n"]
    firsts: Int[Array, " n"]
    slices: Int[Array, "n slices"] | None = None


def has_samples(problem: Consensus) -> bool:
    """Returns whether the nodes' functions are sums over samples."""
    return problem.rows is not None or isinstance(_data(problem.objectives), SampleLoss | LossData)


def is_linear(problem: Consensus) -> bool:
    """Returns whether a sample's gradient is its features times the derivative of its loss."""
    return problem.rows is not None or isinstance(problem.objectives, LinearModel)


def stored_samples(problem: Consensus) -> int:
    """Returns how many samples the nodes hold in all, padding included."""
    flat = problem.rows
    return _data(problem.objectives).weights.size if flat is None else len(flat.targets)


def loss_derivatives(problem: Consensus, theta: PerNodeVectors) -> Float[Array, " samples"]:
    """Returns the derivative of each sample's loss at its node's θ, for a linear model."""
    if (flat := problem.rows) is not None:
        return 2 * (dot(flat.features, _per_sample(flat, theta)) - flat.targets)
    per_node = problem.objectives.each(lambda f, x: f.derivatives(matvec(f.features, x)), theta)
    return per_node.ravel()


def l2_weights(problem: Consensus) -> Float[Array, " n"]:
    """Returns each node's l2, for a linear model."""
    return jnp.asarray((problem.rows or _data(problem.objectives)).l2)


def row_index_of(problem: Consensus) -> RowIndex:
    """Returns where each node's samples are stored in a problem that has samples."""
    if problem.rows is not None:
        counts = jnp.asarray(problem.rows.counts, jnp.int32)
        shares = counts.astype(problem.dtype) * (problem.n / len(problem.rows.targets))
        return RowIndex(counts, shares, (jnp.cumsum(counts) - counts).astype(jnp.int32))
    data = _data(problem.objectives)
    weights, features = jnp.asarray(data.weights), data.features
    slices = slice_starts(features.by_rows) if isinstance(features, SparseFeatures) else None
    firsts = weights.shape[1] * jnp.arange(problem.n, dtype=jnp.int32)
    return RowIndex((weights > 0).sum(axis=1, dtype=jnp.int32), weights.sum(axis=1), firsts, slices)


def batch_of(problem: Consensus, row_index: RowIndex, node: Index, indices: Array) -> Objective:
    """Returns the mean of f_ij over the samples j of node i that `indices` lists."""
    weights = jnp.full(len(indices), row(row_index.shares, node) / len(indices))
    if (flat := problem.rows) is not None:
        flat_indices = row(row_index.firsts, node) + indices
        X, y = take(flat.features, flat_indices), take(flat.targets, flat_indices)
        return LeastSquares(X.T, y, weights, row(flat.l2, node))
    if isinstance(data := _data(problem.objectives), LossData):
        X, y = take(data.features, node, indices), take(data.targets, node, indices)
        return problem.objectives.replace(data=LossData(X, y, weights, row(data.l2, node)))
    features: Features
    if isinstance(data.features, SparseFeatures):
        features = select_rows(data.features, cast(Array, row_index.slices), node, indices)
    else:
        features = take(data.features, node, slice(None), indices).T
    y = jax.tree.map(lambda targets: take(targets, node, indices), data.targets)
    return data.replace(features=features, targets=y, weights=weights, l2=row(data.l2, node))


def row_smoothness(problem: Consensus) -> Scalar:
    """Returns the largest smoothness constant of an f_ij, or of an f_i if that is larger."""
    whole = jnp.asarray(known(problem, "smoothness"))
    if not has_samples(problem):
        return whole.max()
    if (flat := problem.rows) is not None:
        shares, l2 = _per_sample(flat, row_index_of(problem).shares), _per_sample(flat, flat.l2)
        each = 2 * (shares * dot(flat.features, flat.features) + l2)
    else:
        each = problem.objectives.each(_sample_smoothness, whole)
    return jnp.maximum(each.max(), whole.max())


def _per_sample(flat: FlatSamples, by_node: Array) -> Array:
    """Repeats each node's entry once for each of its samples."""
    counts, total = jnp.asarray(flat.counts), len(flat.targets)
    return jnp.repeat(jnp.asarray(by_node), counts, axis=0, total_repeat_length=total)


def _data(objectives: Objective) -> SampleLoss | LossData:
    """Returns what holds the features, the targets, the weights and l2 of a sum over samples."""
    return cast(SampleLoss | LossData, getattr(objectives, "data", objectives))


def _sample_smoothness(local: Objective, smoothness: Scalar) -> Scalar:
    """Returns the largest smoothness constant among one node's f_ij."""
    data = _data(local)
    features = data.features.T if isinstance(data, LossData) else data.features
    weights = data.weights
    if isinstance(local, LinearModel):  # these losses are most curved at a score of 0
        curvature = local.losses(jnp.zeros_like(weights))[2].max()
    else:  # take the curvature of the linear model that would have this node's M_i
        largest = _largest_eigenvalue(features, weights)
        curvature = jnp.where(largest > 0, (smoothness - 2 * data.l2) / largest, 0)
    return curvature * weights.sum() * _squared_norms(features, weights).max() + 2 * data.l2


def _squared_norms(features: Features, weights: Array) -> Array:
    """Returns each sample's |x|², in the precision of the weights."""
    if not isinstance(features, SparseFeatures):
        return jnp.sum(features**2, axis=0)
    matrix = read(features.by_rows)
    squares = matrix.replace(values=None if matrix.values is None else matrix.values**2)
    return squares @ jnp.ones(matrix.width, weights.dtype)


def _largest_eigenvalue(features: Features, weights: Array) -> Scalar:
    """Estimates λ_max(X Xᵀ diag(weights)) from below, which errs towards a short step."""

    def product(vector: Array) -> Array:
        return roots * matvec(features, rmatvec(features, roots * vector))

    roots = jnp.sqrt(weights)
    start = jnp.sin(jnp.arange(1, len(weights) + 1, dtype=weights.dtype))
    return power_iteration(product, start, _POWER_ITERATIONS)
