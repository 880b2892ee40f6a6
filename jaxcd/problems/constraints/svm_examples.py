"""An SVM's examples z_i, dense or sparse, stored so that a native loop can read one at a time."""

import abc
from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxcd._arrays import Flag, Index, Scalar, Vector, full_precision
from jaxcd._pytree import Pytree
from jaxcd._xla.indexing import add_row, dot, row, set_row
from jaxcd._xla.loops import for_range, settled
from jaxcd.problems.validation import SparseMatrix, is_sparse

PerSample = Float[Array, " n"]

_WINDOW = 16


class Examples(Pytree, abc.ABC):
    """The feature vectors z_i of an SVM."""

    @abc.abstractmethod
    def score(self, index: Index, w: Vector) -> Scalar:
        """Returns <w, z_i>."""

    @abc.abstractmethod
    def add(self, w: Vector, index: Index, weight: Scalar) -> Vector:
        """Returns w + weight · z_i."""

    @abc.abstractmethod
    def inner(self, first: Index, second: Index, scratch: Vector) -> tuple[Scalar, Vector]:
        """Returns <z_i, z_j>, and `scratch`, a vector of zeros that it uses and then clears."""

    @abc.abstractmethod
    def weighted_sum(self, weights: PerSample, dim: int) -> Vector:
        """Returns Σ weight_i z_i."""

    def scores(self, w: Vector, count: int) -> PerSample:
        """Returns every <w, z_i>, one at a time, since a large reduction ends the native loop."""
        return lax.map(lambda index: self.score(index, w), jnp.arange(count, dtype=jnp.int32))


class DenseExamples(Examples):
    rows: Float[Array, "n d"]

    def score(self, index: Index, w: Vector) -> Scalar:
        return dot(row(self.rows, index), w)

    def add(self, w: Vector, index: Index, weight: Scalar) -> Vector:
        return w + weight * row(self.rows, index)

    def inner(self, first: Index, second: Index, scratch: Vector) -> tuple[Scalar, Vector]:
        return self.score(first, row(self.rows, second)), scratch

    @full_precision
    def weighted_sum(self, weights: PerSample, dim: int) -> Vector:
        return weights @ self.rows


class SparseExamples(Examples):
    """Examples in CSR format, padded at the end so that a window never runs out of entries."""

    offsets: Int[Array, " n+1"]
    columns: Int[Array, " entries"]
    values: Float[Array, " entries"]

    def score(self, index: Index, w: Vector) -> Scalar:
        first, end = self._span(index)

        def add_window(carry: tuple[Index, Scalar]) -> tuple[Index, Scalar]:
            at, total = carry
            columns, values = (
                lax.dynamic_slice_in_dim(array, at.astype(jnp.uint32), _WINDOW)
                for array in (self.columns, self.values)
            )
            entries = w.at[columns].get(mode="promise_in_bounds", wrap_negative_indices=False)
            terms = values * entries
            real = jnp.arange(_WINDOW, dtype=jnp.int32) < end - at
            return at + _WINDOW, total + jnp.sum(jnp.where(real, terms, 0))

        carry = first, jnp.zeros((), w.dtype)
        return lax.while_loop(lambda carry: carry[0] < end, add_window, carry)[1]

    def add(self, w: Vector, index: Index, weight: Scalar) -> Vector:
        def add_entry(entry: Index, live: Flag, w: Vector) -> Vector:
            return add_row(w, row(self.columns, entry), weight * row(self.values, entry), live)

        return for_range(*self._span(index), add_entry, w)

    def inner(self, first: Index, second: Index, scratch: Vector) -> tuple[Scalar, Vector]:
        def clear(entry: Index, live: Flag, scratch: Vector) -> Vector:
            return set_row(scratch, row(self.columns, entry), 0)

        scratch = self.add(scratch, first, jnp.ones((), scratch.dtype))
        inner, span = settled((self.score(second, scratch), self._span(first)))
        return inner, for_range(*span, clear, scratch)

    def weighted_sum(self, weights: PerSample, dim: int) -> Vector:
        def add_example(index: Index, w: Vector) -> Vector:
            return self.add(w, index, row(weights, index))

        return lax.fori_loop(0, len(weights), add_example, jnp.zeros(dim, weights.dtype))

    def _span(self, index: Index) -> tuple[Index, Index]:
        return row(self.offsets, index), row(self.offsets, index + 1)


def as_examples(X: Array | SparseMatrix) -> tuple[Examples, PerSample]:
    """Returns the rows of a float array or a SciPy sparse matrix, and their squared norms."""
    if not is_sparse(X):
        return DenseExamples(X), (X * X).sum(axis=1)
    X = X.tocsr(copy=True)
    X.sum_duplicates()
    entries = (cast(Array, np.pad(a, (0, _WINDOW))) for a in (X.indices.astype(np.int32), X.data))
    examples = SparseExamples(X.indptr.astype(np.int32), *entries)
    return examples, X.power(2) @ np.ones(X.shape[1], X.dtype)
