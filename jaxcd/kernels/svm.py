"""Pairwise descent on an SVM's dual, which keeps w up to date and so needs no Gram matrix."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Int

from jaxcd._arrays import Index, Scalar, Vector, where
from jaxcd._random import pick_index
from jaxcd._xla.indexing import row, set_row
from jaxcd._xla.loops import any_in_batch, apply_if, apply_if_needed, settled
from jaxcd.graphs import Link
from jaxcd.graphs.network import set_ends
from jaxcd.kernels.pairs import PairContext, PairPoint
from jaxcd.problems.constraints.coupling import Blocks, pair_of
from jaxcd.problems.constraints.svm import PerExample, Svm

# A variable at a bound is dropped if its margin is this far on the side that holds it there.
_SHRINKING_MARGIN = 0.05
# The active set is rebuilt after this many steps for each of its members.
_PASSES = 20


class SvmPoint(PairPoint[Svm]):
    """The dual variables α and the weights w, with a work vector for sparse inner products.

    A move by t adds y_i t to α_i, takes y_j t from α_j, and adds t (z_i - z_j) to w.
    """

    alpha: PerExample
    w: Vector
    scratch: Vector

    @property
    def theta(self) -> Blocks:
        return self.alpha[:, None]

    def gradient(self, problem: Svm, link: Link, context: PairContext) -> Vector:
        bound = _curvature_bound(problem, link, context)
        alpha = pair_of(self.alpha, link.node, link.partner)
        limits = _feasible_range(problem, alpha, _signs(problem, link))
        t = jnp.clip(self._descent_rate(problem, link) / bound, *limits)
        return -(bound * t)[None]

    def move(
        self, problem: Svm, link: Link, context: PairContext, when: ArrayLike
    ) -> tuple[Self, Blocks]:
        rate, scratch = self._stale_rate(problem, link, context)
        rate, old = settled((rate, pair_of(self.alpha, link.node, link.partner)))
        signs = _signs(problem, link)
        low, high = _feasible_range(problem, old, signs)
        moves = jnp.where(rate > 0, high > 0, (rate < 0) & (low < 0)) & when
        moves &= link.node != link.partner

        def shift(carry: tuple[Self, Vector]) -> tuple[Self, Vector]:
            point = carry[0]
            curvature, scratch = point._curvature(problem, link, context)
            t = jnp.where(moves, jnp.clip(context.step * rate / curvature, low, high), 0)
            w = problem.examples.add(point.w, link.node, t)
            w = problem.examples.add(w, link.partner, -t)
            new = jnp.clip(old + signs * t, 0, problem.C)
            alpha = set_ends(point.alpha, link, new[0], new[1])
            return point.replace(alpha=alpha, w=w, scratch=scratch), new - old

        # Most pairs are held by their bounds, and cost only the two scores.
        unmoved = self.replace(scratch=scratch), jnp.zeros_like(old)
        point, change = apply_if_needed(moves, shift, unmoved)
        return point, change[:, None]

    def _descent_rate(self, problem: Svm, link: Link) -> Scalar:
        """Returns how fast the objective falls as t grows."""
        own, other = (
            row(problem.labels, node) - problem.examples.score(node, self.w) for node in link[:2]
        )
        return own - other

    def _stale_rate(self, problem: Svm, link: Link, context: PairContext) -> tuple[Scalar, Vector]:
        """Returns the rate at a w that lacks any unseen updates, and the work vector.

        Both ends read w at one time.
        """
        rate = self._descent_rate(problem, link)
        if context.recent is None:
            return rate, self.scratch
        assert context.unseen is not None
        nodes = context.recent.nodes.ravel()
        missed = jnp.where(context.unseen[0][:, None], context.recent.changes[..., 0], 0).ravel()

        def undo_one(carry: tuple[Array, Scalar, Vector]) -> tuple[Array, Scalar, Vector]:
            missed, rate, scratch = carry
            entry = jnp.argmax(missed != 0)
            other = row(nodes, entry)
            with_node, scratch = problem.examples.inner(link.node, other, scratch)
            with_partner, scratch = problem.examples.inner(link.partner, other, scratch)
            rate += row(missed, entry) * row(problem.labels, other) * (with_node - with_partner)
            return set_row(missed, entry, 0), rate, scratch

        def any_left(carry: tuple[Array, Scalar, Vector]) -> Array:
            return any_in_batch(jnp.any(carry[0] != 0))

        return lax.while_loop(any_left, undo_one, (missed, rate, self.scratch))[1:]

    def _curvature(self, problem: Svm, link: Link, context: PairContext) -> tuple[Scalar, Vector]:
        """Returns the curvature with respect to t, or a bound on it, and the work vector."""
        bound = _curvature_bound(problem, link, context)
        if context.curvature != "exact":
            return bound, self.scratch
        inner, scratch = problem.examples.inner(link.node, link.partner, self.scratch)
        # Between equal samples the objective is linear, and t goes as far as it can.
        limits = jnp.finfo(bound.dtype)
        return jnp.maximum(bound / 2 - 2 * inner, 4 * limits.eps * bound + limits.tiny), scratch


def _signs(problem: Svm, link: Link) -> Vector:
    """Returns the derivative of each of the two variables with respect to t."""
    return jnp.stack([row(problem.labels, link.node), -row(problem.labels, link.partner)])


def _feasible_range(problem: Svm, alpha: Vector, signs: Vector) -> tuple[Scalar, Scalar]:
    """Returns the least and the greatest t that keep both variables in [0, C]."""
    down, up = where(signs > 0, (alpha, problem.C - alpha), (problem.C - alpha, alpha))
    return -down.min(), up.min()


def _curvature_bound(problem: Svm, link: Link, context: PairContext) -> Scalar:
    """Returns 2(|z_i|² + |z_j|²) ≥ |z_i - z_j|², kept positive because a sample may be all 0."""
    return jnp.maximum(2 * context.smoothness(problem, link), jnp.finfo(problem.dtype).tiny)


class ActiveSet(NamedTuple):
    """The variables that may still move, listed first in `members`.

    Each rebuild looks at every sample, so a variable that was dropped too early comes back.
    """

    members: Int[Array, " n"]
    size: Index
    steps_left: Index

    @classmethod
    def full(cls, n: int) -> "ActiveSet":
        return cls(jnp.arange(n, dtype=jnp.int32), jnp.int32(n), jnp.int32(_PASSES * n))

    def link(self, node: Index, draw: Scalar) -> Link:
        """Pairs a member with another. A member that draws itself gets the last one."""
        partner = row(self.members, pick_index(draw, self.size - 1))
        partner = jnp.where(partner == node, row(self.members, self.size - 1), partner)
        return Link(node, partner, jnp.int32(-1))

    def after_step(self, problem: Svm, point: SvmPoint) -> "ActiveSet":
        """Counts one step, and rebuilds the set if that is due."""
        due = self.steps_left <= 1
        older = self._replace(steps_left=self.steps_left - 1)
        return apply_if(any_in_batch(due), lambda old: old._rebuilt(problem, point, due), older)

    def _rebuilt(self, problem: Svm, point: SvmPoint, when: Array) -> "ActiveSet":
        margins, _ = problem.margins(point.w)
        held = (point.alpha <= 0) & (margins > 1 + _SHRINKING_MARGIN)
        held |= (point.alpha >= problem.C) & (margins < 1 - _SHRINKING_MARGIN)

        def append(node: Index, carry: tuple[Array, Index]) -> tuple[Array, Index]:
            members, size = carry
            return set_row(members, size, node, when), size + ~row(held, node)

        n = len(held)
        members, size = lax.fori_loop(0, n, append, (self.members, jnp.int32(0)))
        # However small the set, a rebuild must be paid for by as many steps as it reads samples.
        counts = jnp.maximum(size, 2), jnp.maximum(_PASSES * size, n)
        return ActiveSet(members, *where(when, counts, (self.size, self.steps_left)))
