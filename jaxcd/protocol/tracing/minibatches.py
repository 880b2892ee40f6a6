"""Carries out the operations that read a minibatch of a node's samples."""

import functools
from collections.abc import Callable, Collection
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree, UInt32

from jaxcd import limits
from jaxcd._arrays import Index, PerNodeVectors, Vector
from jaxcd._random import random_index
from jaxcd._xla.indexing import row, set_rows
from jaxcd._xla.loops import settled, vectorization_barrier
from jaxcd._xla.native import map_rows
from jaxcd.errors import notify
from jaxcd.problems import Consensus
from jaxcd.problems.consensus import batches
from jaxcd.problems.consensus.batches import RowIndex, batch_of, has_samples, is_linear
from jaxcd.problems.consensus.linear import LinearModel
from jaxcd.problems.consensus.samples.features import matvec, rmatvec

# These operations draw samples, give a gradient, and need the problem's samples, respectively.
_DRAWS = {"batch_gradient", "saga_gradient"}
GRADIENTS = {*_DRAWS, "saga_refill"}
NEED_SAMPLES = {*GRADIENTS, "row_smoothness"}

RandomBits = UInt32[Array, "*nodes batch"]


class GradientTable(NamedTuple):
    """SAGA's memory of each sample's gradient where it was last read.

    Attributes:
        entries: That gradient, or for a linear model only the derivative of its loss.
        mean: Each node's mean of those gradients, which for a linear model lacks the l2 term.
    """

    entries: Float[Array, "rows *d"]
    mean: PerNodeVectors

    @classmethod
    def of(cls, problem: Consensus, used: Collection[str]) -> Self | None:
        if not (has_samples(problem) and {"saga_gradient", "saga_refill"} & set(used)):
            return None
        rows = batches.stored_samples(problem)
        shape = (rows,) if is_linear(problem) else (rows, problem.dim)
        what, hint = "values in SAGA's table", "use fewer rows or features, or rule=dsgt"
        limits.require_within(rows * (shape[1:] or (1,))[0], limits.STATE_VALUES, what, hint)
        return cls(*(jnp.zeros(each, problem.dtype) for each in (shape, (problem.n, problem.dim))))


def constants(problem: Consensus, used: Collection[str]) -> dict[str, PyTree]:
    """Returns what these operations need to know of the samples, which is computed once."""
    found: dict[str, PyTree] = {}
    if has_samples(problem) and GRADIENTS & set(used):
        found["row_index"] = batches.row_index_of(problem)
    if "row_smoothness" in used:
        found["row_smoothness"] = batches.row_smoothness(problem)
    return found


def warn_if_exact(problem: Consensus, used: Collection[str]) -> None:
    if _DRAWS & set(used) and not has_samples(problem):
        notify(
            "this problem has no rows of data to draw from, so every minibatch gradient is exact: "
            "rule.batch=null or rule.estimator=full says so, and problem=logistic or "
            "least_squares has rows"
        )


def batch_gradients(
    problem: Consensus, row_index: RowIndex, node: Index | None, theta: Array, bits: RandomBits
) -> Array:
    """Returns the minibatch gradient at one node, or at all nodes if `node` is None."""

    def at(node: Index, theta: Vector, indices: Array) -> Vector:
        return batch_of(problem, row_index, node, indices).gradient(theta)

    if node is not None:
        return at(node, theta, random_index(bits, row(row_index.counts, node)))
    return map_rows(at, _nodes(problem), theta, _draw_indices(row_index, bits))


def saga_gradients(
    problem: Consensus, row_index: RowIndex, table: GradientTable, theta: Array, bits: RandomBits
) -> tuple[PerNodeVectors, GradientTable]:
    """Returns SAGA's estimate at every node, and the updated table."""

    def at(node: Index, theta: Vector, indices: Array, old: Array, mean: Vector) -> PyTree:
        entries, sum_of, l2_term = _table_entries(problem, row_index, node, indices, theta)
        change, size = entries - old, len(indices)
        step = moved = sum_of(change)
        if size > 1:  # A sample that is drawn twice changes the table once.
            repeats = jnp.tril(indices[:, None] == indices, -1).any(axis=1)
            moved = sum_of(jnp.where(repeats, 0, change.T).T)
        return mean + step / size + l2_term, mean + moved / row(row_index.counts, node), entries

    indices = _draw_indices(row_index, bits)
    places = (indices + row_index.firsts[:, None]).astype(jnp.uint32)
    old = settled(table.entries.at[places].get(mode="clip"))
    estimates, mean, entries = map_rows(at, _nodes(problem), theta, indices, old, table.mean)
    entries = entries.reshape(places.size, *table.entries.shape[1:])
    return estimates, GradientTable(set_rows(table.entries, places.ravel(), entries), mean)


def refill_table(
    problem: Consensus, row_index: RowIndex, theta: PerNodeVectors
) -> tuple[PerNodeVectors, GradientTable]:
    """Returns the exact gradients, and the table of all samples' gradients at θ."""
    gradients = problem.gradients(theta)
    if is_linear(problem):
        mean = gradients - 2 * batches.l2_weights(problem)[:, None] * theta
        return gradients, GradientTable(batches.loss_derivatives(problem, theta), mean)
    rows = jnp.arange(batches.stored_samples(problem) // problem.n, dtype=jnp.int32)
    entries = map_rows(
        lambda i, x: _table_entries(problem, row_index, i, rows, x)[0], _nodes(problem), theta
    )
    return gradients, GradientTable(entries.reshape(-1, problem.dim), gradients)


def _table_entries(
    problem: Consensus, row_index: RowIndex, node: Index, indices: Array, theta: Vector
) -> tuple[Array, Callable[[Array], Vector], Vector | int]:
    """Returns some samples' table entries, a map from entries to Σ ∇f_ij, and the l2 term."""
    batch_at = functools.partial(batch_of, problem, row_index, node)
    if not is_linear(problem):
        entries = jax.vmap(lambda j: batch_at(j[None]).gradient(theta))(indices)
        return entries, lambda entries: entries.sum(axis=0), 0
    batch, share = batch_at(indices), row(row_index.shares, node)
    assert isinstance(batch, LinearModel)
    derivatives = batch.derivatives(matvec(batch.features, theta))
    return derivatives, lambda each: rmatvec(batch.features, share * each), 2 * batch.l2 * theta


def _nodes(problem: Consensus) -> Int[Array, " n"]:
    return jnp.arange(problem.n, dtype=jnp.int32)


def _draw_indices(row_index: RowIndex, bits: RandomBits) -> Int[Array, "n batch"]:
    return random_index(vectorization_barrier(bits), row_index.counts[:, None])
