"""NIDS, whose step does not depend on the network."""

from typing import Any

import jax.numpy as jnp

from jaxcd._arrays import Number
from jaxcd.protocol.net import Net
from jaxcd.protocol.rounds import Rounds
from jaxcd.protocol.rule import Rule, named
from jaxcd.rules.primal.sizing import Sized, checked_step


class Nids(Sized, Rounds):
    def start(self, net: Net) -> Any:
        step = self.step_size(lambda: 1 / net.smoothness)
        theta = net.prox(net.first_theta, step)
        return theta, net.first_theta, jnp.zeros_like(theta), step

    def round(self, net: Net, state: Any) -> Any:
        theta, centre, correction, step = state
        half = theta - step * net.gradients(theta)
        correction += net.disagreement(half - correction + theta - centre) / 2
        centre = half - correction
        return net.prox(centre, step), centre, correction, step


@named
def nids(scale: Number = 1.0, *, step: Number | None = None) -> Rule:
    """NIDS (Li, Shi and Yan), in its primal-dual form. With a penalty g, and c from 0,

        v = θ - α∇f(θ),    c ← c + (I - W)(v - c + θ - z)/2,    z ← v - c,    θ ← prox_{αg}(z).

    The paper takes one plain gradient step before the first round, and this does not. Without a
    penalty it is thus exact diffusion (Yuan, Ying, Zhao and Sayed).

    Args:
        scale: A factor on the step, such as `jaxcd.tune` finds.
        step: α. By default 1/M, which is half the bound on every graph.
    """
    return Nids(*checked_step(scale, step))
