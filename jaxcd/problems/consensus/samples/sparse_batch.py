"""A few rows of a tiled sparse matrix, read in place, so that a product costs by those rows."""

import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, UInt32

from jaxcd._arrays import Index
from jaxcd._pytree import Pytree, static
from jaxcd._xla.indexing import add_row, row
from jaxcd._xla.native import looped_on_cpu
from jaxcd.problems.consensus.samples.features import SparseFeatures
from jaxcd.problems.consensus.samples.sliced_ell import (
    SlicedEll,
    padded,
    padding_word,
    take,
    unpacked,
)

# Up to this many entries a row, padding all rows alike costs less than following their lengths.
_LONGEST_LISTED = 32


class SparseBatch(Pytree):
    """The matrix of the picked rows, or its transpose.

    Attributes:
        columns: Those of `SlicedEll`, with all nodes' tiles along one axis.
        values: Likewise.
        spans: Each row's first tile, the tile after its last, and its place within those tiles.
        width: The number of columns.
        longest: A bound on the entries of a row.
    """

    columns: UInt32[Array, "tiles words band"]
    values: Float[Array, "tiles depth band"] | None
    spans: Int[Array, "rows 3"]
    width: int = static()
    longest: int = static()
    transposed: bool = static(default=False)

    def __matmul__(self, x: Array) -> Array:
        return (_combine if self.transposed else _predict)(self, x)

    def entries(self, tile: Index, place: Index) -> list[tuple[Index, Any]]:
        """The columns and values that one tile holds of one row."""
        values = None if self.values is None else row(row(self.values, tile).T, place)
        return _entries(row(row(self.columns, tile).T, place), values, self.width)

    def listed(self) -> "PaddedBatch":
        """The same rows, each padded to the longest."""
        depth = len(jax.eval_shape(lambda: self.entries(jnp.int32(0), jnp.int32(0))))
        first, end, places = self.spans.T
        tiles = first[:, None] + jnp.arange(-(-self.longest // depth), dtype=jnp.int32)

        def of_rows(table: Array, padding: Any) -> Array:
            where = tiles.astype(jnp.uint32), slice(None), places[:, None].astype(jnp.uint32)
            found = jnp.asarray(table).at[where].get(mode="clip")
            return jnp.where((tiles < end[:, None])[..., None], found, padding).reshape(
                len(end), -1
            )

        values = None if self.values is None else of_rows(self.values, 0)
        return PaddedBatch(of_rows(self.columns, padding_word(self.width)), values, self.width)


class PaddedBatch(Pytree):
    """As `SparseBatch`, with a copy of each row. A CPU is faster on loops of one length."""

    words: UInt32[Array, "rows words"]
    values: Float[Array, "rows entries"] | None
    width: int = static()
    transposed: bool = static(default=False)

    def __matmul__(self, x: Array) -> Array:
        if self.transposed:
            return _combine_listed(self, x)

        def terms(columns: Array, values: Any) -> Array:
            return jnp.where(
                self.width > columns.T, take(x, columns).T * jnp.transpose(values), 0
            ).T

        if self.words.shape[1] > _LONGEST_LISTED:
            return terms(*self.stacked()).sum(axis=1)
        values = None if self.values is None else jnp.unstack(self.values, axis=1)
        entries = _entries(jnp.unstack(self.words, axis=1), values, self.width)
        return functools.reduce(operator.add, (terms(*each) for each in entries))

    def stacked(self) -> tuple[Array, Array]:
        """The columns and the values, both as (rows, entries)."""
        columns = jnp.stack(list(unpacked(self.words[None], self.width)), axis=-1)
        columns = columns.reshape(len(columns), -1)
        return columns, jnp.ones(columns.shape, bool) if self.values is None else self.values


def _entries(words: Any, values: Any, width: int) -> list[tuple[Array, Any]]:
    columns = list(unpacked(words, width))
    return list(zip(columns, [1] * len(columns) if values is None else values, strict=True))


def band_starts(tiles: SlicedEll) -> Int[Array, "n bands"]:
    """For a stack of matrices, the first tile of each band, counted over all nodes."""
    n, count, _, band = tiles.columns.shape
    wanted = jnp.arange(tiles.places.shape[1] // band + 2)
    bands = jnp.where(jnp.arange(count) < tiles.count[:, None], tiles.bands, len(wanted))
    own = jax.vmap(jnp.searchsorted, (0, None))(bands, wanted)
    return (own + count * jnp.arange(n)[:, None]).astype(jnp.int32)


def pick_rows(
    features: SparseFeatures, starts: Array, node: Index, picks: Int[Array, " rows"]
) -> Any:
    """Some rows of one node, as `predict` and `combine` take them."""
    tiles = features.by_rows
    places = at_node(tiles.places, node, picks).astype(jnp.uint32)
    band, place = (each.astype(jnp.int32) for each in divmod(places, tiles.columns.shape[-1]))
    spans = jnp.stack([at_node(starts, node, band), at_node(starts, node, band + 1), place], axis=1)
    columns, values = jax.tree.map(
        lambda each: each.reshape(-1, *each.shape[2:]), (tiles.columns, tiles.values)
    )
    rows: Any = SparseBatch(columns, values, spans, tiles.width, features.longest or tiles.width)
    rows = rows.listed() if rows.longest <= _LONGEST_LISTED else rows
    return SparseFeatures(rows, rows.replace(transposed=True))


def at_node(stack: Array, node: Index, picks: Array) -> Array:
    """`stack[node][picks]`, which reads no other row."""
    where = (jnp.asarray(each).astype(jnp.uint32) for each in (node, picks))
    return jnp.asarray(stack).at[tuple(where)].get(mode="clip")


def _each_tile(rows: SparseBatch, visit: Any, carry: Array) -> Array:
    """Fold `visit(row, entries, carry)` over the tiles of every row."""

    def one_row(index: Index, carry: Array) -> Array:
        first, end, place = row(rows.spans, index)
        return lax.fori_loop(
            first, end, lambda tile, each: visit(index, rows.entries(tile, place), each), carry
        )

    return lax.fori_loop(0, rows.spans.shape[0], one_row, carry)


def _looped_predict(rows: SparseBatch, x: Float[Array, "width *lanes"]) -> Array:
    def add(index: Index, entries: Any, scores: Array) -> Array:
        terms = (value * row(x, column) for column, value in entries)
        return add_row(scores, index, functools.reduce(operator.add, terms))

    x = padded(x, rows.width)
    return _each_tile(rows, add, jnp.zeros((rows.spans.shape[0], *x.shape[1:]), x.dtype))


def _looped_combine(rows: SparseBatch, coefficients: Float[Array, "rows *lanes"]) -> Array:
    def add(index: Index, entries: Any, total: Array) -> Array:
        return _added(total, entries, row(coefficients, index))

    return _each_tile(rows, add, _zeros(rows.width, coefficients))[: rows.width]


def _combine_in_turn(rows: PaddedBatch, coefficients: Float[Array, "rows *lanes"]) -> Array:
    def add(index: Index, total: Array) -> Array:
        values = None if rows.values is None else row(rows.values, index)
        entries = _entries(row(rows.words, index), values, rows.width)
        return _added(total, entries, row(coefficients, index))

    zeros = _zeros(rows.width, coefficients)
    return lax.fori_loop(0, len(coefficients), add, zeros)[: rows.width]


def _scattered(rows: PaddedBatch, coefficients: Float[Array, "rows *lanes"]) -> Array:
    columns, values = rows.stacked()
    terms = (coefficients[:, None].T * values.T).T
    return _zeros(rows.width, coefficients).at[columns].add(terms, mode="drop")[: rows.width]


def _added(total: Array, entries: Any, coefficient: Array) -> Array:
    for column, value in entries:
        total = add_row(total, column, value * coefficient)
    return total


def _zeros(width: int, coefficients: Array) -> Array:
    return padded(jnp.zeros((width, *coefficients.shape[1:]), coefficients.dtype), width)


_predict = looped_on_cpu(_looped_predict, lambda rows, x: rows.listed() @ x)
_combine = looped_on_cpu(_looped_combine, lambda rows, x: _scattered(rows.listed(), x))
_combine_listed = looped_on_cpu(_combine_in_turn, _scattered)
