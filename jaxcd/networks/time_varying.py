"""Networks in which a node has one partner at a time."""

from typing import Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcd._arrays import Flag, Index, Number, is_concrete
from jaxcd._random import random_index
from jaxcd._xla.indexing import row
from jaxcd.errors import InputError
from jaxcd.graphs import Graph, Link
from jaxcd.graphs.directed import pairs_of
from jaxcd.networks.model import NetworkModel, Seed, Weights, configured, network_bits


class Matchings(NetworkModel):
    """One matching is up in each step. `table` holds each edge's colour in an edge colouring."""

    changes = True
    colours: Index | None = None

    def fitted(self, graph: Graph) -> Self:
        _require_concrete(graph)
        taken, colours = [0] * graph.n, np.zeros(graph.num_edges, np.int32)
        edges = np.asarray(graph.edges)[: graph.real_edges].tolist()
        for edge, (first, second) in enumerate(edges):
            used = taken[first] | taken[second]
            lowest_free = ~used & (used + 1)
            taken[first] |= lowest_free
            taken[second] |= lowest_free
            colours[edge] = lowest_free.bit_length() - 1
        return self.replace(table=colours, colours=colours.max() + np.int32(1))

    def up(self, graph: Graph, seed: Seed, step: Index, link: Link) -> tuple[Flag, Flag]:
        colour, colours = row(cast(Array, self.table), link.edge), cast(Index, self.colours)
        chosen = colour == random_index(network_bits(seed, 0, step)[0], colours)
        return chosen, chosen


class OnePeer(NetworkModel):
    """Each node uses its outgoing arcs in rotation.

    `table` holds each arc's position among the arcs of its source, and their number.
    """

    changes = one_way = True

    def fitted(self, graph: Graph) -> Self:
        _require_concrete(graph)
        sources, targets = pairs_of(graph).T
        counts = np.bincount(sources, minlength=graph.n)
        ranks = np.argsort(np.lexsort(((targets - sources) % graph.n, sources)))
        table = np.zeros((graph.num_edges, 2, 2), np.int32)
        positions = ranks - (np.cumsum(counts) - counts)[sources]
        table[np.asarray(graph.arc_mask)] = np.column_stack([positions, counts[sources]])
        return self.replace(table=table)

    def up(self, graph: Graph, seed: Seed, step: Index, link: Link) -> tuple[Flag, Flag]:
        positions, counts = row(cast(Array, self.table), link.edge).T
        is_arc = counts > 0
        due = is_arc & (lax.rem(jnp.full_like(counts, step), jnp.maximum(counts, 1)) == positions)
        return due[0], due[1]


def matchings(
    *, noise: Number = 0.0, weights: Weights | None = None, force: bool = False
) -> NetworkModel:
    """Returns a network that splits the edges greedily into matchings, and draws one per step.

    Each matching is equally likely.
    """
    return configured(Matchings(), noise, weights, force)


def one_peer(
    *, noise: Number = 0.0, weights: Weights | None = None, force: bool = False
) -> NetworkModel:
    """Returns a network in which node i sends to one neighbour j in each step.

    It takes them in the order of j - i modulo n. The links are one-way even on an undirected graph.
    On `graphs.exponential`, with n a power of 2, Push-Sum has the exact mean after log₂ n rounds.
    """
    return configured(OnePeer(), noise, weights, force)


def _require_concrete(graph: Graph) -> None:
    if not is_concrete(graph):
        raise InputError(
            "this network reads the graph's edges: outside jit and vmap, call network.on(graph), "
            "and pass that as the graph"
        )
