"""The duration of a step's exchanges when each link has its own delay."""

from collections.abc import Callable
from typing import cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Flag, Index, Number, Scalar, is_concrete
from jaxcd._xla.indexing import row
from jaxcd._xla.loops import for_range
from jaxcd.errors import ArgumentError, InputError
from jaxcd.graphs import Graph, Network
from jaxcd.protocol.abilities import AdaptsToDelays, has
from jaxcd.rules import Info, Reach, Rule

# Maps an exchange's number within its step, and some edges, to a factor on each edge's delay.
DelayFactor = Callable[[Index, Array], ArrayLike]


def link_delays(delay: Number, graph: Network) -> Float[Array, " E"] | None:
    """Returns each edge's delay, or None if all are equal. One number scales the graph's delays."""
    if np.ndim(delay):
        return cast(Array, delay)
    return None if (delays := getattr(graph, "delays", None)) is None else delay * delays


def with_delays(rule: Rule, delay: Number, graph: Network) -> Rule:
    """Checks that the delays fit the graph, and passes them to a rule that adapts to them."""
    if np.ndim(delay):
        if not isinstance(graph, Graph) or graph.delays is not None:
            raise InputError(
                "a list in clock.delay needs a graph with edges and no delays: drop one"
            )
        edges = graph.real_edges if is_concrete(graph) else graph.num_edges
        if np.shape(delay) != (edges,):
            hint = f"give one number, or one for each of the {edges} edges"
            raise ArgumentError("clock.delay", f"[{np.size(delay)} numbers]", hint)
    if (delays := link_delays(delay, graph)) is not None and has(rule, AdaptsToDelays):
        return cast(Rule, rule.for_delays(delays))
    return rule


def exchange_duration(
    delay: Number, graph: Network, info: Info, factor: DelayFactor = lambda *_: 1.0
) -> ArrayLike:
    """Returns the total duration of a step's exchanges, each as long as its slowest link.

    A step that polls all neighbours does so in its first exchange, and then uses only its own link.
    `factor` applies only if the links have delays of their own.
    """
    if (delays := link_delays(delay, graph)) is None:
        return delay * info.rounds
    node, _, edge = info.link

    def link_delay(edge: Index, exchange: Index) -> Scalar:
        return row(delays, edge) * factor(exchange, edge)

    def poll(exchange: Index) -> Scalar:
        def slot_delay(slot: Index) -> Scalar:
            return link_delay(graph.link(node, slot).edge, exchange)

        return graph.slot_range(node).max(slot_delay, jnp.zeros(()))

    def add(exchange: Index, in_range: Flag, total: Scalar) -> Scalar:
        if info.reach is Reach.ALL:
            return total + in_range * jnp.max(delays * factor(exchange, jnp.arange(len(delays))))
        duration = jnp.where(edge >= 0, link_delay(jnp.maximum(edge, 0), exchange), 0)
        if info.reach is Reach.NEIGHBOURHOOD:
            duration = jnp.where((exchange == 0) | (edge < 0), poll(exchange), duration)
        return total + in_range * duration

    max_length = info.rounds if isinstance(info.rounds, int) else None
    return for_range(0, info.rounds, add, jnp.zeros(()), max_length)
