"""A node's function as the mean of one function for each of its rows, of which batches are drawn.

With m_i rows that each weigh w, row j stands for f_ij(θ) = m_i w loss_j(θ) + l2 |θ|².
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxcd._arrays import Index, Scalar
from jaxcd._xla.indexing import dot, read, row
from jaxcd.problems.consensus.custom import has_row_losses
from jaxcd.problems.consensus.least_squares import LeastSquares
from jaxcd.problems.consensus.linear import LinearModel
from jaxcd.problems.consensus.problem import Consensus, PerNodeVectors
from jaxcd.problems.consensus.samples.features import Features, SparseFeatures, combine, predict
from jaxcd.problems.consensus.samples.node_samples import FlatSamples
from jaxcd.problems.consensus.samples.sliced_ell import take
from jaxcd.problems.consensus.samples.sparse_batch import at_node, band_starts, pick_rows
from jaxcd.problems.problem import known

_POWER_ITERATIONS = 20


class RowIndex(NamedTuple):
    """Where each node's rows lie.

    Attributes:
        counts: m_i.
        shares: m_i w.
        firsts: Where its first row comes among `stored_samples`.
        bands: For sparse rows, the tile at which each band begins.
    """

    counts: Int[Array, " n"]
    shares: Float[Array, " n"]
    firsts: Int[Array, " n"]
    bands: Int[Array, "n bands"] | None = None


def has_samples(problem: Consensus) -> bool:
    objectives = problem.objectives
    return problem.rows is not None or has_row_losses(objectives) or hasattr(objectives, "features")


def is_linear(problem: Consensus) -> bool:
    """Whether the gradient of a row's loss is the row times one number, its slope."""
    return problem.rows is not None or isinstance(problem.objectives, LinearModel)


def stored_samples(problem: Consensus) -> int:
    """How many rows the nodes hold, with their padding."""
    return _weights(problem).size if problem.rows is None else len(problem.rows.targets)


def loss_derivatives(problem: Consensus, theta: PerNodeVectors) -> Float[Array, " rows"]:
    """For a linear model, each row's slope at its node's θ."""
    if (flat := problem.rows) is not None:
        return 2 * (dot(flat.features, _by_row(flat, theta)) - flat.targets)
    return problem.objectives.each(
        lambda f, x: f.derivatives(predict(f.features, x)), theta
    ).ravel()


def l2_weights(problem: Consensus) -> Float[Array, " n"]:
    """For a linear model, each node's l2."""
    holder: Any = problem.objectives if problem.rows is None else problem.rows
    return jnp.asarray(holder.l2)


def row_index_of(problem: Consensus) -> RowIndex:
    if problem.rows is not None:
        counts = jnp.asarray(problem.rows.counts, jnp.int32)
        shares = counts.astype(problem.dtype) * (problem.n / len(problem.rows.targets))
        return RowIndex(counts, shares, (jnp.cumsum(counts) - counts).astype(jnp.int32))
    weights, features = _weights(problem), getattr(problem.objectives, "features", None)
    bands = band_starts(features.by_rows) if isinstance(features, SparseFeatures) else None
    firsts = weights.shape[1] * jnp.arange(problem.n, dtype=jnp.int32)
    return RowIndex((weights > 0).sum(axis=1, dtype=jnp.int32), weights.sum(axis=1), firsts, bands)


def batch_of(problem: Consensus, row_index: RowIndex, node: Index, picks: Int[Array, " b"]) -> Any:
    """The mean of f_ij over the picked rows j of node i, as an `Objective`."""
    weights = jnp.full(len(picks), row(row_index.shares, node) / len(picks))
    whole: Any = problem.objectives
    if (flat := problem.rows) is not None:
        places = row(row_index.firsts, node) + picks
        features, targets = take(flat.features, places), take(flat.targets, places)
        return LeastSquares(features.T, targets, weights, row(flat.l2, node))
    if has_row_losses(whole):
        features, targets = (at_node(each, node, picks) for each in whole.data[:2])
        return whole.replace(data=(features, targets, weights, row(whole.data[3], node)))
    if isinstance(whole.features, SparseFeatures):
        assert row_index.bands is not None
        features = pick_rows(whole.features, row_index.bands, node, picks)
    else:
        where = jnp.asarray(node, jnp.uint32), slice(None), picks.astype(jnp.uint32)
        features = jnp.asarray(whole.features).at[where].get(mode="clip").T
    targets = jax.tree.map(lambda each: at_node(each, node, picks), whole.targets)
    return whole.replace(
        features=features, targets=targets, weights=weights, l2=row(whole.l2, node)
    )


def row_smoothness(problem: Consensus) -> Scalar:
    """The largest smoothness constant of an f_ij, and no less than any M_i."""
    whole = jnp.asarray(known(problem, "smoothness"))
    if not has_samples(problem):
        return whole.max()
    if (flat := problem.rows) is not None:
        shares, l2 = _by_row(flat, row_index_of(problem).shares), _by_row(flat, flat.l2)
        each = 2 * (shares * dot(flat.features, flat.features) + l2)
    else:
        each = problem.objectives.each(_stiffest_row, whole)
    return jnp.maximum(each.max(), whole.max())


def _by_row(flat: FlatSamples, by_node: Array) -> Array:
    counts, total = jnp.asarray(flat.counts), len(flat.targets)
    return jnp.repeat(jnp.asarray(by_node), counts, axis=0, total_repeat_length=total)


def _weights(problem: Consensus) -> Array:
    whole: Any = problem.objectives
    return jnp.asarray(whole.data[2] if has_row_losses(whole) else whole.weights)


def _stiffest_row(local: Any, smoothness: Scalar) -> Scalar:
    if has_row_losses(local):
        features, _, weights, l2 = local.data
        features = features.T
    else:
        features, weights, l2 = local.features, local.weights, local.l2
    if isinstance(local, LinearModel):  # its losses bend most at a score of 0
        bend = local.losses(jnp.zeros_like(weights))[2].max()
    else:  # the bend of the loss that would give the node its M_i
        spread = _largest_eigenvalue(features, weights)
        bend = jnp.where(spread > 0, (smoothness - 2 * l2) / spread, 0)
    return bend * weights.sum() * _squared_norms(features, weights.dtype).max() + 2 * l2


def _squared_norms(features: Features, dtype: Any) -> Array:
    if not isinstance(features, SparseFeatures):
        return jnp.sum(features**2, axis=0)
    tiles = read(features.by_rows)
    squares = tiles.replace(values=None if tiles.values is None else tiles.values**2)
    return squares @ jnp.ones(tiles.width, dtype)


def _largest_eigenvalue(features: Features, weights: Array) -> Scalar:
    """Of X Xᵀ diag(weights), from below, which errs towards a short step."""

    def once(_: Index, scores: Array) -> Array:
        unit = scores / jnp.maximum(jnp.linalg.norm(scores), jnp.finfo(scores.dtype).tiny)
        return roots * predict(features, combine(features, roots * unit))

    roots = jnp.sqrt(weights)
    start = jnp.sin(jnp.arange(1, len(weights) + 1, dtype=weights.dtype))
    return jnp.linalg.norm(lax.fori_loop(0, _POWER_ITERATIONS, once, start))
