"""Nodes that wake at random times (Costantini et al., Section 7.5)."""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Flag, Index, Number, Scalar, is_concrete, namespace
from jaxcd._pytree import static
from jaxcd._random import RandomBits, fold_in_bits, random_exponential, random_fraction
from jaxcd._xla.indexing import row
from jaxcd.clocks.clock import Clock, ClockContext, Times, checked_loss, schedule_exchange
from jaxcd.clocks.delays import exchange_duration, link_delays, with_delays
from jaxcd.errors import ArgumentError, InputError, require_choice, require_count, require_number
from jaxcd.graphs import Network
from jaxcd.problems.validation import as_nonnegative
from jaxcd.protocol.abilities import Walks, has
from jaxcd.rules import Actor, Info, Rule, Turn

# Each missed turn is simulated, so these bound the cost of a step.
_LONGEST_DELAY, _MAX_MISSES = 1000, 10**6


class _PoissonState(NamedTuple):
    """The time of the last wake-up, the least mean interval, and the sum of the nodes' rates."""

    now: Scalar
    shortest_mean: Scalar
    total_rate: Scalar


_Times = Times[_PoissonState]


class _Wakeup(NamedTuple):
    """One wake-up of an actor, which is `missed` if its node is busy or skips it."""

    number: Index
    now: Scalar
    actor: Index
    missed: Flag


class Poisson(Clock):
    """The clock that `poisson` returns. With `eager_tokens`, a token waits for no wake-up."""

    mean: Float[Array, "*n"]
    delay: Number
    eager_tokens: bool = static(default=False)

    def adapt(self, rule: Rule, graph: Network) -> Rule:
        if self.mean.shape not in ((), (graph.n,)):
            raise InputError(f"mean has shape {self.mean.shape}: give one, or {graph.n}")
        delays = link_delays(self.delay, graph)
        is_known = is_concrete(delays, self.mean)
        if is_known and delays is not None and delays.max() > _LONGEST_DELAY * self.mean.mean():
            raise InputError(
                f"a link's delay is over {_LONGEST_DELAY} times clock.mean: lower clock.delay, "
                "which multiplies the graph's delays, or raise the mean"
            )
        return with_delays(rule, self.delay, graph)

    def init(self, graph: Network) -> _Times:
        means = jnp.broadcast_to(self.mean, graph.n).astype(float)
        own = _PoissonState(jnp.zeros(()), means.min(), jnp.sum(1 / means))
        return super().init(graph)._replace(own=own)

    def wake(self, times: _Times, moment: ClockContext, turn: Turn) -> tuple[_Times, Turn]:
        if moment.rule.actor is Actor.ALL:
            bits = fold_in_bits(jnp.stack([moment.word] * 2), jnp.arange(moment.graph.n))[:, 0]
            now = times.elapsed + jnp.max(self.mean * random_exponential(bits))
        elif self.eager_tokens and has(moment.rule, Walks):
            now, actor = _first_free_token(times, moment, moment.rule)
            if moment.replayed:
                now = row(times.free, moment.rule.holder(moment.state, turn.actor))
            else:
                turn = turn.replace(actor=actor)
        elif moment.rule.actor is Actor.EDGE or moment.replayed:
            # Skipping a busy edge would change the distribution of edges that these rules rely on.
            now = times.own.now + random_exponential(moment.word) / times.own.total_rate
        else:
            _, now, actor, _ = self._first_free_wakeup(times, moment, turn)
            turn = turn.replace(actor=actor)
        return times._replace(own=times.own._replace(now=now)), turn

    def account(self, times: _Times, moment: ClockContext, turn: Turn, info: Info) -> _Times:
        duration = exchange_duration(self.delay, moment.graph, info)
        return schedule_exchange(times, moment.graph, info, times.own.now, duration)

    def _first_free_wakeup(self, times: _Times, moment: ClockContext, turn: Turn) -> _Wakeup:
        """Draws wake-ups until one finds its node free, and returns that one.

        Uneven rates are simulated by thinning: all actors tick at the fastest node's rate, and
        slower nodes skip a share of their ticks. The first attempt uses the untimed run's actor, so
        the two runs agree if no turn is missed.
        """
        rule, graph, state = moment.rule, moment.graph, moment.state
        shortest = times.own.shortest_mean

        def attempt(
            count: Index, now: Scalar, actor_bits: RandomBits, time_bits: RandomBits
        ) -> _Wakeup:
            now += random_exponential(time_bits) * shortest / rule.actors(graph)
            actor = rule.draw_actor(graph, state, actor_bits)
            node = rule.holder(state, actor) if has(rule, Walks) else actor
            missed = row(times.free, node) > now
            if self.mean.ndim:
                missed |= random_fraction(actor_bits, now.dtype) * row(self.mean, node) >= shortest
            return _Wakeup(count + 1, now, actor, missed)

        def retry(last: _Wakeup) -> _Wakeup:
            return attempt(last.number, last.now, *fold_in_bits(seed, last.number))

        seed = moment.seed(turn)
        first = attempt(jnp.int32(0), times.own.now, *seed)
        return lax.while_loop(lambda last: last.missed & (last.number < _MAX_MISSES), retry, first)


def _first_free_token(times: _Times, moment: ClockContext, rule: Walks) -> tuple[Scalar, Index]:
    """Returns the earliest time at which a token's holder is free, and that token."""
    tokens = jnp.arange(moment.rule.actors(moment.graph), dtype=jnp.int32)
    free = jax.vmap(lambda token: row(times.free, rule.holder(moment.state, token)))(tokens)
    return free.min(), free.argmin().astype(jnp.int32)


def poisson(
    mean: ArrayLike = 10.0,
    delay: ArrayLike = 1.0,
    *,
    loss: Number = 0.0,
    token_leaves: Literal["waking", "at_once"] = "waking",
) -> Clock:
    """Returns a clock in which each node wakes after exponential intervals.

    A node that is busy misses its turn. An exchange starts once every node that it needs is free,
    and blocks them all. A rule that draws its own edges starts one at each wake-up of any node. A
    synchronous round starts once every node has woken.

    Args:
        mean: κ, the mean interval: one number, or one per node, such as `zipf_means`.
        delay: τ, how long an exchange takes, as for `recursion`.
        loss: The probability that an exchange is lost. It is counted, and changes nothing.
        token_leaves: With "waking", a token moves on when its holder next wakes. With "at_once",
            it does as soon as its holder is free.
    """
    if not np.ndim(mean):
        require_number("mean", mean, above=0)
    delay = as_nonnegative("delay", delay)
    require_choice("token_leaves", token_leaves, ("waking", "at_once"))
    eager = token_leaves == "at_once"
    means = namespace(mean).asarray(mean, float)
    if is_concrete(means, delay):
        if not np.all(np.isfinite(means) & (means > 0)):
            raise InputError("mean must be positive and finite at every node")
        if eager and not np.all(delay):
            raise ArgumentError("delay", delay, "lets a token go on for ever in no time; raise it")
        if np.max(delay) > _LONGEST_DELAY * means.mean():
            hint = f"is over {_LONGEST_DELAY} times the mean; lower it, or raise the mean"
            raise ArgumentError("delay", delay, hint)
    return Poisson(checked_loss(loss), means, delay, eager)


def zipf_means(n: int, mean: float = 10.0, exponent: float = 2.0, *, seed: int = 0) -> np.ndarray:
    """Draws each node's mean interval from Zipf's law, scaled so that they average `mean`."""
    require_count("n", n)
    require_number("mean", mean, above=0)
    require_number("exponent", exponent, above=1)
    # The second entry makes these draws independent of the data drawn from the same seed.
    draws = np.random.default_rng([seed, 1]).zipf(exponent, n).astype(float)
    return draws * mean / draws.mean()
