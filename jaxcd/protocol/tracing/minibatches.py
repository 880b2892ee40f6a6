"""Carrying out the calls that read a batch of a node's rows."""

import warnings
from collections.abc import Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, UInt32

from jaxcd import limits
from jaxcd._arrays import Index, Vector
from jaxcd._random import random_index
from jaxcd._xla.indexing import row, set_rows
from jaxcd._xla.loops import settled, vectorization_barrier
from jaxcd._xla.native import map_rows
from jaxcd.errors import InputNotice
from jaxcd.problems.consensus import batches
from jaxcd.problems.consensus.batches import RowIndex, batch_of, has_samples, is_linear
from jaxcd.problems.consensus.linear import LinearModel
from jaxcd.problems.consensus.problem import Consensus, PerNodeVectors
from jaxcd.problems.consensus.samples.features import matvec, rmatvec

# The calls that draw rows, those that give a gradient, and all that need the problem's rows.
_DRAWS = {"batch_gradient", "saga_gradient"}
GRADIENTS = {*_DRAWS, "saga_refill"}
READINGS = {*GRADIENTS, "row_smoothness"}

Words = UInt32[Array, "*nodes batch"]


class GradientTable(NamedTuple):
    """SAGA's memory of each row's gradient where it was last read.

    Attributes:
        notes: That gradient, or for a linear model only its loss's slope.
        mean: Each node's mean of those gradients, which for a linear model lacks the l2 term.
    """

    notes: Float[Array, "rows *d"]
    mean: PerNodeVectors

    @classmethod
    def of(cls, problem: Consensus, used: Collection[str]) -> "GradientTable | None":
        if not (has_samples(problem) and {"saga_gradient", "saga_refill"} & set(used)):
            return None
        rows = batches.stored_samples(problem)
        shape = (rows,) if is_linear(problem) else (rows, problem.dim)
        what, hint = "values in SAGA's table", "use fewer rows or features, or rule=dsgt"
        limits.require_within(rows * (shape[1:] or (1,))[0], limits.STATE_VALUES, what, hint)
        return cls(*(jnp.zeros(each, problem.dtype) for each in (shape, (problem.n, problem.dim))))


def facts(problem: Consensus, used: Collection[str]) -> dict[str, Any]:
    """What a run finds out about the rows before its first step."""
    found: dict[str, Any] = {}
    if has_samples(problem) and GRADIENTS & set(used):
        found["row_index"] = batches.row_index_of(problem)
    if "row_smoothness" in used:
        found["row_smoothness"] = batches.row_smoothness(problem)
    return found


def mention_exactness(problem: Consensus, used: Collection[str]) -> None:
    if _DRAWS & set(used) and not has_samples(problem):
        warnings.warn(
            "this problem has no rows of data to draw from, so every minibatch gradient is exact: "
            "rule.batch=null or rule.estimator=full says so, and problem=logistic or "
            "least_squares has rows",
            InputNotice,
            stacklevel=1,
        )


def batch_gradients(
    problem: Consensus, row_index: RowIndex, node: Index | None, theta: Array, words: Words
) -> Array:
    """At one node, or at all."""

    def at(node: Index, theta: Vector, picks: Array) -> Vector:
        return batch_of(problem, row_index, node, picks).gradient(theta)

    if node is not None:
        return at(node, theta, random_index(words, row(row_index.counts, node)))
    return map_rows(at, _nodes(problem), theta, _picks(row_index, words))


def saga_gradients(
    problem: Consensus,
    row_index: RowIndex,
    table: GradientTable,
    theta: PerNodeVectors,
    words: Words,
) -> tuple[PerNodeVectors, GradientTable]:
    def at(node: Index, theta: Vector, picks: Array, old: Array, mean: Vector) -> Any:
        notes, sum_of, rest = _read(problem, row_index, node, picks, theta)
        change, size = notes - old, len(picks)
        step = moved = sum_of(change)
        if size > 1:  # a row that is drawn twice changes the table once
            repeats = jnp.tril(picks[:, None] == picks, -1).any(axis=1)
            moved = sum_of(jnp.where(repeats, 0, change.T).T)
        return mean + step / size + rest, mean + moved / row(row_index.counts, node), notes

    picks = _picks(row_index, words)
    places = (picks + row_index.firsts[:, None]).astype(jnp.uint32)
    old = settled(table.notes.at[places].get(mode="clip"))
    estimates, mean, notes = map_rows(at, _nodes(problem), theta, picks, old, table.mean)
    notes = notes.reshape(places.size, *table.notes.shape[1:])
    return estimates, GradientTable(set_rows(table.notes, places.ravel(), notes), mean)


def refill_table(
    problem: Consensus, row_index: RowIndex, theta: PerNodeVectors
) -> tuple[PerNodeVectors, GradientTable]:
    """The exact gradients, and the table of all rows at θ."""
    gradients = problem.gradients(theta)
    if is_linear(problem):
        mean = gradients - 2 * batches.l2_weights(problem)[:, None] * theta
        return gradients, GradientTable(batches.loss_derivatives(problem, theta), mean)
    rows = jnp.arange(batches.stored_samples(problem) // problem.n, dtype=jnp.int32)
    notes = map_rows(lambda i, x: _read(problem, row_index, i, rows, x)[0], _nodes(problem), theta)
    return gradients, GradientTable(notes.reshape(-1, problem.dim), gradients)


def _read(problem: Consensus, row_index: RowIndex, node: Index, picks: Array, theta: Vector) -> Any:
    """The rows' notes, a function from notes to Σ ∇f_ij, and the part of ∇f_ij that they lack."""
    if not is_linear(problem):
        notes = jax.vmap(lambda j: batch_of(problem, row_index, node, j[None]).gradient(theta))(
            picks
        )
        return notes, lambda notes: notes.sum(axis=0), 0
    batch, share = batch_of(problem, row_index, node, picks), row(row_index.shares, node)
    assert isinstance(batch, LinearModel)
    slopes = batch.derivatives(matvec(batch.features, theta))
    return slopes, lambda notes: rmatvec(batch.features, share * notes), 2 * batch.l2 * theta


def _nodes(problem: Consensus) -> Int[Array, " n"]:
    return jnp.arange(problem.n, dtype=jnp.int32)


def _picks(row_index: RowIndex, words: Words) -> Int[Array, "n batch"]:
    return random_index(vectorization_barrier(words), row_index.counts[:, None])
