"""Several rounds of gossip that act as one on a well-connected graph."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import ArrayLike

from jaxcd._arrays import Index, PerNodeVectors, Scalar, namespace

Gossip = Callable[[PerNodeVectors], PerNodeVectors]
_Carry = tuple[Scalar, PerNodeVectors, PerNodeVectors]


class ChebyshevGossip(NamedTuple):
    """P(W) = I - T_K((I - W/centre)/radius) / T_K(1/radius), with T_K Chebyshev's polynomial.

    The gossip matrix W has its non-zero eigenvalues within centre · (1 ± radius). Of all that K
    rounds of gossip can do, P brings them nearest to 1.
    """

    rounds: Index
    centre: Scalar
    radius: Scalar

    @classmethod
    def between(
        cls, lowest: Scalar, highest: Scalar, rounds: ArrayLike | None = None
    ) -> tuple[Self, Scalar]:
        """Returns the polynomial, and the q that keeps its eigenvalues within (1 ± q)²/(1 + q²).

        By default it takes ⌊√χ⌋ rounds, where χ = highest / lowest.
        """
        xp = namespace(lowest, highest, rounds)
        root = xp.sqrt(xp.minimum(1, lowest / highest))
        rounds, total = xp.floor(1 / root + 1e-9) if rounds is None else rounds, highest + lowest
        polynomial = cls(xp.asarray(rounds).astype("int32"), total / 2, (highest - lowest) / total)
        return polynomial, ((1 - root) / (1 + root)) ** rounds

    def apply(self, gossip: Gossip, values: PerNodeVectors, once: bool = False) -> PerNodeVectors:
        """Returns P(W) times the values, where `gossip` multiplies by W.

        The recurrence holds only ratios of successive T_k(1/radius), which cannot overflow.
        With `once`, K is known to be 1, and there is no loop for a GPU to wait at.
        """

        def one_round(_: Index, carry: _Carry) -> _Carry:
            weight, previous, current = carry
            weight = 1 / (1 - weight * self.radius**2 / 4)
            mixed = current + gossip(values - current) / self.centre
            return weight, current, previous + weight * (mixed - previous)

        first = gossip(values) / self.centre
        if once:
            return first
        start = jnp.full_like(self.radius, 2), jnp.zeros_like(values), first
        return lax.fori_loop(1, self.rounds, one_round, start)[2]
