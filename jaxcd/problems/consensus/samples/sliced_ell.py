"""A sparse matrix cut into small tiles, so that its product with a vector needs no scatter.

Rows are sorted by length and taken `_HEIGHT` at a time. Each such band is cut into tiles of
a few entries a row. The product is one loop over tiles, with no branch that depends on the data.
"""

import functools
import math
import operator
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, UInt, UInt32

from jaxcd import limits
from jaxcd._arrays import Index, power_of_two
from jaxcd._pytree import static
from jaxcd._xla.indexing import LazilyIndexed, add_row, read, row
from jaxcd._xla.native import looped_on_cpu

# The fastest of the shapes tried on LIBSVM's sets, where padding adds a quarter to the entries.
# Most columns of wide data have an entry or two at a node, and take the shallow tiles.
_HEIGHT, _DEEP, _SHALLOW = 8, 8, 2
# Up to here, padding a vector to a power of two costs less than checking each index against it.
_WIDEST_PADDED = 2**12


class SlicedEll(LazilyIndexed):
    """A sparse matrix.

    Attributes:
        columns: Each entry's column, two to a word if they fit, since loads bound the product.
            Padding names the column after the last.
        values: Each entry's value, and 0 in padding. None if every nonzero is 1.
        bands: The band that each tile belongs to.
        places: Where each row comes in the order by length.
        count: How many tiles are not padding. They come first.
        width: The number of columns.
    """

    columns: UInt32[Array, "tiles words band"]
    values: Float[Array, "tiles depth band"] | None
    bands: Int[Array, " tiles"]
    places: UInt[Array, " height"]
    count: Index
    width: int = static()

    def __matmul__(self, x: Float[Array, " width"]) -> Float[Array, " height"]:
        return _product(self, x)

    def padded(self, x: Array) -> Array:
        """x with the zero that padding reads, unless its values make that needless."""
        is_needless = self.values is not None and self.width >= _WIDEST_PADDED
        return x if is_needless else padded(x, self.width)

    def tile_sums(self, tile: Index, x: Array) -> Array:
        """What one tile adds to each row of its band."""
        terms = [take(x, layer) for layer in unpacked(row(self.columns, tile), self.width)]
        if self.values is not None:
            values = row(self.values, tile).astype(x.dtype)
            terms = [(term.T * layer).T for term, layer in zip(terms, values, strict=True)]
        return functools.reduce(operator.add, terms)

    def blank_sums(self, x: Array) -> Array:
        """Zeros for every band that can have a tile, and for the first empty row."""
        bands = min(self.places.shape[0] // _HEIGHT, self.bands.shape[0]) + 1
        return jnp.zeros((bands, _HEIGHT, *x.shape[1:]), x.dtype)

    def unsorted(self, sums: Array) -> Array:
        return take(sums.reshape(-1, *sums.shape[2:]), read(self.places))


def padded(x: Array, width: int) -> Array:
    """x with a zero in the column that padding names."""
    extra = power_of_two(width + 1) - width if width < _WIDEST_PADDED else 1
    return jnp.concatenate([x, jnp.zeros((extra, *x.shape[1:]), x.dtype)])


def padding_word(width: int) -> np.uint32:
    return np.uint32(sum(width << shift for shift in _shifts(width)))


def unpacked(words: Array, width: int) -> Iterator[Array]:
    """The columns that the words along a first axis hold."""
    mask = np.uint32(power_of_two(width + 1) - 1)
    return (word >> shift & mask for word in words for shift in _shifts(width))


def take(x: Array, indices: Array) -> Array:
    return jnp.asarray(x).at[indices.astype(jnp.uint32)].get(mode="clip")


def _shifts(width: int) -> tuple[int, ...]:
    """Where the columns lie within a word."""
    return (0, 16) if width < 2**16 else (0,)


def _looped_product(matrix: SlicedEll, x: Float[Array, "width *lanes"]) -> Array:
    def add_tile(tile: Index, sums: Array) -> Array:
        return add_row(sums, row(matrix.bands, tile), matrix.tile_sums(tile, x))

    x = matrix.padded(x)
    return matrix.unsorted(lax.fori_loop(0, matrix.count, add_tile, matrix.blank_sums(x)))


def _scattered_product(matrix: SlicedEll, x: Float[Array, "width *lanes"]) -> Array:
    terms = jax.vmap(matrix.tile_sums, (0, None))(jnp.arange(len(matrix.bands)), matrix.padded(x))
    return matrix.unsorted(matrix.blank_sums(x).at[matrix.bands].add(terms))


_product = looped_on_cpu(_looped_product, _scattered_product)


def stack_tiles(whole: Any, n: int) -> SlicedEll:
    """Cut a SciPy CSR matrix into n of equal height, and tile each along a first axis."""
    height, width = whole.shape[0] // n, whole.shape[1]
    lengths = np.diff(whole.indptr)
    filled = np.flatnonzero(lengths)
    filled = filled[np.lexsort((-lengths[filled], filled // height))]
    nodes, lengths = filled // height, lengths[filled]
    filled_counts = np.bincount(nodes, minlength=n)
    ranks = _ranges(filled_counts)
    places = np.repeat(filled_counts.astype(np.min_scalar_type(height)), height)
    places[filled] = ranks

    depth = _DEEP if 2 * whole.nnz >= (_DEEP + _SHALLOW) * len(filled) else _SHALLOW
    leads = ranks % _HEIGHT == 0  # a band's first row is its longest
    band_tiles = -(-lengths[leads] // depth)
    counts = np.bincount(nodes[leads], band_tiles, n).astype(np.int32)
    shape = n, power_of_two(counts.max()), depth, _HEIGHT
    limits.require_within(
        math.prod(shape),
        limits.STATE_VALUES,
        "nonzeros once every node is padded to the largest share",
        "split the rows more evenly, or lower n",
    )
    tiles = np.repeat(np.arange(n) * shape[1], counts) + _ranges(counts)
    bands = np.zeros(shape[:2], np.int32)
    bands.flat[tiles] = np.repeat(ranks[leads] // _HEIGHT, band_tiles)

    # Within a band, a row's entries lie `_HEIGHT` apart.
    first_tiles = tiles[np.cumsum(band_tiles) - band_tiles][np.cumsum(leads) - 1]
    firsts = first_tiles * depth * _HEIGHT + ranks % _HEIGHT
    slots, entries = np.repeat(firsts, lengths) + _HEIGHT * _ranges(lengths), whole[filled]

    def laid_out(flat: np.ndarray, padding: int, dtype: Any) -> np.ndarray:
        array = np.full(shape, padding, dtype)
        array.reshape(-1)[slots] = flat
        return array

    columns, shifts = laid_out(entries.indices, width, np.uint32), _shifts(width)
    words: Any = sum(columns[:, :, k :: len(shifts)] << shift for k, shift in enumerate(shifts))
    values = None if (whole.data == 1).all() else laid_out(entries.data, 0, whole.dtype)
    return SlicedEll(words, values, bands, places.reshape(n, height), counts, width)  # type: ignore[arg-type]


def _ranges(counts: np.ndarray) -> np.ndarray:
    """0, 1, ..., count - 1 for each count in turn."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
