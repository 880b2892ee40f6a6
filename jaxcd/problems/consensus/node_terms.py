"""A sum in which each node has a non-smooth term of its own."""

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

    Their sum is another, within the boxes' intersection, so the central solver takes it as it is.
    The errors stay finite outside a box, where the objective does not.

    Attributes:
        penalty: The g_i. Each array has a row per node, of one number or of d.
        stiffness: The curvature by which the errors weigh a squared distance. It is not read from
            `smoothness`, which is estimated for some rules of a sweep and not for others.
    """

    penalty: ElasticBox = dataclasses.field(kw_only=True)
    stiffness: Scalar = dataclasses.field(kw_only=True)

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
        """F - F* at the nearest point that is in every box, plus the price of the way there."""
        whole = self.total_penalty
        slopes, normals = (each.sum(axis=0) for each in self._subgradients(optimum))

        def nonsmooth(own: Vector) -> Scalar:
            return _divergence(whole, own, optimum, slopes, normals, self.stiffness)

        inside = jnp.clip(theta, whole.lower, whole.upper)
        return self.total.divergences(inside, optimum) + jax.vmap(nonsmooth)(theta)

    def errors(self, theta: PerNodeVectors, optimum: Vector, *, dual: bool) -> Errors:
        """The augmented Lagrangian's gap. The plain one can vanish at nodes that disagree."""

        def nonsmooth(term: ElasticBox, own: Vector, slope: Vector, normal: Vector) -> Scalar:
            return _divergence(term, own, optimum, slope, normal, self.stiffness / self.n)

        smooth = self.objectives.each(lambda local, own: local.divergence(own, optimum), theta)
        each = smooth + jax.vmap(nonsmooth)(self.penalty, theta, *self._subgradients(optimum))
        spread = theta - theta.mean(axis=0)
        consensus = dot(spread, spread).mean()
        gap = each.sum() + self.stiffness * consensus / 2
        return Errors(gap, gap, consensus)

    def _subgradients(self, optimum: Vector) -> tuple[PerNodeVectors, PerNodeVectors]:
        """Of each node's elastic net and of its box at θ*. All together they cancel ∇Σf_i(θ*).

        Where several splits would do, l1 takes what it can in proportion to its weights, and the
        nodes whose bounds are met share the rest equally.
        """
        terms, whole = self.penalty, self.total_penalty
        pull = -self.total.gradient(optimum) - 2 * whole.l2 * optimum
        at_kink = jnp.clip(pull / jnp.where(whole.l1 > 0, whole.l1, 1), -1, 1)
        signs = jnp.where(optimum == 0, at_kink, jnp.sign(optimum))
        rest = pull - whole.l1 * signs
        holds = jnp.where(rest > 0, optimum >= terms.upper, optimum <= terms.lower)
        normals = jnp.where(holds, rest / jnp.maximum(holds.sum(axis=0), 1), 0)
        return terms.l1 * signs + 2 * terms.l2 * optimum, normals


def _divergence(
    term: ElasticBox, x: Vector, optimum: Vector, slope: Vector, normal: Vector, stiffness: Scalar
) -> Scalar:
    """The term's divergence at the nearest point of its box, plus the price of the way there.

    A step past a bound that holds the optimum costs as much as the same step short of it. The
    square covers the bounds that have no multiplier.
    """
    inside = jnp.clip(x, term.lower, term.upper)
    beyond = jnp.where(is_near(x, optimum), 0, jnp.abs(x - inside))
    price = dot(jnp.abs(normal) + stiffness * beyond / 2, beyond)
    return term.divergence(inside, optimum, slope + normal) + price
