"""Logistic regression."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxcd._arrays import Vector, is_concrete, namespace
from jaxcd.errors import InputError
from jaxcd.problems.consensus.linear import LinearModel
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.consensus.samples.features import PerSample, predict
from jaxcd.problems.consensus.samples.held_out import Test, held_out
from jaxcd.problems.consensus.samples.node_samples import (
    NARROWEST_SPARSE,
    NodeSamples,
    PerNode,
    node_samples,
)


class Logistic(LinearModel):
    """The loss log(1 + exp(-margin)), where margin = target · xᵀθ and the targets are ±1.

    Dense rows are multiplied by their targets, which are then None. Sparse rows would lose by that
    the chance to hold no values.
    """

    def losses(self, scores: PerSample) -> tuple[PerSample, PerSample, PerSample]:
        margins = self._signed(scores)
        # One exponential serves the loss and both derivatives. Unlike `abs` and `maximum`, the
        # choices by `right` keep autodiff exact at a margin of 0.
        right = margins > 0
        decay = jnp.exp(jnp.where(right, -margins, margins))
        share = 1 / (1 + decay)
        losses = _log1p(decay) - jnp.where(right, 0, margins)
        return losses, -self._signed(jnp.where(right, decay, 1) * share), decay * share**2

    def derivatives(self, scores: PerSample) -> PerSample:
        return -self._signed(jax.nn.sigmoid(-self._signed(scores)))

    def loss_divergences(self, scores: PerSample, shifts: PerSample) -> PerSample:
        return logistic_divergence(self._signed(scores), self._signed(shifts))

    def hits(self, theta: Vector) -> PerSample:
        """1 where the score has the target's sign, and 1/2 where it is 0."""
        return (1 + jnp.sign(self._signed(predict(self.features, theta)))) / 2

    def _signed(self, values: PerSample) -> PerSample:
        return values if self.targets is None else self.targets * values


def _loss(margin: Array) -> Array:
    return _log1p(jnp.exp(-jnp.abs(margin))) + jnp.maximum(-margin, 0)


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
    direct = _loss(margin + shift) - _loss(margin) + error * shift
    variance = error * jax.nn.sigmoid(margin)
    terms = 1 / 2 - shift * ((1 - 2 * error) / 6 - shift * (1 - 6 * variance) / 24)
    near = jnp.abs(shift) < jnp.finfo(shift.dtype).eps ** 0.2
    return jnp.where(near, variance * shift**2 * terms, jnp.maximum(direct, 0))


def logistic(X: PerNode, y: PerNode, l2: ArrayLike = 0.1, *, test: Test | None = None) -> Consensus:
    """f_i(θ) = (n/m) Σ log(1 + exp(-y xᵀθ)) + l2 |θ|², summed over node i's share of all m rows.

    Args:
        X: Features of shape (n, rows, d), or a list of n arrays that may differ in rows.
            SciPy's sparse matrices stay sparse where that is faster.
        y: Labels, -1 and 1 or 0 and 1, of shape (n, rows), or a list likewise.
        l2: The penalty at each node. The dual rules need it to be positive.
        test: Rows (X, y) on which the nodes' mean θ is tested at every record.
    """
    rows = node_samples(X, y, l2, sparse_from=NARROWEST_SPARSE)
    objectives, lowest = _loss_of(rows), 2 * rows.l2
    highest = lowest + rows.largest_curvatures() / 4
    held = held_out(test, rows, _loss_of)
    return Consensus(objectives, lowest, highest, len(lowest), test=held, **rows.sizes)


def _loss_of(rows: NodeSamples) -> Logistic:
    xp = namespace(rows)
    if is_concrete(rows.targets):
        labels = set(np.unique(rows.targets).tolist())
        if not (labels <= {-1, 1} or labels <= {0, 1}):
            hint = "use the labels -1 and 1, or 0 and 1" + ", or softmax" * (len(labels) > 2)
            raise InputError(f"y holds {sorted(labels)[:5]}: {hint}")
    signs = xp.where(rows.targets > 0, 1, -1).astype(rows.targets.dtype)
    objectives = Logistic(rows.by_feature(), signs, rows.weights, rows.l2)
    if not rows.is_sparse:
        objectives = objectives.replace(features=objectives.features * signs[:, None], targets=None)
    return objectives
