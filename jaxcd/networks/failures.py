"""Links and nodes that fail at random, and return."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxcd._arrays import Flag, Index, Number, is_concrete
from jaxcd._random import random_fraction
from jaxcd.errors import require_count, require_number
from jaxcd.graphs import Graph, Link
from jaxcd.networks.model import NetworkModel, Seed, common, fixed, words_of
from jaxcd.networks.weights import Weights

# No step has this number.
_PHASE = np.uint32(2**32 - 1)


class _Failures(NetworkModel):
    changes = True
    down: Number
    burst: Any

    def _holds(self, seed: Seed, step: Index, part: Index) -> tuple[Flag, Flag]:
        """Two independent coins, which are tossed anew every `burst` steps."""
        spell = jnp.asarray(step).astype(jnp.uint32)
        if (
            self.burst is not None
        ):  # each part has a phase of its own, so they do not all turn at once
            burst = jnp.asarray(self.burst, jnp.uint32)
            spell = lax.div(spell + lax.rem(words_of(seed, part, _PHASE)[0], burst), burst)
        draws = random_fraction(words_of(seed, part, spell), jnp.float32)
        down = jnp.asarray(self.down, jnp.float32)
        return draws[0] >= down, draws[1] >= down


class FailingLinks(_Failures):
    def up(self, graph: Graph, seed: Seed, step: Index, link: Link) -> tuple[Flag, Flag]:
        forth, back = self._holds(seed, step, link.edge)
        return forth, forth if graph.arcs is None else back


class FailingNodes(_Failures):
    def up(self, graph: Graph, seed: Seed, step: Index, link: Link) -> tuple[Flag, Flag]:
        both = self._holds(seed, step, link.node)[0] & self._holds(seed, step, link.partner)[0]
        return both, both


def links(
    down: Number = 0.3,
    burst: int = 1,
    *,
    noise: Number = 0.0,
    weights: Weights | None = None,
    force: bool = False,
) -> NetworkModel:
    """Each edge, or each arc if it is directed, fails by itself. `fixed` has the other arguments.

    Args:
        down: The probability that it is down in a step.
        burst: For how many steps it keeps its state before that is drawn again.
    """
    return _failing(FailingLinks, down, burst, noise=noise, weights=weights, force=force)


def nodes(
    down: Number = 0.1,
    burst: int = 1,
    *,
    noise: Number = 0.0,
    weights: Weights | None = None,
    force: bool = False,
) -> NetworkModel:
    """Each node drops out as a link does in `links`. It keeps its state, and its links are down."""
    return _failing(FailingNodes, down, burst, noise=noise, weights=weights, force=force)


def _failing(kind: type[_Failures], down: Number, burst: int, **rest: Any) -> NetworkModel:
    require_number("down", down, least=0, below=1)
    require_count("burst", burst)
    if is_concrete(down) and down == 0:
        return fixed(**rest)
    return kind(down * 1.0, None if burst == 1 else np.int32(burst), **common(**rest))
