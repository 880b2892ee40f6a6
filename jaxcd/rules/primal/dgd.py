"""Distributed gradient descent. With a constant step it stalls near the optimum."""

from jaxcd._arrays import Number
from jaxcd.problems.consensus.problem import PerNodeVectors
from jaxcd.protocol.net import Net
from jaxcd.protocol.rounds import Rounds
from jaxcd.protocol.rule import Rule, named
from jaxcd.rules.primal.schedules import Schedule, ScheduleLike, as_schedule
from jaxcd.rules.primal.sizing import Sized, checked_step


class Dgd(Sized, Rounds):
    tolerates = ("changes", "noise")
    schedule: Schedule

    def start(self, net: Net) -> PerNodeVectors:
        return net.first_theta

    def round(self, net: Net, state: PerNodeVectors) -> PerNodeVectors:
        step = self.schedule.at(net.number, net.dtype) * self.step_size(lambda: 1 / net.smoothness)
        return net.mix(state - step * net.gradients(state))


@named
def dgd(scale: Number = 1.0, *, step: Number | None = None, schedule: ScheduleLike = 0.75) -> Rule:
    """Distributed gradient descent, in rounds, with mixing weights W:

        θ_i ← Σ_j W_ij (θ_j - γ_k ∇f_j(θ_j)),    γ_k = scale · step · schedule(k).

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: By default 1/M.
        schedule: An exponent a, for 1/k^a with k = 1, 2, ...; or an Optax schedule, which counts
            from 0; or one written as text, such as "cosine_decay_schedule(1.0, 5000)".
    """
    return Dgd(*checked_step(scale, step), as_schedule(schedule))
