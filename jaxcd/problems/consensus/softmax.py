"""Logistic regression for more than two classes."""

import functools
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxcd import limits
from jaxcd._arrays import PerSample, Scalar, Vector, is_concrete
from jaxcd._pytree import static
from jaxcd.errors import InputError, require_count
from jaxcd.problems.consensus.linear import SampleLoss, linear_problem
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.consensus.samples.features import SparseFeatures, matmul, matvec, rmatvec
from jaxcd.problems.consensus.samples.node_samples import NodeSamples, PerNode, Test, node_samples
from jaxcd.solvers.newton import Expansion

Scores = Float[Array, "classes samples"]


class Softmax(SampleLoss):
    """f(θ) = Σ weight · (log Σ_k exp xᵀθ_k - xᵀθ_target) + l2 |θ|², with the θ_k end to end."""

    classes: int = static()

    def losses(self, scores: Scores) -> tuple[PerSample, Scores, Scores]:
        """Returns the class probabilities for the second derivatives, which they determine."""
        probs = jax.nn.softmax(scores, 0)
        losses = -jnp.sum(jax.nn.log_softmax(scores, 0), 0, where=self._is_target)
        return losses, probs - self._is_target, probs

    def expansion(self, theta: Vector) -> Expansion:
        value, gradient, product, _ = self.matrix_free(theta)
        return Expansion(value, gradient, lax.map(product, jnp.eye(len(theta), dtype=theta.dtype)))

    def loss_divergences(self, scores: Scores, shifts: Scores) -> PerSample:
        """Returns each sample's log E exp(u), where u is the shift of its scores less their mean.

        Both means are taken over the classes, with their probabilities at `scores`.
        """
        probs = jax.nn.softmax(scores, 0)
        u = shifts - jnp.sum(probs * shifts, 0)
        # log1p(E[exp u - 1 - u]) does not cancel, and the other form does not overflow.
        near = jnp.log1p(jnp.sum(probs * _exp_remainder(jnp.minimum(u, 1)), 0))
        far = jax.nn.logsumexp(jax.nn.log_softmax(scores, 0) + u, 0)
        return jnp.where(u.max(0) < 1, near, far)

    def accuracy(self, theta: Vector) -> Scalar:
        """Returns the share of targets that score highest. Classes that tie split the credit."""
        scores = self._scores(theta)
        is_top = (scores == scores.max(0)).astype(theta.dtype)
        return jnp.mean(jnp.sum(is_top * self._is_target, 0) / is_top.sum(0))

    @property
    def _is_target(self) -> Array:
        return self.targets == jnp.arange(self.classes)[:, None]

    def _scores(self, theta: Vector) -> Scores:
        by_class = theta.reshape(self.classes, -1)
        return jax.vmap(functools.partial(matvec, self.features))(by_class)

    def _weighted_rmatvec(self, derivatives: Scores) -> Vector:
        weighted = self.weights * derivatives
        if isinstance(self.features, SparseFeatures):
            return jax.vmap(functools.partial(rmatvec, self.features))(weighted).ravel()
        return matmul(weighted, self.features.T).ravel()

    def _hessian_product(self, probs: Scores, vector: Vector) -> Vector:
        u = self._scores(vector)
        return self._weighted_rmatvec(probs * (u - jnp.sum(probs * u, 0)))


def _exp_remainder(u: Array) -> Array:
    """Returns exp(u) - 1 - u, without cancellation near 0."""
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
    """Returns the problem of multinomial logistic regression.

    f_i(θ) = (n/m) Σ (log Σ_k exp xᵀθ_k - xᵀθ_y) + l2 |θ|², over node i's share of all m samples. θ
    is the classes' weights end to end, so `theta.reshape(classes, -1)` has a row for each.

    Args:
        X: Features, as for `logistic`.
        y: A whole number for each sample's class. The classes are taken in sorted order.
        l2: The penalty at each node. Without it the minimiser is not unique.
        classes: If given, the labels count from 0 to this less 1. Traced labels need it.
        test: Samples (X, y) on which the nodes' mean θ is tested at every record.

    >>> softmax(np.ones((2, 3, 4)), [[0, 1, 2], [2, 1, 0]]).dim
    12
    """
    samples = node_samples(X, y, l2)
    if classes is not None:
        require_count("classes", classes, least=2)
    elif not is_concrete(samples.targets):
        raise InputError("y is traced, so its classes cannot be counted: give classes")
    labels = np.unique(samples.targets) if classes is None else np.arange(classes)
    if len(labels) < 2 or (labels % 1).any():
        raise InputError(f"y holds {labels[:5].tolist()}: use two or more whole numbers as labels")
    n, dim = len(samples.weights), len(labels) * samples.dim
    what = f"values in θ for {len(labels):,} classes at {n:,} nodes"
    limits.require_within(n * dim, limits.STATE_VALUES, what, "lower n, or drop features")

    def loss(samples: NodeSamples) -> Softmax:
        targets = samples.targets
        if is_concrete(targets):
            if len(unknown := np.setdiff1d(targets, labels)):
                raise InputError(f"y holds {unknown[0]:g}, which is no class: drop its rows")
            targets = cast(Array, np.searchsorted(labels, targets).astype(targets.dtype))
        return Softmax(samples.transposed(), targets, samples.weights, samples.l2, len(labels))

    # The curvature of 1/2 is Böhning's bound.
    return linear_problem(loss, samples, test, curvature=1 / 2).replace(dim=dim)
