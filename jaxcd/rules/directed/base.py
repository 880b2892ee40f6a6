"""What the directed rules share: a default step, and the report of the least push weight."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxcd._arrays import Scalar
from jaxcd.graphs import Network
from jaxcd.problems import Problem
from jaxcd.protocol.knobs import Knob, Knobs
from jaxcd.protocol.net import Net
from jaxcd.rules.primal.sizing import Sized


class Tracking(Sized):
    """A rule that tracks the gradient over a directed graph."""

    def knobs(self, problem: Problem) -> Knobs:
        # The default is no bound, so a search must be able to go far below it.
        return {"scale": Knob(float(self.scale), 1e-3, 1e4)} if self.size is None else {}

    def tracking_step(self, net: Net) -> Scalar:
        """The power 3/2 is the one at which the stable step shrinks on a directed ring."""
        return self.step_size(
            lambda: (1 - net.spectrum.mixing_second) ** 1.5 / (4 * net.smoothness)
        )


class Weighted:
    """Its state's last entry holds the least push weight that each node has had."""

    def details(self, graph: Network, state: Any) -> dict[str, Array]:
        return {"least_push_weight": jnp.min(state.own[-1])}
