"""Push-Sum, and with gradients subgradient-push."""

from typing import Any, Self

import jax.numpy as jnp

from jaxcd._arrays import Number
from jaxcd._pytree import static
from jaxcd.graphs import Graph, Network
from jaxcd.problems import Problem
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.protocol import incompatibilities
from jaxcd.protocol.knobs import Knobs
from jaxcd.protocol.net import Net
from jaxcd.protocol.rounds import Rounds
from jaxcd.protocol.rule import Rule, named
from jaxcd.rules.directed.base import Weighted
from jaxcd.rules.primal.schedules import Schedule, ScheduleLike, as_schedule
from jaxcd.rules.primal.sizing import Sized, checked_step, idle_in_averaging

_DECAY = 0.5


class PushSum(Weighted, Sized, Rounds):
    tolerates = ("changes",)
    schedule: Schedule
    averages: bool = static(default=False)

    def prepare(self, problem: Consensus, graph: Graph) -> Self:
        return Rounds.prepare(self.replace(averages=self._averages(problem)), problem, graph)

    def objection(self, problem: Problem, graph: Network) -> str | None:
        idle = idle_in_averaging(scale=(self.scale, 1), schedule=(self.schedule.exponent, _DECAY))
        return (self._averages(problem) and idle) or Rounds.objection(self, problem, graph)

    def knobs(self, problem: Problem) -> Knobs:
        return {} if self._averages(problem) else Sized.knobs(self, problem)

    def start(self, net: Net) -> Any:
        theta = net.first_argmins if self.averages else net.first_theta
        ones = jnp.ones((net.n, 1), net.dtype)
        return theta, theta, ones, ones

    def round(self, net: Net, state: Any) -> Any:
        _, mass, weight, least = state
        mass, weight = net.push((mass, weight))
        theta = mass / weight
        if not self.averages:
            step = self.step_size(lambda: 1 / net.smoothness)
            mass -= self.schedule.at(net.number, net.dtype) * step * net.gradients(theta)
        return theta, mass, weight, jnp.minimum(least, weight)

    def _averages(self, problem: Problem) -> bool:
        return self.size is None and not incompatibilities.not_averaging(problem)


@named
def push_sum(
    scale: Number = 1.0, *, step: Number | None = None, schedule: ScheduleLike = _DECAY
) -> Rule:
    """Subgradient-push (Nedić and Olshevsky). With C the weights of `net.push`, from w = 1,

        v ← Cu,    w ← Cw,    θ ← v/w,    u ← v - γ_k ∇f(θ),    γ_k = scale · step · schedule(k).

    On `problems.averaging`, unless a step is given, it is Push-Sum (Kempe, Dobra and Gehrke): u
    starts at the nodes' values, and γ_k = 0. Sends a vector and a number along each arc.

    Args:
        scale: A factor on the step.
        step: By default 1/M.
        schedule: As for `dgd`.
    """
    return PushSum(*checked_step(scale, step), as_schedule(schedule))
