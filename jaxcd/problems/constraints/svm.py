"""The linear support vector machine with a bias, through its dual."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Index, Number, Scalar, Vector, is_concrete, namespace, where
from jaxcd._xla.indexing import dot
from jaxcd.errors import InputError, require_number
from jaxcd.problems.constraints.blocks import Constrained
from jaxcd.problems.constraints.svm_examples import Examples, PerSample, as_examples
from jaxcd.problems.problem import Errors, Problem
from jaxcd.problems.validation import SparseMatrix, as_floats, is_sparse

Duals = Float[Array, "n 1"]

_CHUNK = 32


class Svm(Constrained):
    """Minimise |w|²/2 - Σ α_i with w = Σ α_i y_i z_i, over 0 ≤ α_i ≤ C and Σ y_i α_i = 0.

    Attributes:
        smoothness: Each |z_i|².
        positives: The number of labels that are 1.
        known: The minimum, if the user gave it.
    """

    examples: Examples
    labels: PerSample
    positives: Index
    C: Scalar
    known: Scalar | None

    @property
    def rows_per_gradient(self) -> int:
        return 1

    @property
    def is_composite(self) -> bool:
        return True

    def weights(self, alpha: Duals) -> Vector:
        """Returns the primal weights w = Σ α_i y_i z_i."""
        return self.examples.weighted_sum(alpha.ravel() * self.labels, self.dim)

    def margins(self, w: Vector) -> tuple[PerSample, Scalar]:
        """Returns each y_i (<w, z_i> + b), and the bias b that gives w the least hinge loss."""
        scores = self.examples.scores(w, len(self.labels))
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

    def _duality_gap(self, alpha: Duals, margins: PerSample) -> Scalar:
        """Returns the primal objective less the dual's, summed from terms that are nonnegative."""
        alpha, shortfall = alpha.ravel(), 1 - margins
        return jnp.sum(jnp.where(shortfall > 0, self.C - alpha, -alpha) * shortfall)


def _split_after(values: PerSample, count: Index) -> Scalar:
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
        examples, norms = as_examples(X)
    if is_concrete(X) and len(bad := np.flatnonzero(~np.isfinite(norms))):
        raise InputError(
            f"X holds NaN, infinite or huge values, first in row {bad[0]}: drop, fill or scale them"
        )
    weight = namespace(C).asarray(C, X.dtype)
    known = None if optimum is None else namespace(optimum).asarray(optimum, X.dtype)
    signs, positives = labels.astype(X.dtype), (labels > 0).sum(dtype=np.int32)
    return Svm(norms, examples, signs, positives, weight, known, dim=X.shape[1], samples=len(signs))
