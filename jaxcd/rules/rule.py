"""What the engine asks of an algorithm."""

import abc
from typing import Any, NamedTuple, Self

from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Index, Scalar, Vector
from jaxcd._pytree import Pytree
from jaxcd.graphs import Graph, Link
from jaxcd.problems import Problem


class Turn(Pytree):
    """What the engine hands to one step.

    Attributes:
        iteration: How many steps came before.
        node: The node that woke. At one seed it is the same for every rule.
        draw: A uniform number in [0, 1) for the rule's own choice.
    """

    iteration: Index
    node: Index
    draw: Scalar


class Info(NamedTuple):
    """What one step reports: the edge it used, and how many vectors of length d it sent."""

    link: Link
    vectors: ArrayLike


class Rule(Pytree, abc.ABC):
    """An algorithm. Its fields are its settings, and runs that differ only in them can batch."""

    def prepare(self, problem: Problem, graph: Graph) -> Self:
        """Refuse a problem that the rule cannot solve, and compute what needs NumPy or SciPy.

        It is called before compilation, and calling it again must change nothing.
        """
        return self

    @abc.abstractmethod
    def init(self, problem: Problem, graph: Graph, dual_init: Array) -> Any:
        """The state before the first step."""

    @abc.abstractmethod
    def step(self, problem: Problem, graph: Graph, state: Any, turn: Turn) -> tuple[Any, Info]:
        """One iteration, touching only the rows of the nodes involved."""

    @abc.abstractmethod
    def theta(self, problem: Problem, state: Any) -> Float[Array, "n d"]:
        """Each node's estimate of the minimiser."""

    @abc.abstractmethod
    def gap(self, problem: Problem, state: Any, optimum: Vector) -> Scalar:
        """The distance from optimality that `tol` and the fitted rate refer to."""
