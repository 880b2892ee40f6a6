"""A one-edge step on a network whose links may be down."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxcd._arrays import Flag, is_zero, where
from jaxcd._xla.loops import settled
from jaxcd.graphs import Graph, Link
from jaxcd.kernels.selection import Candidates, select_uniform
from jaxcd.protocol.rule import Info, Turn

_SAVED_BY_IDLING = ("vectors", "gradients", "bits", "samples", "extra")


def either_way(link: Link, turn: Turn) -> Link:
    """Either end may be the first, so that the order in a file favours no node."""
    node, partner, edge = link
    return Link(*where(turn.draw < 0.5, (node, partner), (partner, node)), jnp.asarray(edge))


def link_that_is_up(graph: Graph, turn: Turn, drawn: Link) -> Link:
    """`drawn` if it is up, and otherwise a uniform one of its node's links that are, if any is."""
    if turn.links is None or not graph.network.changes:
        return drawn
    no_point: Any = None
    other = select_uniform(
        Candidates(graph, drawn.node, no_point, links=turn.links), turn.draws(1)[0]
    )
    return settled(where(turn.links.is_up(drawn), drawn, other))


def over(link: Link, turn: Turn) -> tuple[Turn, Flag | bool]:
    """The turn, in which nothing is delivered if the link is down, and whether it is up."""
    if turn.links is None:
        return turn, True
    is_up = turn.links.is_up(link)
    return turn.replace(delivered=is_up & turn.delivered), is_up


def idle_unless(is_up: Flag | bool, info: Info) -> Info:
    """A node that found no link sent and computed nothing. It still spent the time of a try."""
    if is_up is True:
        return info
    node = info.link.node

    def if_up(amounts: PyTree) -> PyTree:
        return jax.tree.map(lambda each: each if is_zero(each) else each * is_up, amounts)

    return info._replace(
        link=where(is_up, info.link, Link(node, node, jnp.int32(-1))),
        **{name: if_up(getattr(info, name)) for name in _SAVED_BY_IDLING},
    )
