"""Gradient tracking: every node steps along its estimate of the mean gradient."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxcd._arrays import Number, PerNodeVectors, Scalar
from jaxcd.protocol import Estimator, Net, Pair, Rule, StepSize, named
from jaxcd.rules.gradient_method import GradientRounds


class DigingState(NamedTuple):
    theta: PerNodeVectors
    tracker: PerNodeVectors
    grad: PerNodeVectors
    step: Scalar


class GradientTracking(GradientRounds):
    tolerates = ("changes",)

    def default_step(self, net: Net | Pair) -> Scalar:
        """Uses M_b for SAGA too, since this step already leaves the margin that SAGA needs."""
        return (1 + net.spectrum.mixing_lowest) ** 2 / (4 * net.batch_smoothness(self.batch))

    def start(self, net: Net) -> DigingState:
        step, zeros = self.initial_step(net), jnp.zeros_like(net.first_theta)
        theta = self.estimator.start_at(net, net.first_theta)
        return DigingState(theta, zeros, zeros, step)

    def round(self, net: Net, state: DigingState) -> DigingState:
        grad = self.estimator.gradients(net, state.theta)
        theta, tracker = net.mix((state.theta, state.tracker))
        tracker += grad - state.grad
        return DigingState(theta - state.step * tracker, tracker, grad, state.step)


@named
def gradient_tracking(
    scale: Number = 1.0, *, step: Number | None = None, estimator: str | None = None
) -> Rule:
    """Gradient tracking (DIGing), in rounds that send θ and y. With mixing weights W,

        y ← Wy + ∇f(θ) - ∇f(the θ before),    θ ← Wθ - αy.

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: α. By default (1 + λ_min(W))²/(4M): half the step up to which it is stable on every
            quadratic. For other functions that is a heuristic.
        estimator: How a node estimates its gradient: "full", which is the default, "minibatch(b)"
            or "saga(b)", for a batch of b samples. The default step suits the estimator.
    """
    return GradientTracking(StepSize.of(scale, step), Estimator.of(estimator))
