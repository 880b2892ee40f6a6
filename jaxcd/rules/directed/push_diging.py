"""Push-DIGing: gradient tracking with Push-Sum in place of symmetric weights."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxcd._arrays import Number, PerNodeVectors, Scalar
from jaxcd.graphs import Network
from jaxcd.protocol import Estimator, Net, Pair, Rule, StepSize, named
from jaxcd.protocol.knobs import knob
from jaxcd.rules.gradient_method import GradientRounds


class HeuristicStepSize(StepSize):
    """A step whose default is no bound, so that a search must be able to go far below it."""

    scale: Number = knob(1.0, 1e-3, 1e4, when=lambda step, _: step.size is None)


class DirectedTracking(GradientRounds):
    """What the rules that track the gradient over a directed graph share."""

    tolerates = ("changes",)

    def default_step(self, net: Net | Pair) -> Scalar:
        """Uses the power 3/2, at which the largest stable step shrinks on a directed ring."""
        return (1 - net.spectrum.mixing_second) ** 1.5 / (4 * net.batch_smoothness(self.batch))


class PushDigingState(NamedTuple):
    theta: PerNodeVectors
    weight: Float[Array, "n 1"]
    tracker: PerNodeVectors
    grad: PerNodeVectors
    least_weight: Float[Array, "n 1"]


class PushDiging(DirectedTracking):
    def start(self, net: Net) -> PushDigingState:
        theta, ones = net.first_theta, jnp.ones((net.n, 1), net.dtype)
        grad = self.estimator.first_gradients(net, theta)
        return PushDigingState(theta, ones, grad, grad, ones)

    def round(self, net: Net, state: PushDigingState) -> PushDigingState:
        theta, weight, tracker, old_grad, least = state
        mass = weight * theta - self.initial_step(net) * tracker
        mass, weight, tracker = net.push((mass, weight, tracker))
        theta = mass / weight
        grad = self.estimator.gradients(net, theta)
        tracker = tracker + grad - old_grad
        return PushDigingState(theta, weight, tracker, grad, jnp.minimum(least, weight))

    def details(self, graph: Network, state: PyTree) -> dict[str, Array]:
        return {"least_push_weight": jnp.min(state.own.least_weight)}


@named
def push_diging(
    scale: Number = 1.0, *, step: Number | None = None, estimator: str | None = None
) -> Rule:
    """Push-DIGing (Nedić, Olshevsky and Shi). With C the weights of `net.push`, from w = 1,

        u ← C(u - αy),    w ← Cw,    θ ← u/w,    y ← Cy + ∇f(θ) - ∇f(the θ before).

    Sends two vectors and a number along each arc. A node's true step is α/w_i, so it can diverge
    where failing arcs starve a node of weight. `details` has the least w_i of the run.

    Args:
        scale: A factor on the step.
        step: α. By default (1 - λ_2(W))^1.5/(4M), with W of the graph without its directions.
            That is a heuristic, so tune it.
        estimator: How a node estimates its gradient: "full", which is the default, "minibatch(b)"
            or "saga(b)", for a batch of b samples. The default step suits the estimator.
    """
    return PushDiging(HeuristicStepSize.of(scale, step), Estimator.of(estimator))
