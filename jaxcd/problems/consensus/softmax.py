"""Logistic regression for more than two classes."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxcd import limits
from jaxcd._arrays import Scalar, Vector, is_concrete
from jaxcd._pytree import static
from jaxcd._xla.indexing import dot
from jaxcd.errors import InputError, require_count
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.consensus.samples.features import (
    Features,
    PerSample,
    SparseFeatures,
    combine,
    predict,
    times,
)
from jaxcd.problems.consensus.samples.held_out import Test, held_out
from jaxcd.problems.consensus.samples.node_samples import (
    NARROWEST_SPARSE,
    NodeSamples,
    PerNode,
    node_samples,
)
from jaxcd.solvers.newton import Expansion, MatrixFree
from jaxcd.solvers.objective import Objective, Sum

Scores = Float[Array, "classes rows"]


class Softmax(Objective):
    """f(θ) = Σ weight · (log Σ_k exp xᵀθ_k - xᵀθ_target) + l2 |θ|², with the θ_k end to end."""

    features: Features
    targets: PerSample
    weights: PerSample
    l2: Scalar
    classes: int = static()

    def value(self, theta: Vector) -> Scalar:
        losses = -jnp.sum(jax.nn.log_softmax(self._scores(theta), 0), 0, where=self._is_target)
        return times(self.weights, losses) + self.l2 * dot(theta, theta)

    def gradient(self, theta: Vector) -> Vector:
        slopes = jax.nn.softmax(self._scores(theta), 0) - self._is_target
        return self._combined(slopes) + 2 * self.l2 * theta

    def matrix_free(self, theta: Vector) -> MatrixFree:
        product = functools.partial(self._curved, self._chances(theta))
        return MatrixFree(self.value(theta), self.gradient(theta), product)

    def expansion(self, theta: Vector) -> Expansion:
        value, gradient, product, _ = self.matrix_free(theta)
        return Expansion(value, gradient, lax.map(product, jnp.eye(len(theta), dtype=theta.dtype)))

    def divergence(self, theta: Vector, base: Vector) -> Scalar:
        """A row's is log E exp(u), where u is the scores' shift less its mean under the base."""
        shift, chances = theta - base, self._chances(base)
        u = self._scores(shift)
        u -= jnp.sum(chances * u, 0)
        top = u.max(0)
        # log1p(E[exp u - 1 - u]) does not cancel, and the other form does not overflow.
        near = jnp.log1p(jnp.sum(chances * _beyond_linear(jnp.minimum(u, 1)), 0))
        far = jax.nn.logsumexp(jax.nn.log_softmax(self._scores(base), 0) + u, 0)
        return times(self.weights, jnp.where(top < 1, near, far)) + self.l2 * dot(shift, shift)

    def hits(self, theta: Vector) -> PerSample:
        """1 where the target has the highest score, and a share of 1 where classes tie for it."""
        scores = self._scores(theta)
        is_top = (scores == scores.max(0)).astype(theta.dtype)
        return jnp.sum(is_top * self._is_target, 0) / is_top.sum(0)

    def pooled(self) -> Objective:
        return _SoftmaxSum(self)

    @property
    def _is_target(self) -> Array:
        return self.targets == jnp.arange(self.classes)[:, None]

    def _chances(self, theta: Vector) -> Scores:
        return jax.nn.softmax(self._scores(theta), 0)

    def _scores(self, theta: Vector) -> Scores:
        by_class = theta.reshape(self.classes, -1)
        return jax.vmap(functools.partial(predict, self.features))(by_class)

    def _combined(self, slopes: Scores) -> Vector:
        weighted = self.weights * slopes
        if isinstance(self.features, SparseFeatures):
            return jax.vmap(functools.partial(combine, self.features))(weighted).ravel()
        return times(weighted, self.features.T).ravel()

    def _curved(self, chances: Scores, vector: Vector) -> Vector:
        """The Hessian's product with a vector."""
        u = self._scores(vector)
        return self._combined(chances * (u - jnp.sum(chances * u, 0))) + 2 * self.l2 * vector


class _SoftmaxSum(Sum):
    """Its Hessian's products need no autodiff, which would scatter sparse rows."""

    terms: Softmax

    def matrix_free(self, theta: Vector) -> MatrixFree:
        chances = self.terms.each(lambda term: term._chances(theta))

        def product(vector: Vector) -> Vector:
            return self.terms.each(lambda term, own: term._curved(own, vector), chances).sum(0)

        return MatrixFree(self.value(theta), self.gradient(theta), product)


def _beyond_linear(u: Array) -> Array:
    """exp(u) - 1 - u."""
    series = u**2 * (1 / 2 + u * (1 / 6 + u / 24))
    return jnp.where(jnp.abs(u) < jnp.finfo(u.dtype).eps ** 0.25, series, jnp.expm1(u) - u)


def softmax(
    X: PerNode,
    y: PerNode,
    l2: ArrayLike = 0.1,
    *,
    classes: int | None = None,
    test: Test | None = None,
) -> Consensus:
    """f_i(θ) = (n/m) Σ (log Σ_k exp xᵀθ_k - xᵀθ_y) + l2 |θ|², over node i's share of all m rows.

    θ is the classes' weights end to end, so `theta.reshape(classes, -1)` has a row for each.

    Args:
        X: Features, as for `logistic`.
        y: A whole number for each row's class. The classes are taken in sorted order.
        l2: The penalty at each node. Without it the minimiser is not unique.
        classes: If given, the labels count from 0 to this less 1. Traced labels need it.
        test: Rows (X, y) on which the nodes' mean θ is tested at every record.

    >>> softmax(np.ones((2, 3, 4)), [[0, 1, 2], [2, 1, 0]]).dim
    12
    """
    rows = node_samples(X, y, l2, sparse_from=NARROWEST_SPARSE)
    if classes is not None:
        require_count("classes", classes, least=2)
    elif not is_concrete(rows.targets):
        raise InputError("y is traced, so its classes cannot be counted: give classes")
    labels = np.unique(rows.targets) if classes is None else np.arange(classes)
    if len(labels) < 2 or (labels % 1).any():
        raise InputError(f"y holds {labels[:5].tolist()}: use two or more whole numbers as labels")
    n, dim = len(rows.weights), len(labels) * rows.dim
    what = f"values in θ for {len(labels):,} classes at {n:,} nodes"
    limits.require_within(n * dim, limits.STATE_VALUES, what, "lower n, or drop features")

    def loss(rows: NodeSamples) -> Softmax:
        targets: Any = rows.targets
        if is_concrete(targets):
            if len(strangers := np.setdiff1d(targets, labels)):
                raise InputError(f"y holds {strangers[0]:g}, which is no class: drop its rows")
            targets = np.searchsorted(labels, targets).astype(targets.dtype)
        return Softmax(rows.by_feature(), targets, rows.weights, rows.l2, len(labels))

    lowest = 2 * rows.l2
    highest = lowest + rows.largest_curvatures() / 2  # Böhning's bound
    sizes: dict[str, Any] = rows.sizes | {"dim": dim}
    return Consensus(loss(rows), lowest, highest, n, test=held_out(test, rows, loss), **sizes)
