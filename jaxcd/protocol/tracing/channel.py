"""The mixing of a round's messages over the links that are up."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxcd._xla.loops import fusion_barrier
from jaxcd._xla.neighbours import inflow
from jaxcd.graphs import Graph
from jaxcd.kernels.mixing import disagreement, in_degrees, mixing_weights
from jaxcd.networks import Links
from jaxcd.networks.model import network_features

# These are the operations that need every link to work both ways, and those that do not.
SYMMETRIC, DIRECTED = {"disagreement", "laplacian"}, {"push", "pull", "pull_push"}


class Channel(NamedTuple):
    """A graph in one round. `arcs` are those that are up, or None if all edges work both ways."""

    graph: Graph
    arcs: Bool[Array, "E 2"] | None
    links: Links | None

    @classmethod
    def of(cls, graph: Graph, links: Links | None = None) -> Self:
        if links is not None and graph.network.changes:
            return cls(graph, links.arcs(), links)
        return cls(graph, None if graph.arcs is None else jnp.asarray(graph.arcs), links)

    @property
    def messages(self) -> ArrayLike:
        """The number of messages when every node sends to all the nodes that it can reach."""
        return 2 * self.graph.real_edges if self.arcs is None else self.arcs.sum(dtype=jnp.int32)

    @property
    def out_degrees(self) -> Array:
        graph, arcs = self.graph, self.arcs
        return graph.degrees if arcs is None else in_degrees(graph, arcs[:, ::-1].astype(float))

    def send(self, name: str, arrays: Sequence[Array], exchange: ArrayLike) -> list[Array]:
        """Returns an operation's results. `exchange` counts the round's earlier operations."""
        names = ("pull", "push") if name == "pull_push" else (name,) * len(arrays)
        weights = {each: self._weights(each, arrays[0].dtype) for each in dict.fromkeys(names)}
        results = []
        for place, (each, array) in enumerate(zip(names, arrays, strict=True)):
            x = array.reshape(len(array), -1)
            result = self._combine(each, weights[each], x)
            if self.links is not None and self.links.is_noisy:
                result += self._noise_scale(weights[each], x) * self.links.noise(x, exchange, place)
            results.append(fusion_barrier(result.reshape(array.shape)))
        return results

    def _weights(self, name: str, dtype: DTypeLike) -> Array | float:
        """Returns a weight for each edge if they are symmetric, and otherwise for each arc."""
        graph, arcs = self.graph, self.arcs
        if name in SYMMETRIC and "directions" not in network_features(graph):
            up = None if arcs is None else arcs[:, 0]
            if name == "disagreement":
                return mixing_weights(graph, up)
            return 1.0 if up is None else up
        up = jnp.asarray(graph.arc_mask if arcs is None else arcs, dtype)
        if name == "laplacian":
            return up
        ends = jnp.asarray(graph.edges)
        if name == "push":
            return up / (1 + in_degrees(graph, up[:, ::-1])[ends])
        return up / (1 + in_degrees(graph, up)[ends[:, ::-1]])

    def _combine(self, name: str, weights: Array | float, x: Array) -> Array:
        graph = self.graph
        if isinstance(weights, float) or weights.ndim < 2:
            return disagreement(graph, x, weights)
        given_away = in_degrees(graph, weights[:, ::-1] if name == "push" else weights)
        difference = given_away[:, None] * x - inflow(graph, x, weights)
        return difference if name in SYMMETRIC else x - difference

    def _noise_scale(self, weights: Array | float, x: Array) -> Float[Array, "n 1"]:
        """Returns the standard deviation of a weighted sum of independent unit errors."""
        weights = jnp.asarray(weights, x.dtype)
        each = weights if weights.ndim == 2 else weights[..., None] * self.graph.arc_mask
        return jnp.sqrt(in_degrees(self.graph, each**2))[:, None]
