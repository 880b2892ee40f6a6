"""Distributed gradient descent. With a constant step it stalls near the optimum."""

from jaxcd._arrays import Number, PerNodeVectors
from jaxcd.protocol import Estimator, Net, Rule, Schedule, ScheduleLike, StepSize, named
from jaxcd.rules.gradient_method import GradientRounds


class Dgd(GradientRounds):
    tolerates = ("changes", "noise")

    def start(self, net: Net) -> PerNodeVectors:
        return self.estimator.start_at(net, net.first_theta)

    def round(self, net: Net, state: PerNodeVectors) -> PerNodeVectors:
        step = self.step_size.decay(net.number, net.dtype) * self.initial_step(net)
        return net.mix(state - step * self.estimator.gradients(net, state))


@named
def dgd(
    scale: Number = 1.0,
    *,
    step: Number | None = None,
    schedule: ScheduleLike = 0.75,
    estimator: str | None = None,
) -> Rule:
    """Distributed gradient descent, in rounds, with mixing weights W:

        θ_i ← Σ_j W_ij (θ_j - γ_k ∇f_j(θ_j)),    γ_k = scale · step · schedule(k).

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: The first step. By default 1/M.
        schedule: An exponent a, for 1/k^a with k = 1, 2, ...; or an Optax schedule, which counts
            from 0; or one written as text, such as "cosine_decay_schedule(1.0, 5000)".
        estimator: How a node estimates its gradient: "full", which is the default, "minibatch(b)"
            or "saga(b)", for a batch of b samples. The default step suits the estimator.
    """
    return Dgd(StepSize.of(scale, step, Schedule.of(schedule)), Estimator.of(estimator))
