"""A fixed order of steps, each started as early as possible (Hendrikx et al., Section 5.2)."""

from typing import Literal, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Flag, Index, Number, Scalar, is_concrete, namespace
from jaxcd._pytree import static
from jaxcd._random import RandomBits, fold_in_bits, random_exponential, random_fraction
from jaxcd._xla.indexing import row
from jaxcd._xla.loops import for_range
from jaxcd.clocks.clock import Clock, ClockContext, Times, checked_loss, schedule_exchange
from jaxcd.clocks.delays import exchange_duration, link_delays, with_delays
from jaxcd.errors import ArgumentError, InputError, require_choice, require_number
from jaxcd.graphs import Graph, Network
from jaxcd.problems.validation import as_nonnegative
from jaxcd.rules import Info, Reach, Rule, Turn


class Recursion(Clock):
    """The clock that `recursion` returns. With `random`, the delays are exponential."""

    delay: Number
    compute: Float[Array, "*n"]
    random: bool = static()

    def adapt(self, rule: Rule, graph: Network) -> Rule:
        if self.compute.shape not in ((), (graph.n,)):
            raise InputError(f"compute has shape {self.compute.shape}: give one, or {graph.n}")
        return with_delays(rule, self.delay, graph)

    def account(self, times: Times, moment: ClockContext, turn: Turn, info: Info) -> Times:
        graph, gradients = moment.graph, jnp.asarray(info.gradients)
        # A step's gradients are divided among its nodes, which compute them in parallel.
        if info.reach is Reach.ALL:
            ready = times.elapsed + jnp.max(self.compute) * -(-gradients // graph.n)
        else:
            each, ends = (gradients + 1) // 2, info.link[:2]
            ready = jnp.maximum(*(row(times.free, i) + each * self._compute_at(i) for i in ends))
        return schedule_exchange(times, graph, info, ready, self._duration(moment, turn, info))

    def _duration(self, moment: ClockContext, turn: Turn, info: Info) -> ArrayLike:
        if not self.random:
            return exchange_duration(self.delay, moment.graph, info)
        if link_delays(self.delay, moment.graph) is None:
            return self.delay * _random_delays(moment, turn, info)

        def factor(exchange: Index, edges: Array) -> Array:
            seed = fold_in_bits(moment.seed(turn), exchange)
            return random_exponential(fold_in_bits(seed, edges)[..., 0])

        return exchange_duration(self.delay, moment.graph, info, factor)

    def _compute_at(self, node: Index) -> Scalar:
        return row(self.compute, node) if self.compute.ndim else self.compute


def _random_delays(moment: ClockContext, turn: Turn, info: Info) -> Scalar:
    """Draws the slowest link's delay in each round, and returns their sum in units of the mean."""
    graph = cast(Graph, moment.graph)
    later_links = graph.real_edges if info.reach is Reach.ALL else 1
    polls = info.reach is Reach.NEIGHBOURHOOD
    first = _slowest(moment.word, graph.degree(info.link.node) if polls else later_links)
    if isinstance(info.rounds, int) and info.rounds == 1:
        return first
    seed = moment.seed(turn)

    def add(exchange: Index, in_range: Flag, total: Scalar) -> Scalar:
        return total + in_range * _slowest(fold_in_bits(seed, exchange)[0], later_links)

    return for_range(1, info.rounds, add, first * jnp.sign(info.rounds))


def _slowest(bits: RandomBits, links: ArrayLike) -> Scalar:
    """Draws the largest of `links` exponential numbers, by inverting its distribution function."""
    if isinstance(links, int) and links == 1:
        return random_exponential(bits)
    return -jnp.log(-jnp.expm1(jnp.log(random_fraction(bits, jnp.result_type(float))) / links))


def recursion(
    delay: ArrayLike = 1.0,
    distribution: Literal["constant", "exponential"] = "constant",
    compute: ArrayLike = 0.0,
    *,
    loss: Number = 0.0,
) -> Clock:
    """Returns a clock that keeps the steps' order, and starts each as soon as its nodes are free.

    A step on the edge (i, j) sets T_i = T_j = max(T_i + Δ_i, T_j + Δ_j) + τ, and the time is the
    largest T_i. A step that asks all neighbours, or a synchronous round, waits for all its nodes
    and lasts as long as its slowest link.

    Args:
        delay: τ, or its mean: one number, which multiplies the graph's own delays if it has any, or
            one for each edge in the order of `graph.edges`.
        distribution: With "exponential", each use of a link draws its own delay.
        compute: Δ, how long a local gradient takes: one number, or one per node.
        loss: The probability that an exchange is lost. It is counted, and changes nothing.
    """
    delay = as_nonnegative("delay", delay)
    require_choice("distribution", distribution, ("constant", "exponential"))
    if isinstance(compute, list | tuple):
        for each in compute:
            require_number("compute", each, least=0)
    elif not np.ndim(compute):
        require_number("compute", compute, least=0)
    computes = namespace(compute).asarray(compute, float)
    if is_concrete(computes, delay):
        if not np.all(np.isfinite(computes) & (computes >= 0)):
            raise InputError("compute must be finite and at least 0 at every node")
        if not np.any(delay) and not computes.any():
            raise ArgumentError("delay", delay, "lets no time pass; raise it, or set compute")
    return Recursion(checked_loss(loss), delay, computes, distribution == "exponential")
