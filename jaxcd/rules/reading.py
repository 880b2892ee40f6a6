"""The rows of data that a step reads, for rules whose gradients are not at the ends of a link."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxcd._arrays import Flag, Index
from jaxcd._xla.loops import for_range
from jaxcd.graphs import Graph
from jaxcd.problems import Problem


def rows_around(problem: Problem, graph: Graph, node: Index, *, own: bool) -> Array | None:
    """For a gradient at each neighbour, and the node's `own`. None if all nodes read as many."""
    if isinstance(problem.rows_per_gradient, int):
        return None

    def add(slot: Index, live: Flag, total: Array) -> Array:
        return total + live * problem.rows_read(graph.link(node, slot).partner)

    first = jnp.asarray(own * problem.rows_read(node), int)
    return for_range(*graph.slots(node), add, first, graph.max_degree)
