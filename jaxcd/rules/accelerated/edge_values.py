"""How often ESDACD draws each edge and how much it weighs it: by name, or a number per edge."""

from typing import Self

from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import namespace
from jaxcd._pytree import Pytree, static
from jaxcd.errors import require_choice
from jaxcd.graphs import Graph, Network
from jaxcd.kernels.pairs import relative_values
from jaxcd.problems import Consensus
from jaxcd.protocol.knobs import knob

PerEdge = Float[Array, " E"]
# A clock turns this name into numbers.
BY_DELAY = "delay"
_SEARCHED = ("uniform", "node", "smoothness")
_NAMES = {"probabilities": (*_SEARCHED, BY_DELAY), "weights": ("balanced", "equal")}


class EdgeValues(Pytree):
    """A number for each edge: a formula's `name`, or the `given` numbers. Only ratios matter.

    `key` is the argument that they came from. A search may choose among the named probabilities.
    """

    key: str = static()
    name: str | None = knob(
        None, options=_SEARCHED, name="probabilities", when=lambda values, _: values.given is None
    )
    given: PerEdge | None = None

    @classmethod
    def of(cls, key: str, value: str | ArrayLike) -> Self:
        if isinstance(value, str):
            require_choice(key, value, _NAMES[key])
            return cls(key, value)
        names = ", ".join(name for name in _NAMES[key] if name != BY_DELAY)
        hint = f"give a positive number for each edge, or one of {names}"
        unreadable = f"is not a list of numbers; {hint}"
        return cls(key, None, relative_values(key, value, hint, unreadable))

    def objection(self, graph: Network) -> str | None:
        if self.name == BY_DELAY:
            return f"with {self.key}=delay needs a clock, and graph.delay or a list in clock.delay"
        if self.given is None or len(self.given) == graph.num_edges:
            return None
        return f"has {len(self.given)} {self.key} for {graph.num_edges} edges: give one for each"


def evaluate(
    probabilities: EdgeValues, weights: EdgeValues, problem: Consensus, graph: Graph
) -> tuple[PerEdge, PerEdge, PerEdge]:
    """Returns each edge's step η_ij, and up to a factor its probability p_ij and weight w_ij.

    η_ij = 1 / (1/μ_i + 1/μ_j) is the longest step on the edge that is sure to descend.
    """
    xp = namespace(probabilities, weights, problem, graph)
    ends = xp.asarray(graph.edges)
    steps = 1 / (1 / xp.asarray(problem.strong_convexity, float))[ends].sum(axis=1)

    def numbers(values: EdgeValues) -> PerEdge:
        match values.name:
            case "uniform" | "equal":
                return xp.ones_like(steps)
            case "node":
                return (1 / xp.diff(xp.asarray(graph.offsets)).astype(float)[ends]).sum(axis=1)
            case "smoothness":
                return steps**-0.5
            case "balanced":
                return numbers(probabilities) ** 2 * steps
        return xp.asarray(values.given, float)

    return steps, numbers(probabilities), numbers(weights)
