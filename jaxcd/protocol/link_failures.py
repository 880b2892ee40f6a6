"""A one-edge step on a network whose links may be down."""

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
    """Returns the link with a random end first, so that the order in a file favours no node."""
    node, partner, edge = link
    return Link(*where(turn.draw < 0.5, (node, partner), (partner, node)), jnp.asarray(edge))


def link_that_is_up(graph: Graph, turn: Turn, drawn: Link) -> Link:
    """Returns `drawn` if it is up, and otherwise a random one of its node's links that are up."""
    if turn.links is None or not graph.network.changes:
        return drawn
    no_point: PyTree = None  # A uniform selection does not look at the point.
    other = select_uniform(
        Candidates(graph, drawn.node, no_point, links=turn.links), turn.draws(1)[0]
    )
    return settled(where(turn.links.is_up(drawn), drawn, other))


def over(link: Link, turn: Turn) -> tuple[Turn, Flag | bool]:
    """Returns the turn, which delivers nothing if the link is down, and whether the link is up."""
    if turn.links is None:
        return turn, True
    is_up = turn.links.is_up(link)
    return turn.replace(delivered=is_up & turn.delivered), is_up


def idle_unless(is_up: Flag | bool, info: Info) -> Info:
    """Returns the report of a step that did nothing unless its link was up. It took time anyway."""
    if is_up is True:
        return info
    node = info.link.node

    def if_up(amounts: PyTree) -> PyTree:
        return jax.tree.map(lambda each: each if is_zero(each) else each * is_up, amounts)

    return info._replace(
        link=where(is_up, info.link, Link(node, node, jnp.int32(-1))),
        **{name: if_up(getattr(info, name)) for name in _SAVED_BY_IDLING},
    )
