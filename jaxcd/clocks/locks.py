"""Workers that update pairs of shared blocks at once, simulated (Reddi et al., Section 6.2)."""

from typing import Any, Literal, NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxcd._arrays import Index, Number, Scalar, where
from jaxcd._pytree import static
from jaxcd._xla.indexing import row, set_row
from jaxcd._xla.loops import settled
from jaxcd.clocks.clock import Clock, StepContext, Times, checked_loss
from jaxcd.errors import InputError, require_choice, require_count, require_number
from jaxcd.graphs import Network
from jaxcd.protocol.abilities import Overlaps, has
from jaxcd.protocol.rule import Info, Overlap, Rule, Turn

# Slots for workers come in sixteens, so that a sweep over counts shares its compiled programs.
_SLOTS, _MOST_WORKERS = 16, 1024

Unseen = Bool[Array, "2 slots"]  # by the read of the master, and of the slave


class Returns(NamedTuple):
    """Under single locks, each worker's latest update, which comes back for its master.

    Attributes:
        asked: When the slave's increment landed, and the worker asked for the master again.
        landings: When it got that lock, and the master's increment landed.
    """

    masters: Int[Array, " slots"]
    asked: Float[Array, " slots"]
    landings: Float[Array, " slots"]

    def behind(self, node: Index, asked: Scalar, start: Scalar, end: Scalar) -> "Returns":
        """Make those who ask for the node later than this holder wait until it lets go.

        They are still busy, so nothing that was simulated has depended on their landing. One
        that landed before `start` already has another holder behind it, and keeps its place.
        """
        waits = (self.masters == node) & (asked < self.asked) & (start <= self.landings)
        return self._replace(
            landings=jnp.where(waits, jnp.maximum(end, self.landings), self.landings)
        )

    def unseen(self, node: Index, read: Scalar) -> Bool[Array, " slots"]:
        return jnp.where(self.masters == node, self.landings, self.asked) > read


class Workers(Clock):
    """`Times.free` holds the locks, and `Times.own` when each worker's latest update lands.

    Under single locks, `Times.own` is a `Returns`.
    """

    count: Int[Array, ""]
    duration: Number
    locking: str = static()
    slots: int = static()

    def adapt(self, rule: Rule, graph: Network) -> Rule:
        exclusive = self.locking == "double"
        adapted = has(rule, Overlaps) and rule.for_workers(self.slots, exclusive=exclusive)
        if not isinstance(adapted, Rule):
            raise InputError("clock=workers times only rule=pairwise: choose it, or clock=poisson")
        return adapted

    def init(self, graph: Network) -> Times:
        own: Any = jnp.where(jnp.arange(self.slots) < self.count, 0.0, jnp.inf).astype(float)
        if self.locking == "single":
            own = Returns(jnp.full(self.slots, -1, jnp.int32), own, own)
        return super().init(graph)._replace(own=own)

    def wake(self, times: Times, moment: StepContext, turn: Turn) -> tuple[Times, Turn]:
        """The first worker to be idle takes the step, so only the others' latest can overlap it."""
        single = self.locking == "single"
        landings = times.own.landings if single else times.own
        worker, now = jnp.argmin(landings).astype(jnp.int32), jnp.min(landings)
        ends = cast(Overlaps, moment.rule).next_link(moment.graph, moment.state, turn)[:2]
        swapped = moment.word % 2 == 1  # an edge's first end must not always be the master
        master, slave = where(swapped, ends[::-1], ends)
        book = self._book_in_turn if single else self._book_at_once
        times, unseen = book(times, worker, now, master, slave)
        return times, turn.replace(overlap=Overlap(worker, where(swapped, unseen[::-1], unseen)))

    def _book_at_once(
        self, times: Times, worker: Index, now: Scalar, master: Index, slave: Index
    ) -> tuple[Times, Unseen]:
        """Both locks or none, so that both increments land together."""
        half, free = self.duration / 2, times.free
        if self.locking == "double":
            first = jnp.maximum(now, jnp.maximum(row(free, master), row(free, slave)))
            second, landing = first, first + 2 * half
        else:
            first, second, landing = now, now + half, now + half + half
        landing, reads = settled((landing, jnp.stack([first, second])))
        if self.locking == "double":
            free = set_row(set_row(free, master, landing), slave, landing)
        elapsed, own = jnp.maximum(times.elapsed, landing), set_row(times.own, worker, landing)
        return Times(free, elapsed, own), times.own > reads[:, None]

    def _book_in_turn(
        self, times: Times, worker: Index, now: Scalar, master: Index, slave: Index
    ) -> tuple[Times, Unseen]:
        """The master's lock, the slave's, and the master's again for an instant."""
        half, returns = self.duration / 2, times.own
        first = jnp.maximum(now, row(times.free, master))
        second = jnp.maximum(first + half, row(times.free, slave))
        now, first, second = settled((now, first, second))
        between, end = first + half, second + half

        returns = returns.behind(master, now, first, between).behind(slave, between, second, end)
        unseen = jnp.stack([returns.unseen(master, first), returns.unseen(slave, second)])
        returns, unseen = settled((returns, unseen))
        returns = Returns(*map(set_row, returns, (worker,) * 3, (master, end, end)))
        free = set_row(set_row(times.free, master, between), slave, end)
        return Times(free, jnp.maximum(times.elapsed, end), returns), unseen

    def account(self, times: Times, moment: StepContext, turn: Turn, info: Info) -> Times:
        return times


def workers(
    count: int = 4,
    locking: Literal["double", "single", "none"] = "double",
    duration: Number = 1.0,
    *,
    loss: Number = 0.0,
) -> Clock:
    """P simulated workers run `rules.pairwise` on shared memory. No real thread is involved.

    A worker draws a pair, spends half of `duration` on one block (the master) and half on the
    other (the slave), and then both increments land. A read misses the updates that have not
    landed yet. Locks are granted in the order that pairs were drawn, and cost nothing to take.

    Args:
        count: P.
        locking: "double" holds both blocks throughout. "single" holds each block for its own half,
            and then queues for the master again to add its increment, which takes no time.
            "none" never waits.
        duration: How long an update takes if it does not wait.
        loss: The probability that an update is lost. It takes its time, and changes nothing.
    """
    require_count("count", count, most=_MOST_WORKERS)
    require_choice("locking", locking, ("double", "single", "none"))
    require_number("duration", duration, above=0)
    number: Any = np.asarray(count, np.int32)
    return Workers(checked_loss(loss), number, duration * 1.0, locking, count + -count % _SLOTS)
