"""The linear support vector machine with a bias, through its dual."""

from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcd._arrays import Flag, Index, Number, Scalar, Vector, is_concrete, namespace, where
from jaxcd._pytree import Pytree
from jaxcd._xla.indexing import add_row, dot, row, set_row
from jaxcd._xla.loops import for_range, settled
from jaxcd.errors import InputError, require_number
from jaxcd.problems.constraints.blocks import Constrained
from jaxcd.problems.problem import Errors, Problem
from jaxcd.problems.validation import SparseMatrix, as_floats, is_sparse

Duals = Float[Array, "n 1"]
PerExample = Float[Array, " n"]

_CHUNK = 32
_WINDOW = 16


class DenseExamples(Pytree):
    """The feature vectors z_i of an SVM, which a native loop reads one at a time."""

    rows: Float[Array, "n d"]

    def score(self, index: Index, w: Vector) -> Scalar:
        """Returns <w, z_i>."""
        return dot(row(self.rows, index), w)

    def add(self, w: Vector, index: Index, weight: Scalar) -> Vector:
        """Returns w + weight · z_i."""
        return w + weight * row(self.rows, index)

    def inner(self, first: Index, second: Index, scratch: Vector) -> tuple[Scalar, Vector]:
        """Returns <z_i, z_j>, and `scratch`, a vector of zeros that it may use and then clears."""
        return self.score(first, row(self.rows, second)), scratch

    def weighted_sum(self, weights: PerExample, dim: int) -> Vector:
        """Returns Σ weight_i z_i."""
        return jnp.matmul(weights, self.rows, precision="highest")


class SparseExamples(Pytree):
    """Works like `DenseExamples`, in CSR format with padding so that a window never runs out."""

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
            real = jnp.arange(_WINDOW, dtype=jnp.int32) < end - at
            return at + _WINDOW, total + jnp.sum(jnp.where(real, values * entries, 0))

        carry = first, jnp.zeros((), w.dtype)
        return lax.while_loop(lambda carry: carry[0] < end, add_window, carry)[1]

    def add(self, w: Vector, index: Index, weight: Scalar) -> Vector:
        def add_entry(entry: Index, in_range: Flag, w: Vector) -> Vector:
            return add_row(w, row(self.columns, entry), weight * row(self.values, entry), in_range)

        return for_range(*self._span(index), add_entry, w)

    def inner(self, first: Index, second: Index, scratch: Vector) -> tuple[Scalar, Vector]:
        def clear(entry: Index, in_range: Flag, scratch: Vector) -> Vector:
            return set_row(scratch, row(self.columns, entry), 0)

        scratch = self.add(scratch, first, jnp.ones((), scratch.dtype))
        inner, span = settled((self.score(second, scratch), self._span(first)))
        return inner, for_range(*span, clear, scratch)

    def weighted_sum(self, weights: PerExample, dim: int) -> Vector:
        def add_example(index: Index, w: Vector) -> Vector:
            return self.add(w, index, row(weights, index))

        return lax.fori_loop(0, len(weights), add_example, jnp.zeros(dim, weights.dtype))

    def _span(self, index: Index) -> tuple[Index, Index]:
        return row(self.offsets, index), row(self.offsets, index + 1)


class Svm(Constrained):
    """Minimise |w|²/2 - Σ α_i with w = Σ α_i y_i z_i, over 0 ≤ α_i ≤ C and Σ y_i α_i = 0.

    Attributes:
        smoothness: Each |z_i|².
        positives: The number of labels that are 1.
        known: The minimum, if the user gave it.
    """

    rows_per_gradient = 1
    is_composite = True

    examples: DenseExamples | SparseExamples
    labels: PerExample
    positives: Index
    C: Scalar
    known: Scalar | None

    def weights(self, alpha: Duals) -> Vector:
        """Returns the primal weights w = Σ α_i y_i z_i."""
        return self.examples.weighted_sum(alpha.ravel() * self.labels, self.dim)

    def margins(self, w: Vector) -> tuple[PerExample, Scalar]:
        """Returns each y_i (<w, z_i> + b), and the bias b that gives w the least hinge loss."""
        # The scores are taken one at a time, since a large reduction would end the native loop.
        indices = jnp.arange(len(self.labels), dtype=jnp.int32)
        scores = lax.map(lambda index: self.examples.score(index, w), indices)
        bias = _split_after(self.labels - scores, self.positives)
        return self.labels * (scores + bias), bias

    def value(self, point: Duals) -> Scalar:
        w = self.weights(point)
        return dot(w, w) / 2 - point.sum()

    def optimum(self) -> Scalar:
        """Returns a placeholder. A central solve costs as much as a run, and the gap needs none."""
        return jnp.zeros((), self.dtype)

    def minimum(self, optimum: Scalar) -> Scalar:
        return jnp.asarray(jnp.nan if self.known is None else self.known, self.dtype)

    def errors(self, theta: Duals, optimum: Scalar, *, dual: bool) -> Errors:
        if self.known is None:
            gap = self._duality_gap(theta, self.margins(self.weights(theta))[0])
        else:
            gap = self.value(theta) - self.known
        return Errors(gap, gap, residual=jnp.abs(dot(theta.ravel(), self.labels)))

    def details(self, theta: Duals) -> dict[str, Array]:
        w = self.weights(theta)
        margins, bias = self.margins(w)
        predicted = self.labels * margins > 0
        return {
            "w": w,
            "b": bias,
            "objective": dot(w, w) / 2 - theta.sum(),
            "duality_gap": self._duality_gap(theta, margins),
            "accuracy": jnp.mean(predicted == (self.labels > 0), dtype=w.dtype),
            "support_vectors": jnp.count_nonzero(theta),
        }

    def _duality_gap(self, alpha: Duals, margins: PerExample) -> Scalar:
        """Returns the primal objective less the dual's, summed from terms that are nonnegative."""
        alpha, shortfall = alpha.ravel(), 1 - margins
        return jnp.sum(jnp.where(shortfall > 0, self.C - alpha, -alpha) * shortfall)


def _split_after(values: PerExample, count: Index) -> Scalar:
    """Returns the point midway between the `count`-th smallest value and the next.

    A sort would leave the native loop, so this bisects. Each end snaps to the nearest value, which
    ends the search at once on a tie.
    """
    chunks = jnp.pad(values, (0, -len(values) % _CHUNK), constant_values=jnp.inf)
    largest = jnp.full(_CHUNK, jnp.finfo(values.dtype).max)

    def halve(ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        low, high = ends
        middle = low / 2 + high / 2
        middle = jnp.where((low < middle) & (middle < high), middle, low)

        def tally(found: tuple[Array, ...], chunk: Array) -> tuple[tuple[Array, ...], None]:
            under = chunk <= middle
            before = jnp.where(under, jnp.maximum(found[1], chunk), found[1])
            after = jnp.where(under, found[2], jnp.minimum(found[2], chunk))
            return (found[0] + under, before, after), None

        initial: tuple[Array, ...] = jnp.zeros(_CHUNK, jnp.int32), -largest, largest
        found, _ = lax.scan(tally, initial, chunks.reshape(-1, _CHUNK))
        below, before, after = found[0].sum(), found[1].max(), found[2].min()
        closer = where(below < count, (after, high), (low, before))
        return where(below == count, ((before + after) / 2,) * 2, closer)

    return lax.while_loop(lambda ends: ends[0] < ends[1], halve, (-largest[0], largest[0]))[0]


def svm(
    X: ArrayLike | SparseMatrix, y: ArrayLike, C: Number = 1.0, *, optimum: Number | None = None
) -> Problem:
    """Returns the linear SVM, which minimises |w|²/2 + C Σ max(0, 1 - y_i (<w, z_i> + b)).

    `rules.pairwise` solves its dual on `graphs.clique(rows)`, where each row is a node that owns
    one α_i. A result's `theta` is α, and its `details` hold w, b, the duality gap and the accuracy.

    Args:
        X: The rows z_i, as an array of shape (rows, d) or a SciPy sparse matrix.
        y: Each row's label, -1 or 1.
        C: The weight of the hinge loss.
        optimum: The minimum of the dual, a negative number, if you know it. The gap is then the
            distance from it, and otherwise the duality gap.

    >>> import jax, jaxcd
    >>> problem = svm([[0.0], [1.0], [3.0], [5.0]], [-1, -1, 1, 1], C=10)
    >>> clique = jaxcd.graphs.clique(4)
    >>> result = jaxcd.solve(jaxcd.rules.pairwise(), problem, clique, jax.random.key(0), steps=300)
    >>> round(float(result.details["w"][0]), 4), round(float(result.details["b"]), 4)
    (1.0, -2.0)
    """
    require_number("C", C, above=0)
    if optimum is not None:
        require_number("optimum", optimum, below=0)
    if is_sparse(X):
        X = X if X.dtype == np.float32 else X.astype(float, copy=False)
    else:
        X = as_floats(X)
    labels = namespace(y).asarray(y)
    if X.ndim != 2 or 0 in X.shape or labels.shape != X.shape[:1]:
        raise InputError(
            f"X has shape {X.shape} and y {labels.shape}: give (rows, d), and one label per row"
        )
    if is_concrete(labels) and set(np.unique(labels).tolist()) != {-1, 1}:
        raise InputError("y must hold both -1 and 1, and nothing else: relabel the two classes")
    with np.errstate(over="ignore"):
        examples, norms = _as_examples(X)
    if is_concrete(X) and len(bad := np.flatnonzero(~np.isfinite(norms))):
        raise InputError(
            f"X holds NaN, infinite or huge values, first in row {bad[0]}: drop, fill or scale them"
        )
    weight = namespace(C).asarray(C, X.dtype)
    known = None if optimum is None else namespace(optimum).asarray(optimum, X.dtype)
    signs, positives = labels.astype(X.dtype), (labels > 0).sum(dtype=np.int32)
    return Svm(norms, examples, signs, positives, weight, known, dim=X.shape[1], samples=len(signs))


def _as_examples(X: Array | SparseMatrix) -> tuple[DenseExamples | SparseExamples, PerExample]:
    """Returns the rows of a float array or a SciPy sparse matrix, and their squared norms."""
    if not is_sparse(X):
        return DenseExamples(X), (X * X).sum(axis=1)
    X = X.tocsr(copy=True)
    X.sum_duplicates()
    entries = (cast(Array, np.pad(a, (0, _WINDOW))) for a in (X.indices.astype(np.int32), X.data))
    examples = SparseExamples(X.indptr.astype(np.int32), *entries)
    return examples, X.power(2) @ np.ones(X.shape[1], X.dtype)
