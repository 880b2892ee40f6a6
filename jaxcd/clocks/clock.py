"""The interface of a clock, and the scheduling of exchanges that the clocks share."""

import abc
from typing import Generic, NamedTuple, TypeVar, cast

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Index, Number, Scalar, is_concrete
from jaxcd._pytree import Pytree
from jaxcd._random import RandomBits
from jaxcd._xla.indexing import row
from jaxcd._xla.loops import settled
from jaxcd.errors import require_number
from jaxcd.graphs import Network
from jaxcd.graphs.network import set_ends
from jaxcd.rules import Info, Reach, Rule, Turn

ClockState = TypeVar("ClockState")


class Times(NamedTuple, Generic[ClockState]):
    """The simulated time of a run, in JAX's widest float whatever the problem's precision.

    Attributes:
        free: When each node is next free.
        elapsed: When the last exchange ends.
        own: Any further state that the clock keeps between steps.
    """

    free: Float[Array, " n"]
    elapsed: Scalar
    own: ClockState


class ClockContext(NamedTuple):
    """What a clock may read before a step.

    Attributes:
        state: The rule's state before the step.
        word: Random bits that only the clock uses.
        replayed: Whether the caller gave the sequence of actors, which the clock must then keep.
    """

    rule: Rule
    graph: Network
    state: object
    word: RandomBits
    replayed: bool

    def seed(self, turn: Turn) -> Array:
        """Returns the seed of any further bits that the clock draws in this step."""
        return jnp.stack([cast(Array, turn.seed)[0], self.word])


class Clock(Pytree, abc.ABC):
    """A model of time. `loss` is the probability that an exchange is lost, or None if none is."""

    loss: Number | None

    def adapt(self, rule: Rule, graph: Network) -> Rule:
        """Returns the rule to run, or refuses a rule or a graph that the clock cannot time."""
        return rule

    def init(self, graph: Network) -> Times:
        """Returns the times before the first step."""
        return Times(jnp.zeros(graph.n), jnp.zeros(()), None)

    def wake(self, times: Times, moment: ClockContext, turn: Turn) -> tuple[Times, Turn]:
        """Advances to the next step. Returns the times, and the turn with its actor decided."""
        return times, turn

    @abc.abstractmethod
    def account(self, times: Times, moment: ClockContext, turn: Turn, info: Info) -> Times:
        """Returns the times after the exchange that the step made."""


def checked_loss(loss: Number) -> Number | None:
    """Checks a probability of loss. Returns None for 0, so that the run draws no losses."""
    require_number("loss", loss, least=0, most=1)
    return None if is_concrete(loss) and loss == 0 else loss * 1.0


def schedule_exchange(
    times: Times, graph: Network, info: Info, earliest: ArrayLike, duration: ArrayLike
) -> Times:
    """Starts an exchange once all its nodes are free, and blocks them until it ends."""
    if info.reach is Reach.ALL:
        return times._replace(elapsed=jnp.maximum(earliest, times.elapsed) + duration)
    node, partner, _ = info.link
    start = jnp.maximum(earliest, jnp.maximum(row(times.free, node), row(times.free, partner)))

    def neighbour(slot: Index) -> Index:
        return graph.link(node, slot).partner

    def free_at(slot: Index) -> Scalar:
        return row(times.free, neighbour(slot))

    if info.reach is Reach.NEIGHBOURHOOD:
        start = graph.slot_range(node).max(free_at, start)
    end = settled(start + duration)
    free = set_ends(times.free, info.link, end, end)
    if info.reach is Reach.NEIGHBOURHOOD:
        free = graph.slot_range(node).fill(neighbour, free, end)
    return times._replace(free=free, elapsed=jnp.maximum(times.elapsed, end))
