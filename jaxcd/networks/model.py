"""What the engine asks of a network, and the links of one step.

A network keeps no state. What is up is a cipher of the seed, the step and the link, so every rule
meets the same failures, and a step that looks at a few links pays for those alone.
"""

from dataclasses import field
from typing import Any, ClassVar, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int, UInt32

from jaxcd._arrays import Flag, Index, Number, cast_floats, is_concrete
from jaxcd._pytree import Pytree, static
from jaxcd._random import fold_in_bits, random_fraction
from jaxcd._xla.indexing import row
from jaxcd.errors import InputError, require_choice, require_flag, require_number
from jaxcd.graphs import Graph, Link, Network
from jaxcd.graphs.graph import pad
from jaxcd.networks.weights import WEIGHTS, Weights, fixed_weights

Seed = UInt32[Array, "2"]
# The ways in which a network departs from a fixed, undirected graph with Metropolis weights.
NetworkFeature = Literal["directions", "changes", "noise", "weights"]

# Set in a seed's first word, these keep the network's streams apart from all others.
_LINKS, _NOISE = np.uint32(2 << 30), np.uint32(1 << 30)


class NetworkModel(Pytree):
    """A network in which every link is always up. Subclasses say which are not.

    Attributes:
        table: What a subclass works out from the graph, with a row for each edge.
    """

    changes: ClassVar[bool] = False
    one_way: ClassVar[bool] = False

    noise: Number | None = field(default=None, kw_only=True)
    weights: Weights | None = static(default=None, kw_only=True)
    force: bool = static(default=False, kw_only=True)
    table: Int[Array, "E ..."] | None = field(default=None, kw_only=True)

    @property
    def is_plain(self) -> bool:
        """Whether a graph can do without it, once it has the weights."""
        return not (self.changes or self.force or self.weights == "lazy") and self.noise is None

    def up(self, graph: Graph, seed: Seed, step: Index, link: Link) -> tuple[Flag, Flag]:
        """Whether the edge is up from its first end to its second, and back."""
        return jnp.array(True), jnp.array(True)

    def fitted(self, graph: Graph) -> Self:
        """With its `table` for the graph."""
        return self

    def padded(self, extra: int) -> Self:
        return self if self.table is None else self.replace(table=pad(self.table, extra))

    def on(self, graph: Network) -> Network:
        """The graph under this network, which is what rules are given."""
        is_plain = self.is_plain
        if not isinstance(graph, Graph):
            if is_plain and self.weights is None:
                return graph
            raise InputError("network needs a graph that lists its edges: leave it out")
        weights = fixed_weights(graph, self.weights)
        if is_plain and weights is graph.weights and graph.network is None:
            return graph
        fitted = None if is_plain else cast_floats(self.fitted(graph), float)
        return graph.replace(weights=weights, network=fitted)


class Links(Pytree):
    """The network in one step."""

    graph: Graph
    seed: Seed
    step: Index

    @classmethod
    def at(cls, graph: Network, seed: Seed, step: Index) -> "Links | None":
        """None where every step has the whole graph, without noise."""
        varies = isinstance(graph, Graph) and network_features(graph) & {"changes", "noise"}
        return cls(graph, seed, step) if varies else None  # type: ignore[arg-type]

    def is_up(self, link: Link) -> Flag:
        forth, back = self.graph.network.up(self.graph, self.seed, self.step, link)
        return forth | back

    def arcs(self) -> Bool[Array, "E 2"]:
        """`Graph.arc_mask`, less the arcs that are down."""
        graph = self.graph

        def both(edge: Index, ends: Array) -> Array:
            link = Link(ends[0], ends[1], edge)
            return jnp.stack(graph.network.up(graph, self.seed, self.step, link))

        edges = jnp.arange(graph.num_edges, dtype=jnp.int32)
        return jax.vmap(both)(edges, jnp.asarray(graph.edges)) & graph.arc_mask

    @property
    def is_noisy(self) -> bool:
        return self.graph.network.noise is not None

    def noise(self, like: Array, *numbers: ArrayLike) -> Array:
        """Independent errors in the shape of a message. `numbers` tell it from other messages."""
        seed = fold_in_bits(_stream(self.seed, _NOISE), self.step)
        for number in numbers:
            seed = fold_in_bits(seed, number)
        words = fold_in_bits(seed, jnp.arange(like.size)).T
        radius, angle = random_fraction(words, like.dtype)
        # Box and Muller's transform, since JAX's own normal would break up the CPU's loop.
        normal = jnp.sqrt(-2 * jnp.log1p(-radius)) * jnp.cos(2 * jnp.pi * angle)
        return jnp.asarray(self.graph.network.noise, like.dtype) * normal.reshape(like.shape)


def network_features(graph: Network) -> frozenset[NetworkFeature]:
    if not isinstance(graph, Graph):
        return frozenset()
    model = graph.network or NetworkModel()
    found: dict[NetworkFeature, bool] = {
        "directions": graph.arcs is not None or model.one_way,
        "changes": model.changes,
        "noise": model.noise is not None,
        "weights": graph.weights is not None or model.weights == "lazy",
    }
    return frozenset(name for name, holds in found.items() if holds)


def apply_network(network: Any, graph: Network) -> Network:
    """`network.on(graph)` for what a caller gave."""
    if not isinstance(network, NetworkModel | None):
        raise InputError(f"{network!r:.40} is no network: give one such as jaxcd.networks.links()")
    return graph if network is None else network.on(graph)


def words_of(seed: Seed, part: ArrayLike, counter: ArrayLike) -> Seed:
    """Two random words for an edge or a node, and a count."""
    return fold_in_bits(_stream(seed, _LINKS | jnp.asarray(part).astype(jnp.uint32)), counter)


def table_row(model: NetworkModel, link: Link) -> Array:
    assert model.table is not None
    return row(model.table, link.edge)


def _stream(seed: Seed, mark: Any) -> Seed:
    return jnp.stack([seed[0] ^ mark, seed[1]])


def common(noise: Number, weights: Weights | None, force: bool) -> dict[str, Any]:
    """The arguments that every network has, checked."""
    require_number("noise", noise, least=0)
    if weights is not None:
        require_choice("weights", weights, WEIGHTS)
    require_flag("force", force)
    is_exact = is_concrete(noise) and noise == 0
    return {"noise": None if is_exact else noise * 1.0, "weights": weights, "force": force}


def fixed(
    *, noise: Number = 0.0, weights: Weights | None = None, force: bool = False
) -> NetworkModel:
    """Every link is always up. The other networks take these arguments too.

    Args:
        noise: The standard deviation of a normal error on each number that a node receives.
        weights: Those of `net.mix`: "metropolis", "lazy", "max_degree", "best_constant", or "own"
            for `Graph.weights`. By default the graph's own if it has any, or else Metropolis's.
        force: Run a rule whose assumptions the network breaks, where it would be refused.
    """
    return NetworkModel(**common(noise, weights, force))
