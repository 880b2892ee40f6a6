"""Sparse matrices in the sliced ELLPACK format, whose product with a vector needs no scatter.

Rows are sorted by length and grouped into slices of `_SLICE_HEIGHT` rows. Each slice is padded, and
cut into tiles that hold a few entries of each row. The product is one loop over the tiles, with no
branch that depends on the data.
"""

import functools
import math
import operator
from collections.abc import Iterable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float, Int, UInt, UInt32

from jaxcd import limits
from jaxcd._arrays import Index, power_of_two
from jaxcd._pytree import static
from jaxcd._xla.indexing import LazilyIndexed, add_row, read, row
from jaxcd._xla.native import looped_on_cpu
from jaxcd.problems.validation import SparseMatrix

# These are the fastest tile shapes tried on LIBSVM's sets, where padding adds a quarter to the
# entries. Most columns of wide data have an entry or two at a node, and take shallow tiles.
_SLICE_HEIGHT, _DEEP, _SHALLOW = 8, 8, 2
# Up to here, padding a vector to a power of two costs less than checking each index against it.
_WIDEST_PADDED = 2**12
SPLIT_EVENLY = "split the rows more evenly, or lower n"


class SlicedEll(LazilyIndexed):
    """A sparse matrix in the sliced ELLPACK format.

    Attributes:
        columns: Each entry's column. Two are packed into a 32-bit word if they fit, since memory
            loads limit the product's speed. Padding refers to the column after the last.
        values: Each entry's value, and 0 in padding. None if every nonzero is 1.
        slices: The slice that each tile belongs to.
        positions: Each row's position in the order by length.
        count: The number of tiles that are not padding. They come first.
        width: The number of columns.
    """

    columns: UInt32[Array, "tiles words slice"]
    values: Float[Array, "tiles depth slice"] | None
    slices: Int[Array, " tiles"]
    positions: UInt[Array, " height"]
    count: Index
    width: int = static()

    def __matmul__(self, x: Float[Array, " width"]) -> Float[Array, " height"]:
        return _product(self, x)

    def padded(self, x: Array) -> Array:
        """Returns x with a zero for the padding to read, unless `values` cancels the padding."""
        is_needless = self.values is not None and self.width >= _WIDEST_PADDED
        return x if is_needless else padded(x, self.width)

    def tile_sums(self, tile: Index, x: Array) -> Array:
        """Returns what one tile adds to each row of its slice."""
        terms = [take(x, layer) for layer in unpacked(row(self.columns, tile), self.width)]
        if self.values is not None:
            values = row(self.values, tile).astype(x.dtype)
            terms = [(term.T * layer).T for term, layer in zip(terms, values, strict=True)]
        return functools.reduce(operator.add, terms)

    def zero_sums(self, x: Array) -> Array:
        """Returns zeros for every slice that can have a tile, and for the first empty row."""
        slices = min(self.positions.shape[0] // _SLICE_HEIGHT, self.slices.shape[0]) + 1
        return jnp.zeros((slices, _SLICE_HEIGHT, *x.shape[1:]), x.dtype)

    def unsorted(self, sums: Array) -> Array:
        """Returns the slices' sums in the original order of the rows."""
        return take(sums.reshape(-1, *sums.shape[2:]), read(self.positions))


def padded(x: Array, width: int) -> Array:
    """Returns x with a zero in the column that padding refers to."""
    extra = power_of_two(width + 1) - width if width < _WIDEST_PADDED else 1
    return jnp.concatenate([x, jnp.zeros((extra, *x.shape[1:]), x.dtype)])


def padding_word(width: int) -> np.uint32:
    """Returns the packed word whose columns are all padding."""
    return np.uint32(sum(width << shift for shift in _shifts(width)))


def unpacked(words: Iterable[Array], width: int) -> Iterator[Array]:
    """Yields the columns that are packed in `words`, going along its first axis."""
    mask = np.uint32(power_of_two(width + 1) - 1)
    return (word >> shift & mask for word in words for shift in _shifts(width))


def take(x: ArrayLike, *indices: ArrayLike | slice) -> Array:
    """Returns `x[indices]`. The indices are unsigned, so that XLA does not wrap negative ones."""
    where = (i if isinstance(i, slice) else jnp.asarray(i).astype(jnp.uint32) for i in indices)
    return jnp.asarray(x).at[tuple(where)].get(mode="clip")


def _shifts(width: int) -> tuple[int, ...]:
    """Returns the bit offsets of the columns within a word."""
    return (0, 16) if width < 2**16 else (0,)


def _looped_product(matrix: SlicedEll, x: Float[Array, "width *batch"]) -> Array:
    def add_tile(tile: Index, sums: Array) -> Array:
        return add_row(sums, row(matrix.slices, tile), matrix.tile_sums(tile, x))

    x = matrix.padded(x)
    return matrix.unsorted(lax.fori_loop(0, matrix.count, add_tile, matrix.zero_sums(x)))


def _scattered_product(matrix: SlicedEll, x: Float[Array, "width *batch"]) -> Array:
    terms = jax.vmap(matrix.tile_sums, (0, None))(jnp.arange(len(matrix.slices)), matrix.padded(x))
    return matrix.unsorted(matrix.zero_sums(x).at[matrix.slices].add(terms))


_product = looped_on_cpu(_looped_product, _scattered_product)


def stack_sliced(matrix: SparseMatrix, n: int) -> SlicedEll:
    """Cuts a SciPy CSR matrix into n of equal height, converts each, and stacks them."""
    height, width = matrix.shape[0] // n, matrix.shape[1]
    lengths = np.diff(matrix.indptr)
    nonempty = np.flatnonzero(lengths)
    nonempty = nonempty[np.lexsort((-lengths[nonempty], nonempty // height))]
    nodes, lengths = nonempty // height, lengths[nonempty]
    row_counts = np.bincount(nodes, minlength=n)
    ranks = _ranges(row_counts)
    positions = np.repeat(row_counts.astype(np.min_scalar_type(height)), height)
    positions[nonempty] = ranks

    depth = _DEEP if 2 * matrix.nnz >= (_DEEP + _SHALLOW) * len(nonempty) else _SHALLOW
    is_first = ranks % _SLICE_HEIGHT == 0  # a slice's first row is its longest
    slice_tiles = -(-lengths[is_first] // depth)
    counts = np.bincount(nodes[is_first], slice_tiles, n).astype(np.int32)
    shape = n, power_of_two(counts.max()), depth, _SLICE_HEIGHT
    what = "nonzeros once every node is padded to the largest share"
    limits.require_within(math.prod(shape), limits.STATE_VALUES, what, SPLIT_EVENLY)
    tiles = np.repeat(np.arange(n) * shape[1], counts) + _ranges(counts)
    slices = np.zeros(shape[:2], np.int32)
    slices.flat[tiles] = np.repeat(ranks[is_first] // _SLICE_HEIGHT, slice_tiles)

    # Within a slice, a row's entries lie `_SLICE_HEIGHT` apart.
    first_tiles = tiles[np.cumsum(slice_tiles) - slice_tiles][np.cumsum(is_first) - 1]
    firsts = first_tiles * depth * _SLICE_HEIGHT + ranks % _SLICE_HEIGHT
    slots, entries = np.repeat(firsts, lengths) + _SLICE_HEIGHT * _ranges(lengths), matrix[nonempty]

    def laid_out(flat: np.ndarray, padding: int, dtype: DTypeLike) -> np.ndarray:
        array = np.full(shape, padding, dtype)
        array.reshape(-1)[slots] = flat
        return array

    columns, shifts = laid_out(entries.indices, width, np.uint32), _shifts(width)
    words = sum(columns[:, :, k :: len(shifts)] << shift for k, shift in enumerate(shifts))
    values = None if (matrix.data == 1).all() else laid_out(entries.data, 0, matrix.dtype)
    return SlicedEll(words, values, slices, positions.reshape(n, height), counts, width)  # type: ignore[arg-type]


def _ranges(counts: np.ndarray) -> np.ndarray:
    """Returns `arange(count)` for each of the counts, concatenated."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
