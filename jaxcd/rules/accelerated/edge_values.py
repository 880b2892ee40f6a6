"""How often ESDACD draws each edge and how much it weighs it: by name, or a number per edge."""

from typing import Self

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import is_concrete, namespace
from jaxcd._pytree import Pytree, static
from jaxcd.errors import ArgumentError, require_choice
from jaxcd.graphs import Graph, Network
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.protocol.knobs import knob

PerEdge = Float[Array, " E"]
_NAMES = {"probabilities": ("uniform", "node", "smoothness"), "weights": ("balanced", "equal")}
# The clock turns this name into numbers.
BY_DELAY = "delay"


class EdgeValues(Pytree):
    """A number for each edge: a formula's `name`, or the `given` numbers. Only ratios matter.

    `key` is the argument that they came from. A search may choose among the named probabilities.
    """

    key: str = static()
    name: str | None = knob(
        None,
        options=_NAMES["probabilities"],
        name="probabilities",
        when=lambda own, _: own.given is None,
    )
    given: PerEdge | None = None

    @classmethod
    def of(cls, key: str, value: str | ArrayLike) -> Self:
        if isinstance(value, str):
            require_choice(
                key, value, (*_NAMES[key], BY_DELAY) if key == "probabilities" else _NAMES[key]
            )
            return cls(key, value)
        hint = f"give a positive number for each edge, or one of {', '.join(_NAMES[key])}"
        try:
            given = namespace(value).asarray(value, float)
        except (TypeError, ValueError):
            raise ArgumentError(key, "[...]", f"is not a list of numbers; {hint}") from None
        if given.ndim != 1 or not given.size:
            raise ArgumentError(key, "[...]" if given.ndim else str(value), hint)
        if is_concrete(given) and len(bad := np.flatnonzero(~np.isfinite(given) | (given <= 0))):
            raise ArgumentError(key, "[...]", f"has {given[bad[0]]:g} at edge {bad[0]}; {hint}")
        return cls(key, None, given / given.max())

    def objection(self, graph: Network) -> str | None:
        if self.name == BY_DELAY:
            return f"with {self.key}=delay needs a clock, and graph.delay or a list in clock.delay"
        if self.given is None or len(self.given) == graph.num_edges:
            return None
        return f"has {len(self.given)} {self.key} for {graph.num_edges} edges: give one for each"


def edge_steps(problem: Consensus, graph: Graph) -> PerEdge:
    """Returns η_ij = 1 / (1/μ_i + 1/μ_j), the longest step on an edge that surely descends."""
    xp = namespace(problem, graph)
    inverses = 1 / xp.asarray(problem.strong_convexity, float)
    return 1 / inverses[xp.asarray(graph.edges)].sum(axis=1)


def frequencies(values: EdgeValues, graph: Graph, steps: PerEdge) -> PerEdge:
    """Returns p_ij, up to a factor."""
    xp = namespace(values, graph, steps)
    match values.name:
        case "uniform":
            return xp.ones_like(steps)
        case "node":
            degrees = xp.diff(xp.asarray(graph.offsets)).astype(float)
            return (1 / degrees[xp.asarray(graph.edges)]).sum(axis=1)
        case "smoothness":
            return steps**-0.5
    return xp.asarray(values.given, float)


def weights(values: EdgeValues, frequencies: PerEdge, steps: PerEdge) -> PerEdge:
    """Returns w_ij, up to a factor."""
    xp = namespace(values, frequencies, steps)
    match values.name:
        case "balanced":
            return frequencies**2 * steps
        case "equal":
            return xp.ones_like(steps)
    return xp.asarray(values.given, float)
