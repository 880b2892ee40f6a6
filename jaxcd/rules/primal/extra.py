"""EXTRA, which reaches the optimum with a constant step."""

from typing import Any

import jax.numpy as jnp

from jaxcd._arrays import Number
from jaxcd.protocol.net import Net
from jaxcd.protocol.rounds import Rounds
from jaxcd.protocol.rule import Rule, named
from jaxcd.rules.primal.sizing import Sized, checked_step


class Extra(Sized, Rounds):
    def start(self, net: Net) -> Any:
        step = self.step_size(lambda: 0.9 * (1 + net.spectrum.mixing_lowest) / net.smoothness)
        theta = net.prox(net.first_theta, step)
        return theta, jnp.zeros_like(theta), step

    def round(self, net: Net, state: Any) -> Any:
        theta, correction, step = state
        excess = net.disagreement(theta)
        theta = net.prox(theta - excess - correction - step * net.gradients(theta), step)
        return theta, correction + excess / 2, step


@named
def extra(scale: Number = 1.0, *, step: Number | None = None) -> Rule:
    """EXTRA (Shi, Ling, Wu and Yin), or with a penalty g their PG-EXTRA. With mixing weights W,

        θ ← prox_{αg}(Wθ - α∇f(θ) - c),    c ← c + (θ - Wθ)/2,   both from the old θ.

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: α. By default 0.9 of the bound (1 + λ_min(W))/M.
    """
    return Extra(*checked_step(scale, step))
