"""Logistic regression."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Scalar, Vector, dot, is_concrete, namespace
from jaxcd.errors import InputError
from jaxcd.problems.consensus import Consensus
from jaxcd.problems.newton import LARGEST_INLINE, Expansion
from jaxcd.problems.objective import Objective
from jaxcd.problems.rows import PerNode, gather_rows


class Logistic(Objective):
    """f(θ) = Σ weight · log(1 + exp(-margin)) + l2 |θ|², where margin = label · xᵀθ."""

    # Rows lie along the last axis, which the CPU vectorises.
    signed_features: Float[Array, "d rows"]
    weights: Float[Array, " rows"]
    l2: Scalar

    def value(self, theta: Vector) -> Scalar:
        losses = -jax.nn.log_sigmoid(self._margins(theta))
        return dot(self.weights, losses) + self.l2 * dot(theta, theta)

    def gradient(self, theta: Vector) -> Vector:
        errors = jax.nn.sigmoid(-self._margins(theta))
        return 2 * self.l2 * theta - dot(self.signed_features, self.weights * errors)

    def expansion(self, theta: Vector) -> Expansion:
        errors = jax.nn.sigmoid(-self._margins(theta))
        scaled = self.signed_features * (self.weights * errors * (1 - errors))
        if len(theta) <= LARGEST_INLINE:
            hessian = dot(scaled[:, None], self.signed_features)
        else:
            hessian = scaled @ self.signed_features.T
        penalty = 2 * self.l2 * jnp.eye(len(theta), dtype=theta.dtype)
        return Expansion(self.value(theta), self.gradient(theta), hessian + penalty)

    def divergence(self, theta: Vector, base: Vector) -> Scalar:
        shift = theta - base
        rows = logistic_divergence(self._margins(base), self._margins(shift))
        return dot(self.weights, rows) + self.l2 * dot(shift, shift)

    def _margins(self, theta: Vector) -> Float[Array, " rows"]:
        return jnp.sum(self.signed_features * theta[:, None], axis=0)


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
        y: Labels, -1 and 1 or 0 and 1, of shape (n, rows), or a list likewise.
        l2: The penalty at each node. The dual rules need it to be positive.
    """
    rows = gather_rows(X, y, l2)
    xp = namespace(rows)
    if is_concrete(rows.targets):
        labels = set(np.unique(rows.targets).tolist())
        if not (labels <= {-1, 1} or labels <= {0, 1}):
            raise InputError(f"y holds {sorted(labels)[:5]}: use the labels -1 and 1, or 0 and 1")
    n, _, dim = rows.features.shape
    signed = xp.where(rows.targets[..., None] > 0, rows.features, -rows.features)
    norms = xp.linalg.norm(xp.sqrt(rows.weights)[..., None] * signed, ord=2, axis=(1, 2))
    objectives = Logistic(signed.mT, rows.weights, rows.l2)
    lowest = 2 * rows.l2
    return Consensus(objectives, lowest, lowest + norms**2 / 4, n, dim=dim, samples=rows.samples)
