"""The iterate of coordinate descent, on the dual or on a parameter server's primal."""

import abc
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxcd._arrays import Vector, where
from jaxcd._pytree import Pytree
from jaxcd._xla.indexing import add_row, row, set_row
from jaxcd.graphs import Link, Network
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.server import Blocks, Server

# What coordinate descent solves.
Coordinates = Consensus | Server
Solved = TypeVar("Solved", bound=Coordinates)


class Trial(NamedTuple):
    """A move that was tried and not yet made: the link's gradient after it, and what to write."""

    gradient: Vector
    rows: Any


class Point(Pytree, abc.ABC, Generic[Solved]):
    """All that selections and steps know of an iterate. Its `theta` is the estimate to report."""

    # The local gradients that one move or trial takes.
    evaluations: ClassVar[int]
    # Whether a link joins two nodes with a θ each, and the problem's constant that bounds L_ℓ.
    of_nodes: ClassVar[bool]
    bound: ClassVar[str]

    if TYPE_CHECKING:  # each subclass places this field among its own

        @property
        def theta(self) -> Array: ...

    @classmethod
    @abc.abstractmethod
    def first(cls, problem: Solved, graph: Network) -> "Point": ...

    @abc.abstractmethod
    def gradient(self, link: Link) -> Vector: ...

    @abc.abstractmethod
    def move(self, problem: Solved, link: Link, shift: Vector) -> Self:
        """Add `shift` to the link's coordinate."""

    @abc.abstractmethod
    def try_move(self, problem: Solved, link: Link, shift: Vector) -> Trial:
        """Find where `move` would lead, without writing."""

    @abc.abstractmethod
    def stay(self, link: Link) -> Trial:
        """The trial that changes nothing."""

    @abc.abstractmethod
    def accept(self, problem: Solved, link: Link, trial: Trial) -> Self: ...


class ServerPoint(Point[Server]):
    """A parameter server's x, and the gradient there."""

    evaluations, of_nodes, bound = 1, False, "smoothness"
    theta: Blocks
    slope: Blocks

    @classmethod
    def first(cls, problem: Server, graph: Network) -> Self:
        return cls(jnp.asarray(problem.start), problem.gradient(jnp.asarray(problem.start)))

    def gradient(self, link: Link) -> Vector:
        return row(self.slope, link.edge)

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
        return self.replace(theta=x, slope=problem.refresh(self.slope, x, link.edge))
