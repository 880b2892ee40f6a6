"""Gradient tracking with SAGA's estimate, whose noise vanishes at the optimum."""

from jaxcd._arrays import Number
from jaxcd.protocol import Net, Rule, ScheduleLike, StepSize, named
from jaxcd.protocol.estimators import Saga
from jaxcd.rules.gradient_method import TrackingState
from jaxcd.rules.stochastic.dsgt import Dsgt


class GtSaga(Dsgt):
    """Shares the default step of `Dsgt`, but mixes θ before it steps."""

    def start(self, net: Net) -> TrackingState:
        grad = self.estimator.first_gradients(net, net.first_theta)
        return TrackingState(net.first_theta, grad, grad)

    def round(self, net: Net, state: TrackingState) -> TrackingState:
        theta, tracker = net.mix((state.theta, state.tracker))
        theta -= self.step_at(net, net.number) * state.tracker
        grad = self.estimator.gradients(net, theta)
        return TrackingState(theta, tracker + grad - state.grad, grad)


@named
def gt_saga(
    scale: Number = 1.0,
    *,
    step: Number | None = None,
    schedule: ScheduleLike | None = 0.0,
    batch: int | None = 16,
    estimator: str | None = None,
) -> Rule:
    """GT-SAGA (Xin, Khan and Kar). With g SAGA's estimate, from a table that one pass fills,

        θ ← Wθ - αy,    y ← Wy + g(θ) - the g before.

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: α. By default as for `dsgt`.
        schedule: As for `dsgd`. A constant step reaches the optimum.
        batch: As for `dsgd`.
        estimator: As for `dsgd`.
    """
    return GtSaga(StepSize.decaying(scale, step, schedule), Saga.of_batch(batch, estimator))
