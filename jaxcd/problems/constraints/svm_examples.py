"""An SVM's feature rows z_i, dense or sparse, in the forms that a native loop can read."""

import abc
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxcd._arrays import Flag, Index, Scalar, Vector, full_precision
from jaxcd._pytree import Pytree
from jaxcd._xla.indexing import add_row, dot, row, set_row
from jaxcd._xla.loops import for_range, settled

PerSample = Float[Array, " n"]

_WINDOW = 16


class Examples(Pytree, abc.ABC):
    @abc.abstractmethod
    def score(self, index: Index, w: Vector) -> Scalar:
        """<w, z_i>."""

    @abc.abstractmethod
    def add(self, w: Vector, index: Index, weight: Scalar) -> Vector:
        """w + weight · z_i."""

    @abc.abstractmethod
    def inner(self, first: Index, second: Index, scratch: Vector) -> tuple[Scalar, Vector]:
        """<z_i, z_j>, worked out on a vector of zeros that is handed back as it came."""

    @abc.abstractmethod
    def combine(self, weights: PerSample, dim: int) -> Vector:
        """Σ weight_i z_i."""

    def scores(self, w: Vector, count: int) -> PerSample:
        """<w, z_i> for every row. One by one, since a large reduction leaves the native loop."""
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
    def combine(self, weights: PerSample, dim: int) -> Vector:
        return weights @ self.rows


class SparseExamples(Examples):
    """Compressed rows, padded at the end so that a window never runs out of entries."""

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
            terms = values * w.at[columns].get(
                mode="promise_in_bounds", wrap_negative_indices=False
            )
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

    def combine(self, weights: PerSample, dim: int) -> Vector:
        def add_example(index: Index, w: Vector) -> Vector:
            return self.add(w, index, row(weights, index))

        return lax.fori_loop(0, len(weights), add_example, jnp.zeros(dim, weights.dtype))

    def _span(self, index: Index) -> tuple[Index, Index]:
        return row(self.offsets, index), row(self.offsets, index + 1)


def as_examples(X: Any) -> tuple[Examples, PerSample]:
    """The rows of a float array or a SciPy sparse matrix, and their squared norms."""
    if isinstance(X, np.ndarray | jax.Array):
        return DenseExamples(X), (X * X).sum(axis=1)  # type: ignore[arg-type]
    X = X.tocsr(copy=True)
    X.sum_duplicates()
    arrays: Any = (
        X.indptr.astype(np.int32),
        np.pad(X.indices.astype(np.int32), (0, _WINDOW)),
        np.pad(X.data, (0, _WINDOW)),
    )
    return SparseExamples(*arrays), X.power(2) @ np.ones(X.shape[1], X.dtype)
