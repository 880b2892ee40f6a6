"""Networks in which a node has one partner at a time."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxcd._arrays import Flag, Index, Number, is_concrete
from jaxcd._random import random_index
from jaxcd.errors import InputError
from jaxcd.graphs import Graph, Link
from jaxcd.graphs.directed import pairs_of
from jaxcd.networks.model import NetworkModel, Seed, common, table_row, words_of
from jaxcd.networks.weights import Weights


class Matchings(NetworkModel):
    """Its table holds each edge's colour. No two edges at a node share one."""

    changes = True
    colours: Any = None

    def fitted(self, graph: Graph) -> Self:
        _require_concrete(graph)
        taken, colours = [0] * graph.n, np.zeros(graph.num_edges, np.int32)
        for edge, (first, second) in enumerate(
            np.asarray(graph.edges)[: graph.real_edges].tolist()
        ):
            used = taken[first] | taken[second]
            lowest_free = ~used & (used + 1)
            taken[first] |= lowest_free
            taken[second] |= lowest_free
            colours[edge] = lowest_free.bit_length() - 1
        return self.replace(table=colours, colours=colours.max() + np.int32(1))

    def up(self, graph: Graph, seed: Seed, step: Index, link: Link) -> tuple[Flag, Flag]:
        chosen = table_row(self, link) == random_index(words_of(seed, 0, step)[0], self.colours)
        return chosen, chosen


class OnePeer(NetworkModel):
    """Its table holds each arc's place among those of its source, and how many they are."""

    changes = one_way = True

    def fitted(self, graph: Graph) -> Self:
        _require_concrete(graph)
        sources, targets = pairs_of(graph).T
        counts = np.bincount(sources, minlength=graph.n)
        ranks = np.argsort(np.lexsort(((targets - sources) % graph.n, sources)))
        table = np.zeros((graph.num_edges, 2, 2), np.int32)
        places = ranks - (np.cumsum(counts) - counts)[sources]
        table[np.asarray(graph.arc_mask)] = np.column_stack([places, counts[sources]])
        return self.replace(table=table)

    def up(self, graph: Graph, seed: Seed, step: Index, link: Link) -> tuple[Flag, Flag]:
        places, counts = table_row(self, link).T
        due = (counts > 0) & (
            lax.rem(jnp.full_like(counts, step), jnp.maximum(counts, 1)) == places
        )
        return due[0], due[1]


def matchings(
    *, noise: Number = 0.0, weights: Weights | None = None, force: bool = False
) -> NetworkModel:
    """The edges are split greedily into matchings, and each step draws one of them uniformly."""
    return Matchings(**common(noise, weights, force))


def one_peer(
    *, noise: Number = 0.0, weights: Weights | None = None, force: bool = False
) -> NetworkModel:
    """Node i sends to one neighbour j in a step, taking them in the order of j - i modulo n.

    The links are one-way even on an undirected graph. On `graphs.exponential`, with n a power of 2,
    Push-Sum has the exact mean after log₂ n rounds.
    """
    return OnePeer(**common(noise, weights, force))


def _require_concrete(graph: Graph) -> None:
    if not is_concrete(graph):
        raise InputError(
            "this network reads the graph's edges: outside jit and vmap, call network.on(graph), "
            "and pass that as the graph"
        )
