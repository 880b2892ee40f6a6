"""Decentralized SGD, and local SGD."""

from typing import Any

import jax.numpy as jnp
from jax import lax

from jaxcd._arrays import Index, Number, Scalar
from jaxcd._pytree import static
from jaxcd.errors import require_count
from jaxcd.protocol.net import Net, Pair
from jaxcd.protocol.rounds import Rounds
from jaxcd.protocol.rule import Rule, named
from jaxcd.rules.primal.schedules import ScheduleLike
from jaxcd.rules.stochastic.optimizers import as_optimizer, first_moments, updates
from jaxcd.rules.stochastic.sampled import Sampled, checked_sampling


class Dsgd(Sampled, Rounds):
    tolerates = ("changes", "noise")
    local_steps: int
    optimizer: Any = static()

    def safe_step(self, net: Net | Pair) -> Scalar:
        return super().safe_step(net) if self.optimizer is None else jnp.ones((), net.dtype)

    def start(self, net: Net) -> Any:
        theta = net.first_theta
        return theta, None if self.optimizer is None else first_moments(self.optimizer, theta)

    def round(self, net: Net, state: Any) -> Any:
        def descend(count: Index | int, state: Any) -> Any:
            theta, moments = state
            step = self.step_at(net, net.number * self.local_steps + count)
            slope = net.gradients(theta, batch=self.batch)
            if self.optimizer is None:
                return theta - step * slope, None
            move, moments = updates(self.optimizer, net, slope, moments, theta)
            return (theta + step * move).astype(theta.dtype), moments

        if self.local_steps == 1:
            theta, moments = descend(0, state)
        else:
            theta, moments = lax.fori_loop(0, self.local_steps, descend, state)
        return net.mix(theta), moments


@named
def dsgd(
    scale: Number = 1.0,
    *,
    step: Number | None = None,
    schedule: ScheduleLike | None = None,
    batch: int | None = 16,
    local_steps: int = 1,
    optimizer: Any = None,
) -> Rule:
    """Decentralized SGD (Lian et al.; Koloskova et al.). With g a minibatch gradient, a round is

        θ ← θ - α_k g(θ), `local_steps` times,    and then θ ← Wθ.

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: The first step α. By default 1/M_b, with M_b the smoothness of a batch.
        schedule: A factor on it at local step k, given as for `dgd`; 0 keeps the step constant.
            By default 1 / (√(1 + k/100) + αμk/2).
        batch: How many rows each node draws, with replacement. None takes exact gradients.
        local_steps: The gradient steps in a round.
        optimizer: Optax's, or one written as text, such as "adam(0.01)". Each node has its own,
            whose update takes the place of -g. The step is then by default 1, and constant.
    """
    require_count("local_steps", local_steps, most=10**4)
    if optimizer is not None:
        optimizer, schedule = as_optimizer(optimizer), 0.0 if schedule is None else schedule
    return Dsgd(*checked_sampling(scale, step, schedule, batch), local_steps, optimizer)
