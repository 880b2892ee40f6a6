"""Push-Pull: nodes pull θ, and push their estimates of the gradient."""

from jaxcd._arrays import Number
from jaxcd.protocol import Estimator, Net, Rule, named
from jaxcd.rules.directed.push_diging import DirectedTracking, HeuristicStepSize
from jaxcd.rules.gradient_method import TrackingState


class PushPull(DirectedTracking):
    def start(self, net: Net) -> TrackingState:
        grad = self.estimator.first_gradients(net, net.first_theta)
        return TrackingState(net.first_theta, grad, grad)

    def round(self, net: Net, state: TrackingState) -> TrackingState:
        theta, tracker, old_grad = state
        theta, tracker = net.pull_push(theta - self.initial_step(net) * tracker, tracker)
        grad = self.estimator.gradients(net, theta)
        return TrackingState(theta, tracker + grad - old_grad, grad)


@named
def push_pull(
    scale: Number = 1.0, *, step: Number | None = None, estimator: str | None = None
) -> Rule:
    """Push-Pull (Pu, Shi, Xu and Nedić). With R and C the weights of `net.pull` and `net.push`,

        θ ← R(θ - αy),    y ← Cy + ∇f(θ) - ∇f(the θ before).

    Sends two vectors along each arc. The arguments are those of `push_diging`.
    """
    return PushPull(HeuristicStepSize.of(scale, step), Estimator.of(estimator))
