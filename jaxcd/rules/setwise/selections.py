"""How a setwise rule picks its edge, and which messages the node needs for that."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple, cast

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcd import kernels
from jaxcd._arrays import Index, Number, Scalar, Vector, where
from jaxcd._pytree import Pytree, static
from jaxcd._xla.indexing import row, set_row
from jaxcd._xla.loops import settled
from jaxcd.graphs import Graph, Link
from jaxcd.graphs.network import Lists
from jaxcd.kernels.point import Point
from jaxcd.protocol import Turn
from jaxcd.protocol.knobs import knob
from jaxcd.rules.setwise.steps import Baseline, SetwiseState

Choose = Callable[[kernels.Candidates, Scalar], Link]


class Selection(Pytree):
    """A selection kernel, and what it needs.

    Attributes:
        choose: The kernel.
        polls: Whether every neighbour must send its θ.
        uses_constants: Whether it reads each edge's L_ℓ. With None, it gets them if they are known.
        uses_hessians: Whether it reads the Newton step's matrices.
        baseline: The selection whose descent it is sure to match, if one is known.
    """

    choose: Choose = static()
    polls: bool = static(default=False)
    uses_constants: bool | None = static(default=False)
    uses_hessians: bool = static(default=False)
    baseline: Baseline = static(default=None)
    # Whether it chooses by what a node remembers of the neighbours' θ.
    caches: ClassVar[bool] = False

    @property
    def share(self) -> float:
        """The share of its steps that match the `baseline`."""
        return 1.0

    def first_cache(self, graph: Lists, point: Point) -> Array | None:
        return None

    def pick(self, graph: Lists, state: SetwiseState, turn: Turn) -> tuple[Link, Vector | None]:
        """Returns the link. A selection that caches also returns the sum of the two ends' θ."""
        candidates = kernels.Candidates(
            graph, turn.actor, state.point, state.constants, state.curvature, turn.links
        )
        return self.choose(candidates, turn.draw), None


NAMED = {
    "uniform": Selection(kernels.select_uniform, baseline="uniform"),
    "lipschitz": Selection(kernels.select_lipschitz, uses_constants=True, baseline="lipschitz"),
    "greedy": Selection(kernels.select_greedy, polls=True, baseline="uniform"),
    "greedy_lipschitz": Selection(
        kernels.select_greedy_lipschitz, polls=True, uses_constants=True, baseline="lipschitz"
    ),
    "greedy_newton": Selection(
        kernels.select_greedy_newton, polls=True, uses_hessians=True, baseline="newton"
    ),
}


class CachedSelection(Selection):
    """Chooses by the node's cache of its neighbours' θ, or uniformly with probability `explore`."""

    caches = True
    explore: Number = knob(0.1, 0.01, 0.9, below=1)

    @property
    def share(self) -> float:
        return float(self.explore)

    def first_cache(self, graph: Lists, point: Point) -> Float[Array, "2*E d"]:
        return point.theta[jnp.sort(cast(Graph, graph).edges, axis=1)[:, ::-1].ravel()]

    def pick(self, graph: Lists, state: SetwiseState, turn: Turn) -> tuple[Link, Vector]:
        own = row(state.point.theta, turn.actor)
        view = cast(Point, _CachedPoint(own, cast(Array, state.cache)))
        candidates = kernels.Candidates(graph, turn.actor, view, state.constants, links=turn.links)
        explores = turn.draw < self.explore
        draw = jnp.where(explores, turn.draw / self.explore, 0)
        uniform = kernels.select_uniform(candidates, draw)
        link = where(explores, uniform, self.choose(candidates, draw))
        return settled((link, own + row(state.point.theta, link.partner)))


def updated_cache(state: SetwiseState, link: Link, theta_sum: Vector, turn: Turn) -> Array:
    """Stores at each end the θ that it received less its own change: the old sum less its new θ."""
    cache = cast(Array, state.cache)
    for side in (link, Link(link.partner, link.node, link.edge)):
        guess = theta_sum - row(state.point.theta, side.node)
        cache = set_row(cache, _cache_row(side), guess, turn.delivered)
    return cache


class _CachedPoint(NamedTuple):
    """All that a node knows: its own θ, and its guess of each neighbour's."""

    own: Vector
    cache: Float[Array, "2*E d"]

    def gradient(self, link: Link) -> Vector:
        return self.own - row(self.cache, _cache_row(link))


def _cache_row(link: Link) -> Index:
    return 2 * link.edge + (link.node > link.partner)
