"""The iterate of pairwise descent: two blocks move at a time, and the constraints keep holding."""

import abc
from dataclasses import field
from typing import Generic, NamedTuple, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxcd._arrays import Index, Scalar, Vector, is_concrete, namespace, where
from jaxcd._pytree import Pytree, static
from jaxcd._xla.indexing import row, set_row
from jaxcd._xla.loops import settled
from jaxcd.errors import ArgumentError
from jaxcd.graphs import Link
from jaxcd.graphs.network import set_ends
from jaxcd.kernels.selection import Candidates
from jaxcd.problems.constraints.blocks import BlockProblem, Constrained, StaleRead
from jaxcd.problems.constraints.coupling import Blocks, pair_of
from jaxcd.problems.constraints.descent import descend

ProblemT = TypeVar("ProblemT", bound=Constrained)


def relative_probabilities(probabilities: object) -> Float[Array, " E"]:
    """Checks a user's p_ij, and scales them so that the largest is 1."""
    hint = "give a list with a positive number for each edge"
    return relative_values("probabilities", probabilities, hint, hint)


def relative_values(key: str, value: object, hint: str, if_unreadable: str) -> Float[Array, " E"]:
    """Checks an argument that has a positive number for each edge, and scales the largest to 1."""
    try:
        given = namespace(value).asarray(value, float)
    except (TypeError, ValueError):
        shown = value if isinstance(value, str) else "[...]"
        raise ArgumentError(key, shown, if_unreadable) from None
    if given.ndim != 1 or not given.size:
        raise ArgumentError(key, "[...]" if given.ndim else value, hint)
    if is_concrete(given) and len(bad := np.flatnonzero(~np.isfinite(given) | (given <= 0))):
        raise ArgumentError(key, "[...]", f"has {given[bad[0]]:g} at edge {bad[0]}; {hint}")
    return given / given.max()


class RecentUpdates(NamedTuple):
    """The updates that a stale read may have missed, each as its two nodes and their changes."""

    nodes: Int[Array, "slots 2"]
    changes: Float[Array, "slots 2 d"]

    def with_update(self, slot: Index, link: Link, change: Blocks) -> "RecentUpdates":
        nodes = set_row(self.nodes, slot, jnp.stack([link.node, link.partner]))
        return RecentUpdates(nodes, set_row(self.changes, slot, change))


class PairContext(Pytree):
    """What a step needs to know besides the problem, the point and the pair.

    Attributes:
        step: α, the factor on the step 1/L_ij.
        sample: The term of a finite sum to use in place of f.
        recent: The latest updates, if reads can be stale.
        unseen: Which of the `recent` updates the read of each end missed.
        curvature: How L_ij is found: "sum", "max" or "exact".
    """

    step: Scalar
    sample: Index | None
    recent: RecentUpdates | None
    unseen: Bool[Array, "2 slots"] | None
    curvature: str = static()

    def smoothness(self, problem: Constrained, link: Link) -> Scalar:
        """Returns L_ij, or a bound on it if `curvature` is "exact"."""
        own, other = row(problem.smoothness, link.node), row(problem.smoothness, link.partner)
        return jnp.maximum(own, other) if self.curvature == "max" else own + other


class PairPoint(Pytree, abc.ABC, Generic[ProblemT]):
    """A feasible point, in which a step changes the blocks of two nodes."""

    @property
    @abc.abstractmethod
    def theta(self) -> Blocks: ...

    @abc.abstractmethod
    def gradient(self, problem: ProblemT, link: Link, context: PairContext) -> Vector:
        """Returns the pair's gradient within the constraints, which is its move times -L_ij."""

    @abc.abstractmethod
    def move(
        self, problem: ProblemT, link: Link, context: PairContext, when: ArrayLike
    ) -> tuple[Self, Blocks]:
        """Updates the pair `when` asked to. Returns the new point and the two blocks' changes."""


class BlockPoint(PairPoint[BlockProblem]):
    """Holds x, and each edge's (A_i A_iᵀ + A_j A_jᵀ)⁻¹ if those are precomputed."""

    x: Blocks
    inverses: Float[Array, "E m m"] | None

    @property
    def theta(self) -> Blocks:
        return self.x

    def gradient(self, problem: BlockProblem, link: Link, context: PairContext) -> Vector:
        smoothness = context.smoothness(problem, link)
        old, new = self._descend(problem, link, context, 1 / smoothness)
        return smoothness * (old - new).ravel()

    def move(
        self, problem: BlockProblem, link: Link, context: PairContext, when: ArrayLike
    ) -> tuple[Self, Blocks]:
        step = context.step / context.smoothness(problem, link)
        old, new = self._descend(problem, link, context, step)
        new = where(when, new, old)
        new, change = settled((new, new - old))
        return self.replace(x=set_ends(self.x, link, new[0], new[1])), change

    def _descend(
        self, problem: BlockProblem, link: Link, context: PairContext, step: Scalar
    ) -> tuple[Blocks, Blocks]:
        """Returns the old and new blocks. A stale gradient moves the current, feasible blocks."""
        ends = link.node, link.partner
        gradient = jnp.stack([self._partial(problem, link, context, side) for side in (0, 1)])
        inverse = None if self.inverses is None else row(self.inverses, link.edge)
        old, penalty = pair_of((self.x, problem.penalty), *ends)
        return old, descend(problem.coupling.pair(*ends, inverse), penalty, old, gradient, step)

    def _partial(self, problem: BlockProblem, link: Link, context: PairContext, side: int) -> Array:
        """Returns the gradient at one end of the link, for the x that this end read."""
        read, recent = StaleRead(self.x), context.recent
        if recent is not None and context.unseen is not None:
            missed = jnp.where(context.unseen[side][:, None, None], recent.changes, 0)
            read = StaleRead(self.x, recent.nodes.ravel(), missed.reshape(-1, self.x.shape[1]))
        return problem.partial(read, link[side], context.sample)


class PairCandidates(Candidates):
    """A node's possible partners, in the form that the setwise selections read."""

    point: PairPoint  # type: ignore[assignment]
    problem: Constrained = field(kw_only=True)
    context: PairContext = field(kw_only=True)

    def gradient(self, link: Link) -> Vector:
        return self.point.gradient(self.problem, link, self.context)

    def smoothness(self, link: Link) -> Scalar:
        return jnp.maximum(self.context.smoothness(self.problem, link), jnp.finfo("float32").tiny)
