"""The interface of a network model, its mixing weights, and the links of one step.

A network keeps no state. Whether a link is up is a hash of the seed, the step and the link, so
every rule meets the same failures, and a step that looks at a few links pays for those alone.
"""

from dataclasses import field
from typing import ClassVar, Literal, Self, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt32

from jaxcd._arrays import Flag, Index, Number, cast_floats, is_concrete, namespace
from jaxcd._pytree import Pytree, static
from jaxcd._random import fold_in_bits, random_fraction
from jaxcd.errors import InputError, require_choice, require_flag, require_number
from jaxcd.graphs import Graph, Link, Network, spectrum
from jaxcd.graphs.graph import pad

Seed = UInt32[Array, "2"]
# The choices of symmetric mixing weights W_ij. A node keeps what its row lacks of 1.
Weights = Literal["metropolis", "lazy", "max_degree", "best_constant", "own"]
# The ways in which a network departs from a fixed, undirected graph with Metropolis weights.
NetworkFeature = Literal["directions", "changes", "noise", "weights"]

# Flipping these bits of a seed gives the network random streams that nothing else uses.
_LINKS, _NOISE = np.uint32(2 << 30), np.uint32(1 << 30)


class NetworkModel(Pytree):
    """A network in which every link is always up. Subclasses override `up` to take links down.

    Attributes:
        changes: Whether the links that are up differ between steps.
        one_way: Whether a link may be up in one direction only, even on an undirected graph.
        table: What a subclass precomputes from the graph, with a row for each edge.
    """

    changes: ClassVar[bool] = False
    one_way: ClassVar[bool] = False

    noise: Number | None = field(default=None, kw_only=True)
    weights: Weights | None = static(default=None, kw_only=True)
    force: bool = static(default=False, kw_only=True)
    table: Int[Array, "E ..."] | None = field(default=None, kw_only=True)

    @property
    def is_plain(self) -> bool:
        """Whether the model affects nothing but the graph's weights, so a run need not keep it."""
        return not (self.changes or self.force or self.weights == "lazy") and self.noise is None

    def up(self, graph: Graph, seed: Seed, step: Index, link: Link) -> tuple[Flag, Flag]:
        """Returns whether the link's edge is up from its first end to its second, and back."""
        return jnp.array(True), jnp.array(True)

    def fitted(self, graph: Graph) -> Self:
        """Returns the model with its `table` computed for the graph."""
        return self

    def padded(self, extra: int) -> Self:
        """Returns the model with `extra` rows of padding in its `table`."""
        return self if self.table is None else self.replace(table=pad(self.table, extra))

    def on(self, graph: Network) -> Network:
        """Returns the graph with this network attached, which is what rules are given."""
        is_plain = self.is_plain
        if not isinstance(graph, Graph):
            if is_plain and self.weights is None:
                return graph
            raise InputError("network needs a graph that lists its edges: leave it out")
        weights = _edge_weights(graph, self.weights)
        if is_plain and weights is graph.weights and graph.network is None:
            return graph
        fitted = None if is_plain else cast_floats(self.fitted(graph), float)
        return graph.replace(weights=weights, network=fitted)


class Links(Pytree):
    """The state of a network's links in one step."""

    graph: Graph
    seed: Seed
    step: Index

    @classmethod
    def at(cls, graph: Network, seed: Seed, step: Index) -> "Links | None":
        """Returns the links of a step, or None if every step has the whole graph without noise."""
        varies = network_features(graph) & {"changes", "noise"}
        return cls(graph, seed, step) if isinstance(graph, Graph) and varies else None

    def is_up(self, link: Link) -> Flag:
        """Returns whether the link is up in either direction."""
        forth, back = self.graph.network.up(self.graph, self.seed, self.step, link)
        return forth | back

    def arcs(self) -> Bool[Array, "E 2"]:
        """Returns `Graph.arc_mask` without the arcs that are down."""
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
        """Draws independent errors in the shape of a message, which `numbers` identify."""
        seed = fold_in_bits(_stream(self.seed, _NOISE), self.step)
        for number in numbers:
            seed = fold_in_bits(seed, number)
        bits = fold_in_bits(seed, jnp.arange(like.size)).T
        radius, angle = random_fraction(bits, like.dtype)
        # Box and Muller's transform, since JAX's own normal would break up the CPU's loop.
        normal = jnp.sqrt(-2 * jnp.log1p(-radius)) * jnp.cos(2 * jnp.pi * angle)
        return jnp.asarray(self.graph.network.noise, like.dtype) * normal.reshape(like.shape)


def network_features(graph: Network) -> frozenset[NetworkFeature]:
    """Returns the features in which a graph's network differs from the default."""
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


def apply_network(network: object, graph: Network) -> Network:
    """Checks a caller's `network` argument, and returns the graph with that network attached."""
    if not isinstance(network, NetworkModel | None):
        raise InputError(f"{network!r:.40} is no network: give one such as jaxcd.networks.links()")
    return graph if network is None else network.on(graph)


def network_bits(seed: Seed, part: ArrayLike, counter: ArrayLike) -> Seed:
    """Returns two random 32-bit words for an edge or a node, at one value of a counter."""
    return fold_in_bits(_stream(seed, _LINKS | jnp.asarray(part).astype(jnp.uint32)), counter)


def _stream(seed: Seed, mark: ArrayLike) -> Seed:
    return jnp.stack([seed[0] ^ mark, seed[1]])


def _edge_weights(graph: Graph, name: Weights | None) -> Float[Array, " E"] | None:
    """Returns each edge's mixing weight, or None if the weights follow each step's degrees."""
    if name == "own" and graph.weights is None:
        raise InputError(
            "network.weights=own needs a graph with weights: read a file with graph.weighted=true"
        )
    if name == "max_degree":
        return namespace(graph).full(graph.num_edges, 1 / (1 + graph.degrees.max()))
    if name == "best_constant":  # Xiao and Boyd's weight, which makes λ_2(W) = -λ_n(W)
        return namespace(graph).full(graph.num_edges, 2 / sum(spectrum.eigenvalue_range(graph)))
    return graph.weights if name in (None, "own") else None


def configured(
    model: NetworkModel, noise: Number, weights: Weights | None, force: bool
) -> NetworkModel:
    """Checks the arguments that every network takes, and returns the model with them set."""
    require_number("noise", noise, least=0)
    if weights is not None:
        require_choice("weights", weights, get_args(Weights))
    require_flag("force", force)
    is_exact = is_concrete(noise) and noise == 0
    return model.replace(noise=None if is_exact else noise * 1.0, weights=weights, force=force)


def fixed(
    *, noise: Number = 0.0, weights: Weights | None = None, force: bool = False
) -> NetworkModel:
    """Returns a network in which every link is always up. The others take these arguments too.

    Args:
        noise: The standard deviation of a normal error on each number that a node receives.
        weights: The weights of `net.mix`: "metropolis", "lazy", "max_degree", "best_constant", or
            "own" for `Graph.weights`. The default is "own" if the graph has any, or "metropolis".
        force: Whether to run a rule whose assumptions the network breaks, and not refuse it.
    """
    return configured(NetworkModel(), noise, weights, force)
