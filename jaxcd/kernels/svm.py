"""Pairwise descent on an SVM's dual, with w kept current in place of a Gram matrix."""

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
from jaxcd.kernels.pairs import PairPoint, StepContext
from jaxcd.problems.constraints.coupling import Blocks, pair_of
from jaxcd.problems.constraints.svm import Svm
from jaxcd.problems.constraints.svm_examples import PerSample

# A variable at a bound is dropped if its margin is this far on the side that holds it there.
_CLEARANCE = 0.05
_PASSES = 20


class SvmPoint(PairPoint[Svm]):
    """A move by t adds y_i t to α_i, takes y_j t from α_j, and adds t (z_i - z_j) to w."""

    alpha: PerSample
    w: Vector
    scratch: Vector

    @property
    def theta(self) -> Blocks:
        return self.alpha[:, None]

    def gradient(self, problem: Svm, link: Link, terms: StepContext) -> Vector:
        bound = _curvature_bound(problem, link, terms)
        room = _room(problem, pair_of(self.alpha, link.node, link.partner), _signs(problem, link))
        t = jnp.clip(self._pull(problem, link) / bound, *room)
        return -(bound * t)[None]

    def move(
        self, problem: Svm, link: Link, terms: StepContext, when: ArrayLike
    ) -> tuple[Self, Blocks]:
        pull, scratch = self._pull(problem, link), self.scratch
        if terms.recent is not None:
            pull, scratch = _as_last_seen(problem, link, terms, pull, scratch)
        pull, old = settled((pull, pair_of(self.alpha, link.node, link.partner)))
        signs = _signs(problem, link)
        low, high = _room(problem, old, signs)
        moves = jnp.where(pull > 0, high > 0, (pull < 0) & (low < 0)) & when
        moves &= link.node != link.partner

        def shift(carry: tuple[Self, Vector]) -> tuple[Self, Vector]:
            point = carry[0]
            curvature, scratch = _curvature(problem, link, terms, point.scratch)
            t = jnp.where(moves, jnp.clip(terms.step * pull / curvature, low, high), 0)
            w = problem.examples.add(point.w, link.node, t)
            w = problem.examples.add(w, link.partner, -t)
            new = jnp.clip(old + signs * t, 0, problem.C)
            alpha = set_ends(point.alpha, link, new[0], new[1])
            return point.replace(alpha=alpha, w=w, scratch=scratch), new - old

        # Most pairs are held by their bounds, and cost only the two scores.
        unmoved = self.replace(scratch=scratch), jnp.zeros_like(old)
        point, change = apply_if_needed(moves, shift, unmoved)
        return point, change[:, None]

    def _pull(self, problem: Svm, link: Link) -> Scalar:
        """How fast the objective falls as t grows."""
        own, other = (
            row(problem.labels, node) - problem.examples.score(node, self.w) for node in link[:2]
        )
        return own - other


def _signs(problem: Svm, link: Link) -> Vector:
    """How each of the two variables changes with t."""
    return jnp.stack([row(problem.labels, link.node), -row(problem.labels, link.partner)])


def _room(problem: Svm, alpha: Vector, signs: Vector) -> tuple[Scalar, Scalar]:
    """The least and the greatest t that keep both variables in [0, C]."""
    down, up = where(signs > 0, (alpha, problem.C - alpha), (problem.C - alpha, alpha))
    return -down.min(), up.min()


def _curvature(
    problem: Svm, link: Link, terms: StepContext, scratch: Vector
) -> tuple[Scalar, Vector]:
    bound = _curvature_bound(problem, link, terms)
    if terms.curvature != "exact":
        return bound, scratch
    inner, scratch = problem.examples.inner(link.node, link.partner, scratch)
    # Between equal rows the objective is linear, and t goes as far as it can.
    limits = jnp.finfo(bound.dtype)
    return jnp.maximum(bound / 2 - 2 * inner, 4 * limits.eps * bound + limits.tiny), scratch


def _curvature_bound(problem: Svm, link: Link, terms: StepContext) -> Scalar:
    """2(|z_i|² + |z_j|²) ≥ |z_i - z_j|². Rows may be empty."""
    return jnp.maximum(2 * terms.smoothness(problem, link), jnp.finfo(problem.dtype).tiny)


def _as_last_seen(
    problem: Svm, link: Link, terms: StepContext, pull: Scalar, scratch: Vector
) -> tuple[Scalar, Vector]:
    """The pull under a w that lacks the unseen updates. Both ends are locked, and read at once."""
    assert terms.recent is not None
    assert terms.unseen is not None
    nodes = terms.recent.nodes.ravel()
    missed = jnp.where(terms.unseen[0][:, None], terms.recent.changes[..., 0], 0).ravel()

    def undo_one(carry: tuple[Array, Scalar, Vector]) -> tuple[Array, Scalar, Vector]:
        missed, pull, scratch = carry
        entry = jnp.argmax(missed != 0)
        other = row(nodes, entry)
        with_node, scratch = problem.examples.inner(link.node, other, scratch)
        with_partner, scratch = problem.examples.inner(link.partner, other, scratch)
        pull += row(missed, entry) * row(problem.labels, other) * (with_node - with_partner)
        return set_row(missed, entry, 0), pull, scratch

    def any_left(carry: tuple[Array, Scalar, Vector]) -> Array:
        return any_in_batch(jnp.any(carry[0] != 0))

    return lax.while_loop(any_left, undo_one, (missed, pull, scratch))[1:]


class ActiveSet(NamedTuple):
    """The variables that may still move, listed first in `members`.

    Each rebuild looks at every row, so a variable that was dropped too early comes back.
    """

    members: Int[Array, " n"]
    size: Index
    steps_left: Index

    @classmethod
    def full(cls, n: int) -> "ActiveSet":
        return cls(jnp.arange(n, dtype=jnp.int32), jnp.int32(n), jnp.int32(_PASSES * n))

    def link(self, node: Index, draw: Scalar) -> Link:
        """Pair a member with another: whoever draws itself gets the last one."""
        partner = row(self.members, pick_index(draw, self.size - 1))
        partner = jnp.where(partner == node, row(self.members, self.size - 1), partner)
        return Link(node, partner, jnp.int32(-1))

    def after_step(self, problem: Svm, point: SvmPoint) -> "ActiveSet":
        due = self.steps_left <= 1
        older = self._replace(steps_left=self.steps_left - 1)
        return apply_if(any_in_batch(due), lambda old: old._rebuilt(problem, point, due), older)

    def _rebuilt(self, problem: Svm, point: SvmPoint, when: Array) -> "ActiveSet":
        margins, _ = problem.margins(point.w)
        held = (point.alpha <= 0) & (margins > 1 + _CLEARANCE)
        held |= (point.alpha >= problem.C) & (margins < 1 - _CLEARANCE)

        def enlist(node: Index, carry: tuple[Array, Index]) -> tuple[Array, Index]:
            members, size = carry
            return set_row(members, size, node, when), size + ~row(held, node)

        n = len(held)
        members, size = lax.fori_loop(0, n, enlist, (self.members, jnp.int32(0)))
        # However small the set, a rebuild must be paid for by as many steps as it reads rows.
        counts = jnp.maximum(size, 2), jnp.maximum(_PASSES * size, n)
        return ActiveSet(members, *where(when, counts, (self.size, self.steps_left)))
