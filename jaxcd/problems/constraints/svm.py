"""The linear support vector machine with a bias, through its dual."""

from typing import Any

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
from jaxcd.problems.validation import as_floats

Duals = Float[Array, "n 1"]

_STRIP = 32


class Svm(Constrained):
    """Minimise |w|²/2 - Σ α_i with w = Σ α_i y_i z_i, over 0 ≤ α_i ≤ C and Σ y_i α_i = 0.

    Attributes:
        smoothness: |z_i|².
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
        return self.examples.combine(alpha.ravel() * self.labels, self.dim)

    def margins(self, w: Vector) -> tuple[PerSample, Scalar]:
        """y_i (<w, z_i> + b), and the bias b that gives this w the least hinge loss."""
        scores = self.examples.scores(w, len(self.labels))
        bias = _split_after(self.labels - scores, self.positives)
        return self.labels * (scores + bias), bias

    def value(self, point: Duals) -> Scalar:
        w = self.weights(point)
        return dot(w, w) / 2 - point.sum()

    def optimum(self) -> Scalar:
        """A stand-in: solving centrally would cost as much as the run, and the gap needs none."""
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
        """The primal objective less the dual's, as terms that are never negative."""
        alpha, shortfall = alpha.ravel(), 1 - margins
        return jnp.sum(jnp.where(shortfall > 0, self.C - alpha, -alpha) * shortfall)


def _split_after(values: PerSample, count: Index) -> Scalar:
    """Midway from the `count`-th smallest value to the next.

    A sort would leave the native loop, so this bisects. Each end snaps to the nearest value, which
    ends the search at once on a tie.
    """
    strips = jnp.pad(values, (0, -len(values) % _STRIP), constant_values=jnp.inf)
    largest = jnp.full(_STRIP, jnp.finfo(values.dtype).max)

    def halve(ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        low, high = ends
        middle = low / 2 + high / 2
        middle = jnp.where((low < middle) & (middle < high), middle, low)

        def signature(found: tuple[Array, ...], strip: Array) -> tuple[tuple[Array, ...], None]:
            under = strip <= middle
            before = jnp.where(under, jnp.maximum(found[1], strip), found[1])
            after = jnp.where(under, found[2], jnp.minimum(found[2], strip))
            return (found[0] + under, before, after), None

        nothing: tuple[Array, ...] = jnp.zeros(_STRIP, jnp.int32), -largest, largest
        found, _ = lax.scan(signature, nothing, strips.reshape(-1, _STRIP))
        below, before, after = found[0].sum(), found[1].max(), found[2].min()
        closer = where(below < count, (after, high), (low, before))
        return where(below == count, ((before + after) / 2,) * 2, closer)

    return lax.while_loop(lambda ends: ends[0] < ends[1], halve, (-largest[0], largest[0]))[0]


def svm(X: Any, y: ArrayLike, C: Number = 1.0, *, optimum: Number | None = None) -> Problem:
    """The linear SVM with a bias: minimise |w|²/2 + C Σ max(0, 1 - y_i (<w, z_i> + b)).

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
    if sparse := hasattr(X, "tocsr"):
        X = X if X.dtype == np.float32 else X.astype(float, copy=False)
    else:
        X = as_floats(X, namespace(X))
    labels = namespace(y).asarray(y)
    if X.ndim != 2 or 0 in X.shape or labels.shape != X.shape[:1]:
        raise InputError(
            f"X has shape {X.shape} and y {labels.shape}: give (rows, d), and one label per row"
        )
    if is_concrete(labels) and set(np.unique(labels).tolist()) != {-1, 1}:
        raise InputError("y must hold both -1 and 1, and nothing else: relabel the two classes")
    with np.errstate(over="ignore"):
        examples, norms = as_examples(X)
    if (sparse or is_concrete(X)) and len(bad := np.flatnonzero(~np.isfinite(norms))):
        raise InputError(
            f"X holds NaN, infinite or huge values, first in row {bad[0]}: drop, fill or scale them"
        )
    numbers: Any = (
        None if each is None else namespace(each).asarray(each, X.dtype) for each in (C, optimum)
    )
    return Svm(
        norms,
        examples,
        labels.astype(X.dtype),
        (labels > 0).sum(dtype=np.int32),
        *numbers,
        dim=X.shape[1],
        samples=X.shape[0],
    )
