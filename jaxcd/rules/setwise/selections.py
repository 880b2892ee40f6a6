"""How a setwise rule picks its edge, and what the node must be sent in order to."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, cast

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcd import kernels
from jaxcd._arrays import Index, Number, Scalar, Vector, where
from jaxcd._pytree import Pytree, static
from jaxcd._xla.indexing import row, set_row
from jaxcd._xla.loops import settled
from jaxcd.graphs import Graph, Link
from jaxcd.graphs.network import Lists
from jaxcd.kernels import Candidates, DualPoint
from jaxcd.protocol.knobs import Knob, Knobs
from jaxcd.protocol.rule import Turn
from jaxcd.rules.setwise.steps import Floor, SetwiseState

Choose = Callable[[Candidates, Scalar], Link]


class Selection(Pytree):
    """A selection kernel, and what it needs.

    Attributes:
        choose: The kernel.
        polls: Whether every neighbour must send its θ.
        weighs: Whether it reads each edge's L_ℓ. None gives it them if the problem can.
        curved: Whether it reads the Newton step's matrices.
        floor: The selection whose descent it is sure to match, if one is known.
    """

    choose: Choose = static()
    polls: bool = static(default=False)
    weighs: bool | None = static(default=False)
    curved: bool = static(default=False)
    floor: Floor = static(default=None)
    # Whether it chooses by what it remembers of the neighbours' θ.
    caches: ClassVar[bool] = False

    @property
    def share(self) -> float:
        """The share of its steps that match the `floor`."""
        return 1.0

    def knobs(self) -> Knobs:
        return {}

    def init(self, graph: Lists, point: Any) -> Any:
        """What the selection remembers at the start."""
        return None

    def pick(self, graph: Lists, state: SetwiseState, turn: Turn) -> tuple[Link, Any]:
        """The link, and a note for `remember`."""
        candidates = Candidates(
            graph, turn.actor, state.point, state.constants, state.curvature, turn.links
        )
        return self.choose(candidates, turn.draw), None

    def remember(self, state: SetwiseState, link: Link, note: Any, turn: Turn) -> Any:
        """The memory after the step."""
        return None


NAMED = {
    "uniform": Selection(kernels.select_uniform, floor="uniform"),
    "lipschitz": Selection(kernels.select_lipschitz, weighs=True, floor="lipschitz"),
    "greedy": Selection(kernels.select_greedy, polls=True, floor="uniform"),
    "greedy_lipschitz": Selection(
        kernels.select_greedy_lipschitz, polls=True, weighs=True, floor="lipschitz"
    ),
    "greedy_newton": Selection(
        kernels.select_greedy_newton, polls=True, curved=True, floor="newton"
    ),
}


class Cached(Selection):
    """Choose by what the node holds of each neighbour's θ, or with some probability uniformly."""

    caches = True
    explore: Number = 0.1

    @property
    def share(self) -> float:
        return float(self.explore)

    def knobs(self) -> Knobs:
        return {"explore": Knob(float(self.explore), 0.01, 0.9, below=1)}

    def init(self, graph: Lists, point: DualPoint) -> Float[Array, "2*E d"]:
        return point.theta[jnp.sort(cast(Graph, graph).edges, axis=1)[:, ::-1].ravel()]

    def pick(self, graph: Lists, state: SetwiseState, turn: Turn) -> tuple[Link, Vector]:
        theta = state.point.theta
        view: Any = _View(row(theta, turn.actor), state.memory)
        candidates = Candidates(graph, turn.actor, view, state.constants, links=turn.links)
        explores = turn.draw < self.explore
        draw = jnp.where(explores, turn.draw / self.explore, 0)
        link = where(
            explores, kernels.select_uniform(candidates, draw), self.choose(candidates, draw)
        )
        return settled((link, view.own + row(theta, link.partner)))

    def remember(self, state: SetwiseState, link: Link, note: Vector, turn: Turn) -> Array:
        """Each end stores the θ that it received, less its own change: the old sum less its θ."""
        memory = state.memory
        for side in (link, Link(link.partner, link.node, link.edge)):
            guess = note - row(state.point.theta, side.node)
            memory = set_row(memory, _place(side), guess, turn.delivered)
        return memory


class _View(NamedTuple):
    """All that a node knows: its own θ, and its guess of each neighbour's."""

    own: Vector
    memory: Float[Array, "2*E d"]

    def gradient(self, link: Link) -> Vector:
        return self.own - row(self.memory, _place(link))


def _place(link: Link) -> Index:
    return 2 * link.edge + (link.node > link.partner)
