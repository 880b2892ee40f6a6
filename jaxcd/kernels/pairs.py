"""The iterate of pairwise descent: two blocks move at a time, and the constraints keep holding."""

import abc
from dataclasses import field
from typing import Any, Generic, NamedTuple, Self, TypeVar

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

Solved = TypeVar("Solved", bound=Constrained)


def relative_probabilities(probabilities: Any) -> Float[Array, " E"]:
    """A user's p_ij, checked, and scaled so that the largest is 1."""
    key, hint = "probabilities", "give a list with a positive number for each edge"
    try:
        given = namespace(probabilities).asarray(probabilities, float)
    except (TypeError, ValueError):
        shown = probabilities if isinstance(probabilities, str) else "[...]"
        raise ArgumentError(key, shown, hint) from None
    if given.ndim != 1 or not given.size:
        raise ArgumentError(key, "[...]" if given.ndim else probabilities, hint)
    if is_concrete(given) and len(bad := np.flatnonzero(~np.isfinite(given) | (given <= 0))):
        raise ArgumentError(key, "[...]", f"has {given[bad[0]]:g} at edge {bad[0]}; {hint}")
    return given / given.max()


class RecentUpdates(NamedTuple):
    """The updates that a step may have missed: the two nodes of each, and their changes."""

    nodes: Int[Array, "slots 2"]
    changes: Float[Array, "slots 2 d"]

    def with_update(self, slot: Index, link: Link, change: Blocks) -> "RecentUpdates":
        nodes = set_row(self.nodes, slot, jnp.stack([link.node, link.partner]))
        return RecentUpdates(nodes, set_row(self.changes, slot, change))


class StepContext(Pytree):
    """The terms on which one step is taken.

    Attributes:
        step: α, the factor on the step 1/L_ij.
        sample: The term of a finite sum to use in place of f.
        unseen: Which of the `recent` updates the read of each end missed.
        curvature: How L_ij is found: "sum", "max" or "exact".
    """

    step: Scalar
    sample: Index | None
    recent: RecentUpdates | None
    unseen: Bool[Array, "2 slots"] | None
    curvature: str = static()

    def smoothness(self, problem: Constrained, link: Link) -> Scalar:
        """L_ij, or a bound on it if it is to be exact."""
        own, other = row(problem.smoothness, link.node), row(problem.smoothness, link.partner)
        return jnp.maximum(own, other) if self.curvature == "max" else own + other


class PairPoint(Pytree, abc.ABC, Generic[Solved]):
    @property
    @abc.abstractmethod
    def theta(self) -> Blocks: ...

    @abc.abstractmethod
    def gradient(self, problem: Solved, link: Link, terms: StepContext) -> Vector:
        """The pair's gradient within the constraints: its move, times -L_ij."""

    @abc.abstractmethod
    def move(
        self, problem: Solved, link: Link, terms: StepContext, when: ArrayLike
    ) -> tuple[Self, Blocks]:
        """Update the pair. Also returns the change in its two blocks."""


class BlockPoint(PairPoint[BlockProblem]):
    """x, and each edge's (A_i A_iᵀ + A_j A_jᵀ)⁻¹ if those are stored."""

    x: Blocks
    inverses: Float[Array, "E m m"] | None

    @property
    def theta(self) -> Blocks:
        return self.x

    def gradient(self, problem: BlockProblem, link: Link, terms: StepContext) -> Vector:
        smoothness = terms.smoothness(problem, link)
        old, new = self._descend(problem, link, terms, 1 / smoothness)
        return smoothness * (old - new).ravel()

    def move(
        self, problem: BlockProblem, link: Link, terms: StepContext, when: ArrayLike
    ) -> tuple[Self, Blocks]:
        old, new = self._descend(problem, link, terms, terms.step / terms.smoothness(problem, link))
        new = where(when, new, old)
        new, change = settled((new, new - old))
        x = set_ends(self.x, link, new[0], new[1])
        return self.replace(x=x), change

    def _descend(
        self, problem: BlockProblem, link: Link, terms: StepContext, step: Scalar
    ) -> tuple[Blocks, Blocks]:
        """A stale gradient still moves the current blocks, which keeps them feasible."""
        ends = link.node, link.partner
        gradient = jnp.stack(
            [problem.partial(self._view(terms, end), ends[end], terms.sample) for end in (0, 1)]
        )
        inverse = None if self.inverses is None else row(self.inverses, link.edge)
        old, penalty = pair_of((self.x, problem.penalty), *ends)
        return old, descend(problem.coupling.pair(*ends, inverse), penalty, old, gradient, step)

    def _view(self, terms: StepContext, end: int) -> StaleRead:
        if terms.recent is None or terms.unseen is None:
            return StaleRead(self.x)
        missed = jnp.where(terms.unseen[end][:, None, None], terms.recent.changes, 0)
        return StaleRead(self.x, terms.recent.nodes.ravel(), missed.reshape(-1, self.x.shape[1]))


class PairCandidates(Candidates):
    """A node's partners, in the form that the setwise selections read."""

    point: PairPoint  # type: ignore[assignment]
    problem: Constrained = field(kw_only=True)
    terms: StepContext = field(kw_only=True)

    def gradient(self, link: Link) -> Vector:
        return self.point.gradient(self.problem, link, self.terms)

    def smoothness(self, link: Link) -> Scalar:
        return jnp.maximum(self.terms.smoothness(self.problem, link), jnp.finfo("float32").tiny)
