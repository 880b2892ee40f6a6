"""Momentum that acts on every node at every step, at the cost of the two nodes that talk.

Its strength follows from the largest smoothness constant, so it gains little if those are uneven.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcd._arrays import Index, Scalar, is_concrete
from jaxcd._pytree import Pytree
from jaxcd._xla.indexing import row
from jaxcd._xla.loops import settled
from jaxcd.errors import notify
from jaxcd.graphs import Link
from jaxcd.graphs.network import set_ends
from jaxcd.problems import Consensus

_WIDEST_SPREAD = 10_000


class Motion(NamedTuple):
    """A node's position, and how much further momentum would move it if it got no more pushes."""

    position: Float[Array, "*n d"]
    drift: Float[Array, "*n d"]

    def after(self, log_decay: Array) -> "Motion":
        """Moves on until exp(log_decay) of the drift is left. `expm1` keeps a slow decay exact."""
        covered = -jnp.expm1(log_decay) * self.drift
        return Motion(self.position + covered, self.drift - covered)


class Momentum(Pytree):
    """Lazy momentum: each step shrinks every drift by one factor, which is applied in closed form.

    Attributes:
        stored: Each node's motion as it was when last pushed.
        pushed_at: The value of `now` at that time.
        now: How many steps were taken. A lost exchange is not one.
        log_decay: The logarithm of the factor.
    """

    stored: Motion
    pushed_at: Int[Array, " n"]
    now: Index
    log_decay: Scalar

    @classmethod
    def at_rest(cls, position: Float[Array, "n d"], log_decay: ArrayLike) -> Self:
        motion = Motion(position, jnp.zeros_like(position))
        pushed_at = jnp.zeros(len(position), jnp.int32)
        return cls(motion, pushed_at, jnp.int32(0), jnp.asarray(log_decay, position.dtype))

    def positions(self) -> Float[Array, "n d"]:
        """Returns every node's present position."""
        return self.stored.after(self.log_decay * (self.now - self.pushed_at)[:, None]).position

    def at(self, node: Index) -> Motion:
        """Returns one node's present motion."""
        stored = Motion(*(row(part, node) for part in self.stored))
        return stored.after(self.log_decay * (self.now - row(self.pushed_at, node)))

    def advanced(self, when: bool | Array) -> Self:
        """Lets every node drift for one step."""
        return self.replace(now=self.now + jnp.int32(when))

    def pushed(self, link: Link, push: Motion) -> Self:
        """Adds `push` to the link's node, and takes it from the partner."""
        own, other = self.at(link.node), self.at(link.partner)
        own, other = Motion(*map(jnp.add, own, push)), Motion(*map(jnp.subtract, other, push))
        own, other, now = settled((own, other, self.now))
        stored = Motion(*map(set_ends, self.stored, (link, link), own, other))
        return self.replace(stored=stored, pushed_at=set_ends(self.pushed_at, link, now, now))


def warn_of_uneven_smoothness(problem: Consensus, rule: str, hint: str = "") -> None:
    """Warns if one M_i dwarfs many others. The text has no value of M, so a sweep says it once."""
    if not is_concrete(problem.smoothness):
        return
    smoothness = np.asarray(problem.smoothness)
    if smoothness.max() > _WIDEST_SPREAD * np.quantile(smoothness, 0.25):
        notify(
            f"{rule} is tuned to the stiffest node, whose curvature is over {_WIDEST_SPREAD:,} "
            "times that of many others, and gains little from its momentum: choose a milder "
            f"problem, such as least_squares{hint}"
        )
