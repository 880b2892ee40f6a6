"""The links that a step uses, also where some may be down, and what the step reports of them."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxcd._arrays import Flag, Index, is_zero, where
from jaxcd._random import pick_index
from jaxcd._xla.loops import for_range, settled
from jaxcd.graphs import Graph, Link, Network
from jaxcd.kernels.selection import Candidates, select_uniform
from jaxcd.problems import Problem
from jaxcd.protocol.rule import Info, Turn

_SAVED_BY_IDLING = ("vectors", "gradients", "bits", "samples", "extra")


def no_link(node: Index) -> Link:
    """Returns the link that a step reports if it uses many edges, or none."""
    return Link(node, node, jnp.int32(-1))


def random_link(graph: Network, node: Index, turn: Turn) -> Link:
    """Returns the link from a node to a uniformly drawn neighbour."""
    return graph.link_at(node, pick_index(turn.draw, graph.degree(node)))


def either_way(link: Link, turn: Turn) -> Link:
    """Returns the link with a random end first, so that the order in a file favours no node."""
    node, partner, edge = link
    return Link(*where(turn.draw < 0.5, (node, partner), (partner, node)), jnp.asarray(edge))


def link_that_is_up(graph: Graph, turn: Turn, drawn: Link) -> Link:
    """Returns `drawn` if it is up, and otherwise a random one of its node's links that are up."""
    if turn.links is None or not graph.network.changes:
        return drawn
    no_point: PyTree = None  # A uniform selection does not look at the point.
    candidates = Candidates(graph, drawn.node, no_point, links=turn.links)
    other = select_uniform(candidates, turn.draws(1)[0])
    return settled(where(turn.links.is_up(drawn), drawn, other))


def drop_if_down(link: Link, turn: Turn) -> tuple[Turn, Flag | bool]:
    """Returns the turn, which delivers nothing if the link is down, and whether the link is up."""
    if turn.links is None:
        return turn, True
    is_up = turn.links.is_up(link)
    return turn.replace(delivered=is_up & turn.delivered), is_up


def idle_unless(is_up: Flag | bool, info: Info) -> Info:
    """Returns the report of a step that did nothing unless its link was up. It took time anyway."""
    if is_up is True:
        return info

    def if_up(amounts: PyTree) -> PyTree:
        return jax.tree.map(lambda each: each if is_zero(each) else each * is_up, amounts)

    link = where(is_up, info.link, no_link(info.link.node))
    spent = {name: if_up(getattr(info, name)) for name in _SAVED_BY_IDLING}
    return info._replace(link=link, **spent)


def samples_around(problem: Problem, graph: Graph, node: Index, *, own: bool) -> Array | None:
    """Counts the samples read by a gradient at each neighbour, and with `own` at the node too.

    Returns None if all nodes hold equally many, since the engine then counts them itself.
    """
    if isinstance(problem.rows_per_gradient, int):
        return None

    def add(slot: Index, live: Flag, total: Array) -> Array:
        return total + live * problem.rows_read(graph.link(node, slot).partner)

    first = jnp.asarray(own * problem.rows_read(node), int)
    return for_range(*graph.slots(node), add, first, graph.max_degree)
