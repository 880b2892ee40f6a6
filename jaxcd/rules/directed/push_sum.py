"""Push-Sum, and with gradients subgradient-push."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxcd._arrays import Number, PerNodeVectors
from jaxcd.graphs import Graph, Network
from jaxcd.problems import Consensus, Problem
from jaxcd.protocol import Estimator, Net, Rule, Schedule, ScheduleLike, StepSize, named
from jaxcd.protocol.incompatibilities import not_averaging
from jaxcd.protocol.knobs import part
from jaxcd.rules.gradient_method import GradientRounds

_DECAY = 0.5


class PushSumState(NamedTuple):
    theta: PerNodeVectors
    mass: PerNodeVectors
    weight: Float[Array, "n 1"]
    least_weight: Float[Array, "n 1"]


class PushSum(GradientRounds):
    tolerates = ("changes",)
    step_size: StepSize = part(when=lambda rule, problem: not rule._only_averages(problem))
    averages: bool = False

    def prepare(self, problem: Consensus, graph: Graph) -> Self:
        ready = self.replace(averages=self._only_averages(problem))
        return GradientRounds.prepare(ready, problem, graph)

    def objection(self, problem: Problem, graph: Network) -> str | None:
        assert self.step_size.schedule is not None
        unused = self.unused_in_averaging(schedule=(self.step_size.schedule.exponent, _DECAY))
        return (self._only_averages(problem) and unused) or super().objection(problem, graph)

    def start(self, net: Net) -> PushSumState:
        theta = net.first_argmins if self.averages else net.first_theta
        theta = self.estimator.start_at(net, theta)
        ones = jnp.ones((net.n, 1), net.dtype)
        return PushSumState(theta, theta, ones, ones)

    def round(self, net: Net, state: PushSumState) -> PushSumState:
        mass, weight = net.push((state.mass, state.weight))
        theta = mass / weight
        if not self.averages:
            initial = self.initial_step(net)
            step = self.step_size.decay(net.number, net.dtype) * initial
            mass -= step * self.estimator.gradients(net, theta)
        return PushSumState(theta, mass, weight, jnp.minimum(state.least_weight, weight))

    def details(self, graph: Network, state: PyTree) -> dict[str, Array]:
        return {"least_push_weight": jnp.min(state.own.least_weight)}

    def _only_averages(self, problem: Problem) -> bool:
        return self.step_size.size is None and not not_averaging(problem)


@named
def push_sum(
    scale: Number = 1.0,
    *,
    step: Number | None = None,
    schedule: ScheduleLike = _DECAY,
    estimator: str | None = None,
) -> Rule:
    """Subgradient-push (Nedić and Olshevsky). With C the weights of `net.push`, from w = 1,

        v ← Cu,    w ← Cw,    θ ← v/w,    u ← v - γ_k ∇f(θ),    γ_k = scale · step · schedule(k).

    On `problems.averaging`, unless a step is given, it is Push-Sum (Kempe, Dobra and Gehrke): u
    starts at the nodes' values, and γ_k = 0. Sends a vector and a number along each arc.

    Args:
        scale: A factor on the step.
        step: The first step. By default 1/M.
        schedule: As for `dgd`.
        estimator: As for `dgd`.
    """
    return PushSum(StepSize.of(scale, step, Schedule.of(schedule)), Estimator.of(estimator))
