"""What a rule reports of a step that involves more nodes than the two ends of a link."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxcd._arrays import Flag, Index
from jaxcd._xla.loops import for_range
from jaxcd.graphs import Graph, Link
from jaxcd.problems import Problem


def no_link(node: Index) -> Link:
    """Returns the link that a step reports if it uses many edges, or none."""
    return Link(node, node, jnp.int32(-1))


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
