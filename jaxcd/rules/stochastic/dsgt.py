"""Gradient tracking with minibatch gradients."""

import jax.numpy as jnp

from jaxcd._arrays import Number, Scalar
from jaxcd.protocol import Estimator, Net, Pair, Rule, ScheduleLike, StepSize, named
from jaxcd.rules.gradient_method import GradientRounds, TrackingState


class Dsgt(GradientRounds):
    tolerates = ("changes",)

    def default_step(self, net: Net | Pair) -> Scalar:
        """Returns the default step of `gradient_tracking`."""
        return (1 + net.spectrum.mixing_lowest) ** 2 / 4 * (1 / net.batch_smoothness(self.batch))

    def start(self, net: Net) -> TrackingState:
        zeros = jnp.zeros_like(net.first_theta)
        return TrackingState(self.estimator.start_at(net, net.first_theta), zeros, zeros)

    def round(self, net: Net, state: TrackingState) -> TrackingState:
        step = self.step_at(net, jnp.maximum(net.number - 1, 0))
        theta, tracker = net.mix((state.theta - step * state.tracker, state.tracker))
        grad = self.estimator.gradients(net, theta)
        return TrackingState(theta, tracker + grad - state.grad, grad)


@named
def dsgt(
    scale: Number = 1.0,
    *,
    step: Number | None = None,
    schedule: ScheduleLike | None = None,
    batch: int | None = 16,
    estimator: str | None = None,
) -> Rule:
    """Distributed stochastic gradient tracking (Pu and Nedić). With g a minibatch gradient,

        θ ← W(θ - α_k y),    y ← Wy + g(θ) - the g before.

    Both y and g start at 0, so the first round draws the paper's first y.

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: The first step. By default (1 + λ_min(W))²/(4 M_b), which is a heuristic.
        schedule: As for `dsgd`.
        batch: As for `dsgd`.
        estimator: As for `dsgd`.
    """
    return Dsgt(StepSize.decaying(scale, step, schedule), Estimator.of_batch(batch, estimator))
