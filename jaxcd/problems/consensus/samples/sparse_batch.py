"""A minibatch of rows of a `SlicedEll` matrix, whose products cost only as much as those rows."""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, UInt32

from jaxcd._arrays import Index
from jaxcd._pytree import Pytree, static
from jaxcd._xla.indexing import add_row, row
from jaxcd._xla.native import looped_on_cpu
from jaxcd.problems.consensus.samples import sliced_ell
from jaxcd.problems.consensus.samples.features import SparseFeatures
from jaxcd.problems.consensus.samples.sliced_ell import SlicedEll, padded, take, unpacked

# The columns and the values of some entries of a row. A matrix of zeros and ones has the value 1.
Entries = list[tuple[Array, Array | int]]
Coefficients = Float[Array, "rows *batch"]
# Maps a row's index, some of its entries and a running total to the next total.
_Visitor = Callable[[Index, Entries, Array], Array]

# Up to this many entries a row, padding all rows alike costs less than following their lengths.
_LONGEST_PADDED = 32


class SparseBatch(Pytree):
    """Some rows of a sparse matrix, or their transpose, which are read where they are stored.

    Attributes:
        columns: `SlicedEll.columns`, with all nodes' tiles along one axis.
        values: `SlicedEll.values`, in the same layout.
        spans: Each row's first tile, the tile after its last, and its position within those tiles.
        width: The number of columns.
        longest: An upper bound on the number of entries in a row.
    """

    columns: UInt32[Array, "tiles words slice"]
    values: Float[Array, "tiles depth slice"] | None
    spans: Int[Array, "rows 3"]
    width: int = static()
    longest: int = static()
    transposed: bool = static(default=False)

    def __matmul__(self, x: Array) -> Array:
        return (_rmatvec if self.transposed else _matvec)(self, x)

    def entries(self, tile: Index, position: Index) -> Entries:
        """Returns the entries that one tile holds of the row at `position`."""
        values = None if self.values is None else row(row(self.values, tile).T, position)
        return _entries(row(row(self.columns, tile).T, position), values, self.width)

    def fold(self, visit: _Visitor, total: Array) -> Array:
        """Folds `visit` over the tiles of every row."""

        def one_row(index: Index, total: Array) -> Array:
            first, end, position = row(self.spans, index)

            def one_tile(tile: Index, total: Array) -> Array:
                return visit(index, self.entries(tile, position), total)

            return lax.fori_loop(first, end, one_tile, total)

        return lax.fori_loop(0, self.spans.shape[0], one_row, total)

    def padded_rows(self) -> "PaddedBatch":
        """Returns a copy of the rows, each padded to the longest."""
        depth = len(jax.eval_shape(lambda: self.entries(jnp.int32(0), jnp.int32(0))))
        first, end, positions = self.spans.T
        tiles = first[:, None] + jnp.arange(-(-self.longest // depth), dtype=jnp.int32)

        def of_rows(table: Array, padding: ArrayLike) -> Array:
            found = take(table, tiles, slice(None), positions[:, None])
            found = jnp.where((tiles < end[:, None])[..., None], found, padding)
            return found.reshape(len(end), -1)

        values = None if self.values is None else of_rows(self.values, 0)
        words = of_rows(self.columns, sliced_ell.padding_word(self.width))
        return PaddedBatch(words, values, self.width)


class PaddedBatch(Pytree):
    """A copy of some sparse rows, padded to one length, on which a CPU loops faster."""

    words: UInt32[Array, "rows words"]
    values: Float[Array, "rows entries"] | None
    width: int = static()
    transposed: bool = static(default=False)

    def __matmul__(self, x: Array) -> Array:
        if self.transposed:
            return _rmatvec(self, x)

        def terms(columns: Array, values: Array | int) -> Array:
            is_real = self.width > columns.T
            return jnp.where(is_real, take(x, columns).T * jnp.transpose(values), 0).T

        if self.words.shape[1] > _LONGEST_PADDED:
            return terms(*self.stacked()).sum(axis=1)
        values = None if self.values is None else jnp.unstack(self.values, axis=1)
        entries = _entries(jnp.unstack(self.words, axis=1), values, self.width)
        return functools.reduce(operator.add, (terms(*each) for each in entries))

    def fold(self, visit: _Visitor, total: Array) -> Array:
        """Folds `visit` over the rows."""

        def one_row(index: Index, total: Array) -> Array:
            values = None if self.values is None else row(self.values, index)
            return visit(index, _entries(row(self.words, index), values, self.width), total)

        return lax.fori_loop(0, self.words.shape[0], one_row, total)

    def padded_rows(self) -> Self:
        return self

    def stacked(self) -> tuple[Array, Array]:
        """Returns the columns and the values, both with shape (rows, entries)."""
        columns = jnp.stack(list(unpacked(self.words[None], self.width)), axis=-1)
        columns = columns.reshape(len(columns), -1)
        return columns, jnp.ones(columns.shape, bool) if self.values is None else self.values


def _entries(words: Iterable[Array], values: Iterable[Array] | None, width: int) -> Entries:
    columns = list(unpacked(words, width))
    return list(zip(columns, [1] * len(columns) if values is None else values, strict=True))


def slice_starts(matrix: SlicedEll) -> Int[Array, "n slices"]:
    """Returns the first tile of each slice in a stack of matrices, counted over all nodes."""
    n, count, _, height = matrix.columns.shape
    wanted = jnp.arange(matrix.positions.shape[1] // height + 2)
    slices = jnp.where(jnp.arange(count) < matrix.count[:, None], matrix.slices, len(wanted))
    own = jax.vmap(jnp.searchsorted, (0, None))(slices, wanted)
    return (own + count * jnp.arange(n)[:, None]).astype(jnp.int32)


def select_rows(
    features: SparseFeatures, starts: Array, node: Index, indices: Int[Array, " rows"]
) -> SparseFeatures:
    """Returns some rows of one node's matrix, given the `slice_starts` of all nodes."""
    matrix = features.by_rows
    positions = take(matrix.positions, node, indices).astype(jnp.uint32)
    slices, within = (i.astype(jnp.int32) for i in divmod(positions, matrix.columns.shape[-1]))
    spans = jnp.stack([take(starts, node, slices), take(starts, node, slices + 1), within], axis=1)
    columns, values = jax.tree.map(lambda x: lax.collapse(x, 0, 2), (matrix.columns, matrix.values))
    batch = SparseBatch(columns, values, spans, matrix.width, features.longest or matrix.width)
    rows = batch.padded_rows() if batch.longest <= _LONGEST_PADDED else batch
    return features.replace(by_rows=rows, by_columns=rows.replace(transposed=True), longest=None)


def _looped_matvec(rows: SparseBatch, x: Float[Array, "width *batch"]) -> Array:
    def add(index: Index, entries: Entries, scores: Array) -> Array:
        terms = (value * row(x, column) for column, value in entries)
        return add_row(scores, index, functools.reduce(operator.add, terms))

    x = padded(x, rows.width)
    return rows.fold(add, jnp.zeros((rows.spans.shape[0], *x.shape[1:]), x.dtype))


def _looped_rmatvec(rows: SparseBatch | PaddedBatch, coefficients: Coefficients) -> Array:
    def add(index: Index, entries: Entries, total: Array) -> Array:
        coefficient = row(coefficients, index)
        for column, value in entries:
            total = add_row(total, column, value * coefficient)
        return total

    return rows.fold(add, _zeros(rows.width, coefficients))[: rows.width]


def _scattered_rmatvec(rows: SparseBatch | PaddedBatch, coefficients: Coefficients) -> Array:
    columns, values = rows.padded_rows().stacked()
    terms = (coefficients[:, None].T * values.T).T
    return _zeros(rows.width, coefficients).at[columns].add(terms, mode="drop")[: rows.width]


def _zeros(width: int, coefficients: Array) -> Array:
    return padded(jnp.zeros((width, *coefficients.shape[1:]), coefficients.dtype), width)


_matvec = looped_on_cpu(_looped_matvec, lambda rows, x: rows.padded_rows() @ x)
_rmatvec = looped_on_cpu(_looped_rmatvec, _scattered_rmatvec)
