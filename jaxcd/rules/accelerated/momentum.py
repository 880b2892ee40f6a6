"""Momentum that acts on every node at every step, at the cost of the two nodes that talk."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcd._arrays import Index, Scalar
from jaxcd._pytree import Pytree
from jaxcd._xla.indexing import row
from jaxcd._xla.loops import settled
from jaxcd.graphs import Link
from jaxcd.graphs.network import set_ends


class Motion(NamedTuple):
    """Where a node is, and how much further it would coast if it were never pushed again."""

    position: Float[Array, "*n d"]
    coast: Float[Array, "*n d"]

    def after(self, log_decay: Array) -> "Motion":
        """Coast until exp(log_decay) of the way is left. `expm1` keeps a slow decay accurate."""
        covered = -jnp.expm1(log_decay) * self.coast
        return Motion(self.position + covered, self.coast - covered)


class Momentum(Pytree):
    """Each step shrinks every node's coast by one factor, so a node catches up in closed form.

    Attributes:
        stored: Each node's motion as it was when last pushed.
        stamps: The value of `now` at that time.
        now: How many steps were taken. A lost exchange is not one.
        log_decay: The logarithm of the factor.
    """

    stored: Motion
    stamps: Int[Array, " n"]
    now: Index
    log_decay: Scalar

    @classmethod
    def at_rest(cls, position: Float[Array, "n d"], log_decay: ArrayLike) -> Self:
        motion = Motion(position, jnp.zeros_like(position))
        stamps = jnp.zeros(len(position), jnp.int32)
        return cls(motion, stamps, jnp.int32(0), jnp.asarray(log_decay, position.dtype))

    def positions(self) -> Float[Array, "n d"]:
        """Where every node is now."""
        return self.stored.after(self.log_decay * (self.now - self.stamps)[:, None]).position

    def at(self, node: Index) -> Motion:
        """One node's motion now."""
        stored = Motion(*(row(part, node) for part in self.stored))
        return stored.after(self.log_decay * (self.now - row(self.stamps, node)))

    def ticked(self, when: bool | Array) -> Self:
        """Let every node coast for one step."""
        return self.replace(now=self.now + jnp.int32(when))

    def pushed(self, link: Link, push: Motion) -> Self:
        """Add `push` to the link's node, and take it from the partner."""
        own, other = self.at(link.node), self.at(link.partner)
        own = Motion(own.position + push.position, own.coast + push.coast)
        other = Motion(other.position - push.position, other.coast - push.coast)
        own, other, now = settled((own, other, self.now))
        stored = Motion(*map(set_ends, self.stored, (link, link), own, other))
        return self.replace(stored=stored, stamps=set_ends(self.stamps, link, now, now))
