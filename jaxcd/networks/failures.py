"""Networks whose links or nodes fail at random, and recover."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import ArrayLike

from jaxcd._arrays import Flag, Index, Number, is_concrete
from jaxcd._random import random_fraction
from jaxcd.errors import require_count, require_number
from jaxcd.graphs import Graph, Link
from jaxcd.networks.model import NetworkModel, Seed, Weights, configured, network_bits

# The counter from which phases are drawn. No step has this number.
_PHASE = np.uint32(2**32 - 1)


class _RandomFailures(NetworkModel):
    changes = True
    down: Number
    burst: ArrayLike | None

    def _draw_up(self, seed: Seed, step: Index, part: Index) -> tuple[Flag, Flag]:
        """Draws two independent flags for an edge or a node, anew every `burst` steps."""
        period = jnp.asarray(step).astype(jnp.uint32)
        if self.burst is not None:
            # Each edge or node has its own phase, so that they do not all change at once.
            burst = jnp.asarray(self.burst, jnp.uint32)
            period = lax.div(period + lax.rem(network_bits(seed, part, _PHASE)[0], burst), burst)
        draws = random_fraction(network_bits(seed, part, period), jnp.float32)
        down = jnp.asarray(self.down, jnp.float32)
        return draws[0] >= down, draws[1] >= down


class FailingLinks(_RandomFailures):
    def up(self, graph: Graph, seed: Seed, step: Index, link: Link) -> tuple[Flag, Flag]:
        forth, back = self._draw_up(seed, step, link.edge)
        return forth, forth if graph.arcs is None else back


class FailingNodes(_RandomFailures):
    def up(self, graph: Graph, seed: Seed, step: Index, link: Link) -> tuple[Flag, Flag]:
        both = self._draw_up(seed, step, link.node)[0] & self._draw_up(seed, step, link.partner)[0]
        return both, both


def links(
    down: Number = 0.3,
    burst: int = 1,
    *,
    noise: Number = 0.0,
    weights: Weights | None = None,
    force: bool = False,
) -> NetworkModel:
    """Returns a network in which each edge, or each arc of a directed graph, fails independently.

    `fixed` describes the other arguments.

    Args:
        down: The probability that a link is down in a step.
        burst: For how many steps a link keeps its state before that is drawn again.
    """
    return configured(_failing(FailingLinks, down, burst), noise, weights, force)


def nodes(
    down: Number = 0.1,
    burst: int = 1,
    *,
    noise: Number = 0.0,
    weights: Weights | None = None,
    force: bool = False,
) -> NetworkModel:
    """Returns a network in which each node drops out, as a link does in `links`.

    A node that is out keeps its state, and all its links are down.
    """
    return configured(_failing(FailingNodes, down, burst), noise, weights, force)


def _failing(kind: type[_RandomFailures], down: Number, burst: int) -> NetworkModel:
    """Checks the arguments of a failure model, and builds it."""
    require_number("down", down, least=0, below=1)
    require_count("burst", burst)
    if is_concrete(down) and down == 0:
        return NetworkModel()
    return kind(down * 1.0, None if burst == 1 else np.int32(burst))
