"""What the engine asks of a clock, and the blocking of nodes that all clocks share."""

import abc
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, UInt32

from jaxcd._arrays import Index, Number, Scalar, is_concrete
from jaxcd._pytree import Pytree
from jaxcd._random import random_fraction
from jaxcd._xla.indexing import row
from jaxcd._xla.loops import fill_range, max_in_range, settled
from jaxcd.errors import require_number
from jaxcd.graphs import Network
from jaxcd.graphs.network import set_ends
from jaxcd.rules import Info, Reach, Rule, Turn

Word = UInt32[Array, ""]


class Times(NamedTuple):
    """When each node is next free, when the last exchange ends, and what else a clock keeps.

    Times have JAX's widest float, whatever the problem's.
    """

    free: Float[Array, " n"]
    elapsed: Scalar
    own: Any = None


class StepContext(NamedTuple):
    """What a clock may look at before a step. `word` is its own random word."""

    rule: Rule
    graph: Network
    state: Any
    word: Word
    replayed: bool


class Clock(Pytree, abc.ABC):
    """A model of time. `loss` is the probability that an exchange is lost, or None for never."""

    loss: Number | None

    def adapt(self, rule: Rule, graph: Network) -> Rule:
        """Refuse what the clock cannot time, and return the rule to run."""
        return rule

    def init(self, graph: Network) -> Times:
        return Times(jnp.zeros(graph.n), jnp.zeros(()))

    def wake(self, times: Times, moment: StepContext, turn: Turn) -> tuple[Times, Turn]:
        """Move on to the next step, and settle whose turn it is."""
        return times, turn

    @abc.abstractmethod
    def account(self, times: Times, moment: StepContext, turn: Turn, info: Info) -> Times:
        """Book the exchange that the step made."""


def checked_loss(loss: Number) -> Number | None:
    require_number("loss", loss, least=0, most=1)
    return None if is_concrete(loss) and loss == 0 else loss * 1.0


def exponential(words: UInt32[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Exponential numbers of mean 1."""
    return -jnp.log1p(-random_fraction(words, jnp.result_type(float)))


def book(
    times: Times, graph: Network, info: Info, earliest: ArrayLike, duration: ArrayLike
) -> Times:
    """Start an exchange once all its nodes are free, and block them until it ends."""
    if info.reach is Reach.ALL:
        return times._replace(elapsed=jnp.maximum(earliest, times.elapsed) + duration)
    node, partner, _ = info.link
    start = jnp.maximum(earliest, jnp.maximum(row(times.free, node), row(times.free, partner)))

    def neighbour(slot: Index) -> Index:
        return graph.link(node, slot).partner

    def free_at(slot: Index) -> Scalar:
        return row(times.free, neighbour(slot))

    if info.reach is Reach.NEIGHBOURHOOD:
        start = max_in_range(*graph.slots(node), graph.max_degree, free_at, start)
    end = settled(start + duration)
    free = set_ends(times.free, info.link, end, end)
    if info.reach is Reach.NEIGHBOURHOOD:
        free = fill_range(*graph.slots(node), graph.max_degree, neighbour, free, end)
    return times._replace(free=free, elapsed=jnp.maximum(times.elapsed, end))
