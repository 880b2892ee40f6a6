"""Logistic regression."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxcd._arrays import PerSample, Scalar, Vector, is_concrete, namespace
from jaxcd.errors import InputError
from jaxcd.problems.consensus.linear import LinearModel, linear_problem
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.consensus.samples.node_samples import NodeSamples, PerNode, Test, node_samples


class Logistic(LinearModel):
    """The loss log(1 + exp(-margin)), where margin = target · xᵀθ and the targets are ±1.

    Dense features are stored multiplied by their targets, and `targets` is then None. Sparse ones
    are not, because a matrix of zeros and ones need not store its values.
    """

    def losses(self, scores: PerSample) -> tuple[PerSample, PerSample, PerSample]:
        margins = self._signed(scores)
        # One exponential serves the loss and both derivatives. Unlike `abs` and `maximum`, the
        # choices by `correct` keep autodiff exact at a margin of 0.
        correct = margins > 0
        decay = jnp.exp(jnp.where(correct, -margins, margins))
        sigmoid = 1 / (1 + decay)
        losses = _log1p(decay) - jnp.where(correct, 0, margins)
        return losses, -self._signed(jnp.where(correct, decay, 1) * sigmoid), decay * sigmoid**2

    def derivatives(self, scores: PerSample) -> PerSample:
        return -self._signed(jax.nn.sigmoid(-self._signed(scores)))

    def loss_divergences(self, scores: PerSample, shifts: PerSample) -> PerSample:
        """Uses a series for small shifts, where the direct form would cancel."""
        margin, shift = self._signed(scores), self._signed(shifts)
        error = jax.nn.sigmoid(-margin)
        direct = _loss(margin + shift) - _loss(margin) + error * shift
        variance = error * jax.nn.sigmoid(margin)
        terms = 1 / 2 - shift * ((1 - 2 * error) / 6 - shift * (1 - 6 * variance) / 24)
        near = jnp.abs(shift) < jnp.finfo(shift.dtype).eps ** 0.2
        return jnp.where(near, variance * shift**2 * terms, jnp.maximum(direct, 0))

    def accuracy(self, theta: Vector) -> Scalar:
        """Returns the share of scores that have their target's sign. A score of 0 counts half."""
        return jnp.mean((1 + jnp.sign(self._signed(self._scores(theta)))) / 2)

    def _signed(self, values: PerSample) -> PerSample:
        return values if self.targets is None else self.targets * values


def _loss(margin: Array) -> Array:
    return _log1p(jnp.exp(-jnp.abs(margin))) + jnp.maximum(-margin, 0)


def _log1p(x: Array) -> Array:
    """Returns log(1 + x) on [0, 1] by the series of 2 artanh, which vectorises unlike XLA's log."""
    z = x / (2 + x)
    terms = math.ceil(-math.log(jnp.finfo(x.dtype).eps, 9))  # z² is at most 1/9
    series = jnp.zeros_like(x)
    for k in reversed(range(terms)):
        series = series * z**2 + 1 / (2 * k + 1)
    return 2 * z * series


def logistic(X: PerNode, y: PerNode, l2: ArrayLike = 0.1, *, test: Test | None = None) -> Consensus:
    """Returns the problem of logistic regression.

    f_i(θ) = (n/m) Σ log(1 + exp(-y xᵀθ)) + l2 |θ|², summed over node i's share of all m samples.

    Args:
        X: Features of shape (n, samples, d), or a list of n arrays that may differ in length.
            SciPy's sparse matrices stay sparse where that is faster.
        y: Labels, -1 and 1 or 0 and 1, of shape (n, samples), or a list as for `X`.
        l2: The penalty at each node. The dual rules need it to be positive.
        test: Samples (X, y) on which the nodes' mean θ is tested at every record.
    """
    samples = node_samples(X, y, l2)
    return linear_problem(_logistic_loss, samples, test, curvature=1 / 4)


def _logistic_loss(samples: NodeSamples) -> Logistic:
    if is_concrete(samples.targets):
        labels = set(np.unique(samples.targets).tolist())
        if not (labels <= {-1, 1} or labels <= {0, 1}):
            softmax = ", or softmax" if len(labels) > 2 else ""
            hint = f"use the labels -1 and 1, or 0 and 1{softmax}"
            raise InputError(f"y holds {sorted(labels)[:5]}: {hint}")
    signs = namespace(samples).where(samples.targets > 0, 1, -1).astype(samples.targets.dtype)
    objectives = Logistic(samples.transposed(), signs, samples.weights, samples.l2)
    if samples.is_sparse:
        return objectives
    return objectives.replace(features=objectives.features * signs[:, None], targets=None)
