"""Logistic regression."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxcd._arrays import Scalar, Vector, dot, is_concrete, namespace
from jaxcd.errors import InputError
from jaxcd.problems.consensus import Consensus
from jaxcd.problems.features import (
    Features,
    PerRow,
    Sparse,
    combine,
    largest_curvatures,
    predict,
    scale_rows,
    times,
    weighted_gram,
)
from jaxcd.problems.newton import Expansion
from jaxcd.problems.objective import Objective
from jaxcd.problems.rows import PerNode, gather_rows


class Logistic(Objective):
    """f(θ) = Σ weight · log(1 + exp(-margin)) + l2 |θ|², where margin = label · xᵀθ."""

    signed_features: Features
    weights: PerRow
    l2: Scalar

    def value(self, theta: Vector) -> Scalar:
        losses = -jax.nn.log_sigmoid(self._margins(theta))
        return times(self.weights, losses) + self.l2 * dot(theta, theta)

    def gradient(self, theta: Vector) -> Vector:
        errors = jax.nn.sigmoid(-self._margins(theta))
        return 2 * self.l2 * theta - combine(self.signed_features, self.weights * errors)

    def expansion(self, theta: Vector) -> Expansion:
        if isinstance(self.signed_features, Sparse):
            return super().expansion(theta)
        features, margins = self.signed_features, self._margins(theta)
        # One exponential serves the loss and both derivatives.
        decay = jnp.exp(-jnp.abs(margins))
        share = 1 / (1 + decay)
        losses = _log1p(decay) + jnp.maximum(-margins, 0)
        errors = jnp.where(margins > 0, decay * share, share)
        return Expansion(
            times(self.weights, losses),
            -times(features, self.weights * errors),
            weighted_gram(features, self.weights * decay * share**2),
        ).plus_square(theta, 2 * self.l2)

    def divergence(self, theta: Vector, base: Vector) -> Scalar:
        shift = theta - base
        rows = logistic_divergence(self._margins(base), self._margins(shift))
        return times(self.weights, rows) + self.l2 * dot(shift, shift)

    def _margins(self, theta: Vector) -> PerRow:
        return predict(self.signed_features, theta)


def _log1p(x: Array) -> Array:
    """log(1 + x) on [0, 1] by the series of 2 artanh, which unlike XLA's logarithm vectorises."""
    z = x / (2 + x)
    terms = math.ceil(-math.log(jnp.finfo(x.dtype).eps, 9))  # z² is at most 1/9
    series = jnp.zeros_like(x)
    for k in reversed(range(terms)):
        series = series * z**2 + 1 / (2 * k + 1)
    return 2 * z * series


def logistic_divergence(margin: Array, shift: Array) -> Array:
    """The loss's Bregman divergence from `margin` to `margin + shift`, without cancellation."""
    error = jax.nn.sigmoid(-margin)
    direct = jax.nn.softplus(-margin - shift) - jax.nn.softplus(-margin) + error * shift
    variance = error * jax.nn.sigmoid(margin)
    terms = 1 / 2 - shift * ((1 - 2 * error) / 6 - shift * (1 - 6 * variance) / 24)
    near = jnp.abs(shift) < jnp.finfo(shift.dtype).eps ** 0.2
    return jnp.where(near, variance * shift**2 * terms, jnp.maximum(direct, 0))


def logistic(X: PerNode, y: PerNode, l2: ArrayLike = 0.1) -> Consensus:
    """f_i(θ) = (n/m) Σ log(1 + exp(-y xᵀθ)) + l2 |θ|², summed over node i's share of all m rows.

    Args:
        X: Features of shape (n, rows, d), or a list of n arrays that may differ in rows.
            SciPy's sparse matrices stay sparse above 256 features.
        y: Labels, -1 and 1 or 0 and 1, of shape (n, rows), or a list likewise.
        l2: The penalty at each node. The dual rules need it to be positive.
    """
    rows = gather_rows(X, y, l2, keep_sparse=True)
    xp = namespace(rows)
    if is_concrete(rows.targets):
        labels = set(np.unique(rows.targets).tolist())
        if not (labels <= {-1, 1} or labels <= {0, 1}):
            raise InputError(f"y holds {sorted(labels)[:5]}: use the labels -1 and 1, or 0 and 1")
    signs = xp.where(rows.targets > 0, 1, -1).astype(rows.targets.dtype)
    objectives = Logistic(scale_rows(rows.by_feature, signs), rows.weights, rows.l2)
    lowest = 2 * rows.l2
    highest = lowest + largest_curvatures(rows.by_feature, rows.weights) / 4
    return Consensus(objectives, lowest, highest, len(lowest), dim=rows.dim, samples=rows.samples)
