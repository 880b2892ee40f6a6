"""How long a step's exchanges take, where each link has a delay of its own."""

from collections.abc import Callable
from typing import Any, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Flag, Index, Number, Scalar, is_concrete, namespace
from jaxcd._xla.indexing import row
from jaxcd._xla.loops import for_range, max_in_range
from jaxcd.errors import ArgumentError, InputError, require_number
from jaxcd.graphs import Graph, Network
from jaxcd.protocol.abilities import HeedsDelays, has
from jaxcd.rules import Info, Reach, Rule

# Maps an exchange's number within its step, and some edges, to a factor on each edge's delay.
Draw = Callable[[Index, Array], ArrayLike]


def checked_delay(delay: Any) -> Number:
    """One number, or an array of one for each edge."""
    if not (isinstance(delay, list | tuple) or np.ndim(delay)):
        require_number("delay", delay, least=0)
        return delay * 1.0
    for each in np.asarray(delay, object).ravel().tolist() if is_concrete(delay) else ():
        require_number("delay", each, least=0)
    return namespace(delay).asarray(delay, float)


def link_delays(delay: Number, graph: Network) -> Float[Array, " E"] | None:
    """Each edge's delay, or None if all share one. A single `delay` multiplies the graph's own."""
    own = getattr(graph, "delays", None)
    return cast(Array, delay) if np.ndim(delay) else None if own is None else delay * own


def with_delays(rule: Rule, delay: Number, graph: Network) -> Rule:
    """Refuse a list that does not fit the graph, and tell the delays to a rule that heeds them."""
    if np.ndim(delay):
        if not isinstance(graph, Graph) or graph.delays is not None:
            raise InputError(
                "a list in clock.delay needs a graph with edges and no delays: drop one"
            )
        edges = graph.real_edges if is_concrete(graph) else graph.num_edges
        if np.shape(delay) != (edges,):
            hint = f"give one number, or one for each of the {edges} edges"
            raise ArgumentError("clock.delay", f"[{np.size(delay)} numbers]", hint)
    delays = link_delays(delay, graph)
    return (
        cast(Rule, rule.for_delays(delays))
        if delays is not None and has(rule, HeedsDelays)
        else rule
    )


def span(
    delays: Float[Array, " E"], graph: Network, info: Info, draw: Draw = lambda *_: 1.0
) -> Scalar:
    """An exchange lasts as long as its slowest link. After a poll, the rest use the step's link."""
    node, _, edge = info.link

    def over(edge: Index, number: Index) -> Scalar:
        return row(delays, edge) * draw(number, edge)

    def poll(number: Index) -> Scalar:
        def delay(slot: Index) -> Scalar:
            return over(graph.link(node, slot).edge, number)

        return max_in_range(*graph.slots(node), graph.max_degree, delay, jnp.zeros(()))

    def add(number: Index, live: Flag, total: Scalar) -> Scalar:
        if info.reach is Reach.ALL:
            return total + live * jnp.max(delays * draw(number, jnp.arange(len(delays))))
        own = jnp.where(edge >= 0, over(jnp.maximum(edge, 0), number), 0)
        if info.reach is Reach.NEIGHBOURHOOD:
            own = jnp.where((number == 0) | (edge < 0), poll(number), own)
        return total + live * own

    most = info.rounds if isinstance(info.rounds, int) else None
    return for_range(0, info.rounds, add, jnp.zeros(()), most)
