"""How often ESDACD draws each edge and how much it weighs it: by name, or a number per edge."""

from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxcd._arrays import is_concrete, namespace
from jaxcd._pytree import Pytree, static
from jaxcd.errors import ArgumentError, require_choice
from jaxcd.graphs import Graph, Network
from jaxcd.problems.consensus.problem import Consensus

PerEdge = Float[Array, " E"]
_NAMES = {"probabilities": ("uniform", "node", "smoothness"), "weights": ("balanced", "equal")}


# The clock turns this name into numbers.
BY_DELAY = "delay"


class EdgeLaw(Pytree):
    """One of `_NAMES[key]`, or else the user's numbers. Only their ratios matter."""

    key: str = static()
    name: str | None = static()
    given: PerEdge | None

    @classmethod
    def of(cls, key: str, value: Any) -> "EdgeLaw":
        if isinstance(value, str):
            require_choice(key, value, _NAMES[key] + (BY_DELAY,) * (key == "probabilities"))
            return cls(key, value, None)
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

    @property
    def options(self) -> tuple[str, ...]:
        """The names to choose from, unless the user gave numbers."""
        return _NAMES[self.key] if self.given is None else ()

    def misfit(self, graph: Network) -> str | None:
        if self.name == BY_DELAY:
            return f"with {self.key}=delay needs a clock, and graph.delay or a list in clock.delay"
        if self.given is None or len(self.given) == graph.num_edges:
            return None
        return f"has {len(self.given)} {self.key} for {graph.num_edges} edges: give one for each"


def edge_steps(problem: Consensus, graph: Graph) -> PerEdge:
    """η_ij = 1 / (1/μ_i + 1/μ_j), the longest step on an edge that is sure to descend."""
    xp = namespace(problem, graph)
    inverses = 1 / xp.asarray(problem.strong_convexity, float)
    return 1 / inverses[xp.asarray(graph.edges)].sum(axis=1)


def frequencies(law: EdgeLaw, graph: Graph, steps: PerEdge) -> PerEdge:
    """p_ij, up to a factor."""
    xp = namespace(law, graph, steps)
    match law.name:
        case "uniform":
            return xp.ones_like(steps)
        case "node":
            degrees = xp.diff(xp.asarray(graph.offsets)).astype(float)
            return (1 / degrees[xp.asarray(graph.edges)]).sum(axis=1)
        case "smoothness":
            return steps**-0.5
    return xp.asarray(law.given, float)


def weights(law: EdgeLaw, frequencies: PerEdge, steps: PerEdge) -> PerEdge:
    """w_ij, up to a factor."""
    xp = namespace(law, frequencies, steps)
    match law.name:
        case "balanced":
            return frequencies**2 * steps
        case "equal":
            return xp.ones_like(steps)
    return xp.asarray(law.given, float)
