"""Consensus problems in which each node has a non-smooth term of its own."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Flag, Number, Scalar, Vector
from jaxcd._xla.indexing import dot, rows_at
from jaxcd.errors import InputError
from jaxcd.problems.consensus.problem import Consensus, PerNodeVectors
from jaxcd.problems.problem import Errors
from jaxcd.solvers.penalty import ElasticBox, is_near


class NodeTerms(Consensus):
    """Minimise Σ (f_i(θ) + g_i(θ)), where each g_i is an elastic net within a box.

    The g_i sum to one elastic net within the boxes' intersection, which the central solver takes.
    The errors stay finite outside a box, where the objective does not.

    Attributes:
        penalty: The g_i. Each array has a row per node, of one number or of d.
        curvature: The factor by which the errors weigh a squared distance. It is not read from
            `smoothness`, which is estimated for some rules of a sweep and not for others.
    """

    penalty: ElasticBox = dataclasses.field(kw_only=True)
    curvature: Scalar = dataclasses.field(kw_only=True)

    def prox(self, centre: Vector, step: Number, node: ArrayLike | None = None) -> Vector:
        if node is None:
            raise InputError("each node has its own term: call prox(centre, step, node)")
        return rows_at(self.penalty, node).prox(centre, step)

    def proxes(self, centres: PerNodeVectors, steps: ArrayLike) -> PerNodeVectors:
        return jax.vmap(ElasticBox.prox)(self.penalty, centres, jnp.broadcast_to(steps, self.n))

    @property
    def total_penalty(self) -> ElasticBox:
        terms = self.penalty
        lower, upper = jnp.max(terms.lower, axis=0), jnp.min(terms.upper, axis=0)
        return ElasticBox(jnp.sum(terms.l1, axis=0), jnp.sum(terms.l2), lower, upper)

    def value(self, point: Vector) -> Scalar:
        return self.total.value(point) + self.total_penalty.value(point)

    def certifies(self, optimum: Vector) -> Flag:
        # Traced boxes could not be refused for missing each other.
        is_inside = (self.penalty.lower <= optimum) & (optimum <= self.penalty.upper)
        return super().certifies(optimum) & is_inside.all()

    def excesses(self, theta: PerNodeVectors, optimum: Vector) -> Float[Array, " n"]:
        """Returns F - F* at the nearest point that is in every box, plus a distance penalty."""
        total = self.total_penalty
        grads, normals = (each.sum(axis=0) for each in self._subgradients(optimum))

        def nonsmooth(own: Vector) -> Scalar:
            return _divergence(total, own, optimum, grads, normals, self.curvature)

        inside = jnp.clip(theta, total.lower, total.upper)
        return self.total.divergences(inside, optimum) + jax.vmap(nonsmooth)(theta)

    def errors(self, theta: PerNodeVectors, optimum: Vector, *, dual: bool) -> Errors:
        """Measures the augmented Lagrangian's gap. The plain gap can be 0 where nodes disagree."""

        def nonsmooth(term: ElasticBox, own: Vector, grad: Vector, normal: Vector) -> Scalar:
            return _divergence(term, own, optimum, grad, normal, self.curvature / self.n)

        smooth = self.objectives.each(lambda local, own: local.divergence(own, optimum), theta)
        each = smooth + jax.vmap(nonsmooth)(self.penalty, theta, *self._subgradients(optimum))
        deviations = theta - theta.mean(axis=0)
        consensus = dot(deviations, deviations).mean()
        gap = each.sum() + self.curvature * consensus / 2
        return Errors(gap, gap, consensus)

    def _subgradients(self, optimum: Vector) -> tuple[PerNodeVectors, PerNodeVectors]:
        """Returns a subgradient of each node's elastic net at θ*, and a normal of its box.

        Together they cancel ∇Σf_i(θ*). Where several splits would do, l1 takes what it can in
        proportion to its weights, and the nodes whose bounds are active share the rest equally.
        """
        terms, total = self.penalty, self.total_penalty
        balance = -self.total.gradient(optimum) - 2 * total.l2 * optimum
        at_kink = jnp.clip(balance / jnp.where(total.l1 > 0, total.l1, 1), -1, 1)
        signs = jnp.where(optimum == 0, at_kink, jnp.sign(optimum))
        rest = balance - total.l1 * signs
        is_active = jnp.where(rest > 0, optimum >= terms.upper, optimum <= terms.lower)
        normals = jnp.where(is_active, rest / jnp.maximum(is_active.sum(axis=0), 1), 0)
        return terms.l1 * signs + 2 * terms.l2 * optimum, normals


def _divergence(
    term: ElasticBox, x: Vector, optimum: Vector, grad: Vector, normal: Vector, curvature: Scalar
) -> Scalar:
    """Returns the term's divergence at the nearest point of its box, plus a distance penalty.

    A step past an active bound costs as much as the same step short of it. The squared distance
    covers the bounds that have no multiplier.
    """
    inside = jnp.clip(x, term.lower, term.upper)
    beyond = jnp.where(is_near(x, optimum), 0, jnp.abs(x - inside))
    cost = dot(jnp.abs(normal) + curvature * beyond / 2, beyond)
    return term.divergence(inside, optimum, grad + normal) + cost
