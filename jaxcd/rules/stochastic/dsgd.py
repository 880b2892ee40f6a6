"""Decentralized SGD, and local SGD."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxcd._arrays import Index, Number, PerNodeVectors, Scalar
from jaxcd._pytree import static
from jaxcd.errors import require_count
from jaxcd.protocol import Estimator, Net, Pair, Rule, ScheduleLike, StepSize, named
from jaxcd.rules.gradient_method import GradientRounds
from jaxcd.rules.stochastic import optimizers


class DsgdState(NamedTuple):
    theta: PerNodeVectors
    optimizer_state: list[Array]


class Dsgd(GradientRounds):
    tolerates = ("changes", "noise")
    local_steps: int = 1
    optimizer: optimizers.Optimizer | None = static(default=None)

    def default_step(self, net: Net | Pair) -> Scalar:
        return super().default_step(net) if self.optimizer is None else jnp.ones((), net.dtype)

    def start(self, net: Net) -> DsgdState:
        theta, optimizer = self.estimator.start_at(net, net.first_theta), self.optimizer
        return DsgdState(theta, [] if optimizer is None else optimizers.init(optimizer, theta))

    def round(self, net: Net, state: DsgdState) -> DsgdState:
        def descend(count: Index | int, state: DsgdState) -> DsgdState:
            theta, arrays = state
            step = self.step_at(net, net.number * self.local_steps + count)
            grad = self.estimator.gradients(net, theta)
            if self.optimizer is None:
                return DsgdState(theta - step * grad, arrays)
            update, arrays = optimizers.update(self.optimizer, net, grad, arrays, theta)
            return DsgdState((theta + step * update).astype(theta.dtype), arrays)

        steps = self.local_steps
        state = descend(0, state) if steps == 1 else lax.fori_loop(0, steps, descend, state)
        return state._replace(theta=net.mix(state.theta))


@named
def dsgd(
    scale: Number = 1.0,
    *,
    step: Number | None = None,
    schedule: ScheduleLike | None = None,
    batch: int | None = 16,
    estimator: str | None = None,
    local_steps: int = 1,
    optimizer: optimizers.Optimizer | str | None = None,
) -> Rule:
    """Decentralized SGD (Lian et al.; Koloskova et al.). With g a minibatch gradient, a round is

        θ ← θ - α_k g(θ), `local_steps` times,    and then θ ← Wθ.

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: The first step α. By default 1/M_b, with M_b the smoothness of a batch.
        schedule: A factor on α at local step k, given as for `dgd`; 0 keeps the step constant.
            By default 1 / (√(1 + k/100) + αμk/2).
        batch: How many samples each node draws, with replacement. None takes exact gradients.
        estimator: "full", "minibatch(b)" or "saga(b)", for a batch of b samples. It takes the
            place of `batch`, so give only one of the two.
        local_steps: The number of gradient steps in a round.
        optimizer: An Optax optimizer, or one written as text, such as "adam(0.01)". Each node has
            its own, whose update replaces -g. The step is then by default 1, and constant.
    """
    require_count("local_steps", local_steps, most=10**4)
    if optimizer is not None:
        optimizer, schedule = optimizers.checked(optimizer), 0.0 if schedule is None else schedule
    step_size = StepSize.decaying(scale, step, schedule)
    return Dsgd(step_size, Estimator.of_batch(batch, estimator), local_steps, optimizer)
