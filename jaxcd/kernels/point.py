"""The iterate of coordinate descent, on the dual or on a parameter server's primal."""

import abc
from typing import TYPE_CHECKING, ClassVar, Generic, NamedTuple, Self, TypeVar

import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxcd._arrays import Vector, where
from jaxcd._pytree import Pytree
from jaxcd._xla.indexing import add_row, row, set_row
from jaxcd.graphs import Link, Network
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.server import Blocks, Server

# Coordinate descent solves these problems.
Coordinates = Consensus | Server
ProblemT = TypeVar("ProblemT", bound=Coordinates)


class Trial(NamedTuple):
    """A move that was tried, and not yet made.

    Attributes:
        gradient: The link's gradient after the move.
        rows: What `Point.accept` writes to make the move.
    """

    gradient: Vector
    rows: PyTree


class Point(Pytree, abc.ABC, Generic[ProblemT]):
    """An iterate, as selections and steps see it. Its `theta` is the estimate to report.

    Attributes:
        evaluations: How many local gradients one move or trial takes.
        of_nodes: Whether a link joins two nodes that each have a θ.
        bound: The name of the problem's constant that bounds L_ℓ.
    """

    evaluations: ClassVar[int]
    of_nodes: ClassVar[bool]
    bound: ClassVar[str]

    if TYPE_CHECKING:  # each subclass places this field among its own

        @property
        def theta(self) -> Array: ...

    @classmethod
    @abc.abstractmethod
    def first(cls, problem: ProblemT, graph: Network) -> "Point":
        """Returns the initial point."""

    @abc.abstractmethod
    def gradient(self, link: Link) -> Vector:
        """Returns the gradient with respect to the link's coordinate."""

    @abc.abstractmethod
    def move(self, problem: ProblemT, link: Link, shift: Vector) -> Self:
        """Adds `shift` to the link's coordinate."""

    @abc.abstractmethod
    def try_move(self, problem: ProblemT, link: Link, shift: Vector) -> Trial:
        """Finds where `move` would lead, without writing anything."""

    @abc.abstractmethod
    def stay(self, link: Link) -> Trial:
        """Returns the trial that changes nothing."""

    @abc.abstractmethod
    def accept(self, problem: ProblemT, link: Link, trial: Trial) -> Self:
        """Makes a move that was tried."""


class ServerPoint(Point[Server]):
    """A parameter server's x, and the gradient there."""

    evaluations, of_nodes, bound = 1, False, "smoothness"
    theta: Blocks
    grad: Blocks

    @classmethod
    def first(cls, problem: Server, graph: Network) -> Self:
        return cls(jnp.asarray(problem.start), problem.gradient(jnp.asarray(problem.start)))

    def gradient(self, link: Link) -> Vector:
        return row(self.grad, link.edge)

    def move(self, problem: Server, link: Link, shift: Vector) -> Self:
        return self._moved_to(problem, link, add_row(self.theta, link.edge, shift))

    def try_move(self, problem: Server, link: Link, shift: Vector) -> Trial:
        block = row(self.theta, link.edge) + shift
        # A shift lost in rounding must leave the gradient alone, or noise could prolong a search.
        unchanged = (block == row(self.theta, link.edge)).all()
        moved = problem.partial(self.theta, link.edge, block)
        return Trial(where(unchanged, self.gradient(link), moved), block)

    def stay(self, link: Link) -> Trial:
        return Trial(self.gradient(link), row(self.theta, link.edge))

    def accept(self, problem: Server, link: Link, trial: Trial) -> Self:
        return self._moved_to(problem, link, set_row(self.theta, link.edge, trial.rows))

    def _moved_to(self, problem: Server, link: Link, x: Blocks) -> Self:
        return self.replace(theta=x, grad=problem.refresh(self.grad, x, link.edge))
