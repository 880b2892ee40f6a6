"""Simulated workers that update pairs of shared blocks at once (Reddi et al., Section 6.2)."""

from typing import Literal, NamedTuple, Self, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxcd._arrays import Index, Number, Scalar, where
from jaxcd._pytree import static
from jaxcd._xla.indexing import row, set_row
from jaxcd._xla.loops import settled
from jaxcd.clocks.clock import Clock, ClockContext, Times, checked_loss
from jaxcd.errors import InputError, require_choice, require_count, require_number
from jaxcd.graphs import Network
from jaxcd.protocol.abilities import Overlaps, has
from jaxcd.protocol.rule import Info, Overlap, Rule, Turn

# The number of workers is padded to a multiple of this, so that counts share compiled programs.
_SLOTS, _MAX_WORKERS = 16, 1024

# Which workers' latest updates the read of the master missed, and which the read of the slave did.
Unseen = Bool[Array, "2 slots"]


class PendingUpdates(NamedTuple):
    """Each worker's latest update under single locks, which must lock its master a second time.

    Attributes:
        masters: The master block of each update.
        requested: When the slave's increment landed, and the worker asked for the master again.
        landings: When the worker got that lock, and the master's increment landed.
    """

    masters: Int[Array, " slots"]
    requested: Float[Array, " slots"]
    landings: Float[Array, " slots"]

    def delayed_by(self, node: Index, requested: Scalar, start: Scalar, end: Scalar) -> Self:
        """Delays the updates that request `node` after a worker that holds it until `end`.

        Their workers are still busy, so nothing simulated so far depends on when they land. An
        update that landed before `start` already has another worker queued behind it, and keeps its
        place.
        """
        waits = (self.masters == node) & (requested < self.requested) & (start <= self.landings)
        landings = jnp.where(waits, jnp.maximum(end, self.landings), self.landings)
        return self._replace(landings=landings)

    def unseen(self, node: Index, read: Scalar) -> Bool[Array, " slots"]:
        """Returns which updates had not yet landed on `node` at the time of a read."""
        return jnp.where(self.masters == node, self.landings, self.requested) > read


class Workers(Clock):
    """The clock that `workers` returns.

    `Times.free` holds when each block's lock is released. `Times.own` holds when each worker's
    latest update lands, or under single locks a `PendingUpdates`.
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
        idle = jnp.where(jnp.arange(self.slots) < self.count, 0.0, jnp.inf).astype(float)
        pending = PendingUpdates(jnp.full(self.slots, -1, jnp.int32), idle, idle)
        return super().init(graph)._replace(own=pending if self.locking == "single" else idle)

    def wake(self, times: Times, moment: ClockContext, turn: Turn) -> tuple[Times, Turn]:
        """Gives the step to the first idle worker. Only the others' latest updates overlap it."""
        single = self.locking == "single"
        landings = times.own.landings if single else times.own
        worker, now = jnp.argmin(landings).astype(jnp.int32), jnp.min(landings)
        ends = cast(Overlaps, moment.rule).next_link(moment.graph, moment.state, turn)[:2]
        swapped = moment.word % 2 == 1  # an edge's first end must not always be the master
        master, slave = where(swapped, ends[::-1], ends)
        schedule = self._schedule_single_locks if single else self._schedule_pair
        times, unseen = schedule(times, worker, now, master, slave)
        return times, turn.replace(overlap=Overlap(worker, where(swapped, unseen[::-1], unseen)))

    def _schedule_pair(
        self, times: Times, worker: Index, now: Scalar, master: Index, slave: Index
    ) -> tuple[Times, Unseen]:
        """Schedules an update under both locks or none, so that its increments land together."""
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

    def _schedule_single_locks(
        self, times: Times, worker: Index, now: Scalar, master: Index, slave: Index
    ) -> tuple[Times, Unseen]:
        """Schedules an update that locks the master, the slave, and briefly the master again."""
        half, pending = self.duration / 2, times.own
        first = jnp.maximum(now, row(times.free, master))
        second = jnp.maximum(first + half, row(times.free, slave))
        now, first, second = settled((now, first, second))
        between, end = first + half, second + half

        pending = pending.delayed_by(master, now, first, between)
        pending = pending.delayed_by(slave, between, second, end)
        unseen = jnp.stack([pending.unseen(master, first), pending.unseen(slave, second)])
        pending, unseen = settled((pending, unseen))
        pending = PendingUpdates(*map(set_row, pending, (worker,) * 3, (master, end, end)))
        free = set_row(set_row(times.free, master, between), slave, end)
        return Times(free, jnp.maximum(times.elapsed, end), pending), unseen

    def account(self, times: Times, moment: ClockContext, turn: Turn, info: Info) -> Times:
        return times


def workers(
    count: int = 4,
    locking: Literal["double", "single", "none"] = "double",
    duration: Number = 1.0,
    *,
    loss: Number = 0.0,
) -> Clock:
    """Simulates P workers that run `rules.pairwise` on shared memory. No real thread is used.

    A worker draws a pair, spends half of `duration` on one block (the master) and half on the
    other (the slave), and then both increments land. A read misses the updates that have not
    landed yet. Locks are granted in the order that pairs were drawn, and cost nothing to take.

    Args:
        count: The number of workers, P.
        locking: "double" holds both blocks throughout. "single" holds each block for its own half,
            and then queues for the master again to add its increment, which takes no time.
            "none" never waits.
        duration: How long an update takes if it does not wait.
        loss: The probability that an update is lost. It takes its time, and changes nothing.
    """
    require_count("count", count, most=_MAX_WORKERS)
    require_choice("locking", locking, ("double", "single", "none"))
    require_number("duration", duration, above=0)
    active, slots = cast(Array, np.asarray(count, np.int32)), count + -count % _SLOTS
    return Workers(checked_loss(loss), active, duration * 1.0, locking, slots)
