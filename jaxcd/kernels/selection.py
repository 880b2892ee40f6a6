"""How a node that wakes picks one of its edges.

Every selection maps the node's `Candidates` and a uniform draw from [0, 1) to a `Link`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxcd._arrays import Index, Scalar, Tree, Vector
from jaxcd._pytree import Pytree
from jaxcd._random import pick_index
from jaxcd._xla.indexing import dot, row
from jaxcd._xla.loops import vmap_shared
from jaxcd._xla.reductions import first_argmax, ordered_ints
from jaxcd.errors import InputError
from jaxcd.graphs import Link, Network
from jaxcd.kernels.curvature import Curvature
from jaxcd.kernels.point import Point
from jaxcd.networks import Links

Slots = Int[Array, " window"]
# A slot or a position, after its score or its running sum of weights.
_Found = tuple[Array, Index]


class Candidates(Pytree):
    """The edges from which a node picks one.

    Each method costs at most O(degree), whatever the largest degree in the graph.

    Attributes:
        graph: The graph.
        node: The node that woke.
        point: The current point, from `dual_point`.
        constants: Each edge's L_ℓ or an estimate of it, for the selections that use them.
        curvature: The result of `edge_curvature`, for the selection that uses it.
        links: This step's links, if the network changes. Only those that are up are candidates.
            If none is up, any method returns one that is down, and the step does nothing.
    """

    graph: Network
    node: Index
    point: Point
    constants: Float[Array, " E"] | None = None
    curvature: Curvature | None = None
    links: Links | None = None

    @property
    def count(self) -> Index:
        """The number of candidates."""
        if self.links is None:
            return self.graph.degree(self.node)

        def add(total: Index, slots: Slots, real: Array) -> Index:
            return total + jnp.sum(self._usable(slots, real), dtype=jnp.int32)

        return self._fold(add, jnp.int32(0))

    def link(self, position: Index) -> Link:
        """Returns the candidate at a position from 0 to `count - 1`."""
        if self.links is None:
            return self.graph.link_at(self.node, position)
        return self._at_cumulative_weight(lambda _: jnp.int32(1), position)

    def gradient(self, link: Link) -> Vector:
        """Returns the gradient with respect to the link's coordinate."""
        return self.point.gradient(link)

    def smoothness(self, link: Link) -> Scalar:
        """Returns the link's entry of `constants`."""
        if self.constants is None:
            raise InputError(
                "this selection weighs edges: give it the constants of edge_smoothness"
            )
        return row(self.constants, link.edge)

    def argmax(self, score: Callable[[Link], Scalar]) -> Link:
        """Returns the candidate with the highest score, and the first of them in a tie."""

        def keep_best(best: _Found | None, slots: Slots, _: Array) -> _Found:
            ranks = ordered_ints(self._each(score, slots))
            if self.links is not None:
                is_up = self._each(self.links.is_up, slots)
                ranks = jnp.where(is_up, ranks, jnp.iinfo(ranks.dtype).min)
            highest = jnp.max(ranks)
            slot = slots[0] + first_argmax(ranks, highest)
            if best is None:
                return highest, slot
            # Slots ascend, so a maximum picks the new one without a branch to mispredict.
            return jnp.maximum(highest, best[0]), jnp.maximum(best[1], slot * (highest > best[0]))

        return self.graph.link(self.node, self._fold(keep_best, None)[1])

    def sample(self, weight: Callable[[Link], Scalar], draw: Scalar) -> Link:
        """Draws a candidate with probability proportional to its weight."""

        def add(total: Scalar, slots: Slots, real: Array) -> Scalar:
            return total + jnp.sum(self._weights(weight, slots, real))

        return self._at_cumulative_weight(weight, draw * self._fold(add, 0.0))

    def _at_cumulative_weight(self, weight: Callable[[Link], Scalar], threshold: Scalar) -> Link:
        """Returns the candidate at which the running sum of the weights passes the threshold."""

        def count_below(carry: _Found, slots: Slots, real: Array) -> _Found:
            weights = self._weights(weight, slots, real)
            running = carry[0] + dot(jnp.tri(len(slots), dtype=weights.dtype), weights)
            return running[-1], carry[1] + jnp.sum(running <= threshold, dtype=jnp.int32)

        _, position = self._fold(count_below, (0, jnp.int32(0)))
        last = self.graph.degree(self.node) - 1
        return self.graph.link_at(self.node, jnp.minimum(position, last))

    def _weights(self, weight: Callable[[Link], Scalar], slots: Slots, real: Array) -> Array:
        return jnp.where(self._usable(slots, real), self._each(weight, slots), 0)

    def _usable(self, slots: Slots, real: Array) -> Bool[Array, " window"]:
        return real if self.links is None else real & self._each(self.links.is_up, slots)

    def _each(self, function: Callable[[Link], Scalar], slots: Slots) -> Float[Array, " window"]:
        return vmap_shared(lambda *at: function(self.graph.link(*at)), self.node, slots)

    def _fold(self, update: Callable[[Tree, Slots, Array], Tree], carry: PyTree) -> Tree:
        """Folds `update(carry, slots, real)` over the node's slots, one window at a time."""
        return self.graph.slot_range(self.node).fold_windows(self.graph.window, update, carry)


@jax.jit
def select_uniform(candidates: Candidates, draw: Scalar) -> Link:
    """Picks any edge with equal probability."""
    return candidates.link(pick_index(draw, candidates.count))


@jax.jit
def select_lipschitz(candidates: Candidates, draw: Scalar) -> Link:
    """Picks edge ℓ with probability proportional to L_ℓ."""
    return candidates.sample(candidates.smoothness, draw)


@jax.jit
def select_greedy(candidates: Candidates, draw: Scalar | None = None) -> Link:
    """Picks the edge that maximises |∇_ℓ F|², which is the Gauss-Southwell rule.

    >>> from jaxcd import graphs, kernels, problems
    >>> star = graphs.star(4)
    >>> point = kernels.dual_point(problems.averaging([0.0, 1.0, -5.0, 2.0]), star, 0.0)
    >>> int(select_greedy(Candidates(star, 0, point)).partner)
    2
    """
    return candidates.argmax(lambda link: _squared_norm(candidates.gradient(link)))


@jax.jit
def select_greedy_lipschitz(candidates: Candidates, draw: Scalar | None = None) -> Link:
    """Picks the edge that maximises |∇_ℓ F|² / L_ℓ, which is the Gauss-Southwell-Lipschitz rule."""
    return candidates.argmax(
        lambda link: _squared_norm(candidates.gradient(link)) / candidates.smoothness(link)
    )


@jax.jit
def select_greedy_newton(candidates: Candidates, draw: Scalar | None = None) -> Link:
    """Picks the edge on which a Newton step gains most, which maximises gᵀ W_ℓ g."""
    curvature = candidates.curvature
    if curvature is None:
        raise InputError("this selection weighs edges: give it the curvature of edge_curvature")

    def gain(link: Link) -> Scalar:
        gradient = candidates.gradient(link)
        return dot(gradient, curvature.direction(link, gradient))

    return candidates.argmax(gain)


def _squared_norm(vector: Vector) -> Scalar:
    return dot(vector, vector)
