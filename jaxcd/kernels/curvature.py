"""Steps that follow the curvature along an edge.

A Newton step computes it, as H_i⁻¹ + H_j⁻¹ on the dual. A line search estimates it.
"""

import abc
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Flag, Index, Matrix, Number, Scalar, Vector, where
from jaxcd._pytree import Pytree
from jaxcd._xla.indexing import dot, row, set_row
from jaxcd._xla.linalg import solve_positive
from jaxcd.graphs import Graph, Link
from jaxcd.kernels.dual import DualPoint
from jaxcd.kernels.point import Point, Trial
from jaxcd.problems import Problem
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.solvers.newton import SUFFICIENT_DECREASE
from jaxcd.solvers.objective import Objective

_MAX_HALVINGS = 60
# This many doublings span 30 orders of magnitude. The limit ends a search that meets only NaN.
MAX_TRIALS = 100


class Curvature(Pytree, abc.ABC):
    """The Hessian of the dual along each edge, in a form that gives Newton directions."""

    # If the curvature changes with θ, a node sends it along with θ.
    varies_with_theta: ClassVar[bool] = False

    @abc.abstractmethod
    def direction(self, link: Link, gradient: Vector) -> Vector:
        """Returns W_ℓ g, where W_ℓ = (H_i⁻¹ + H_j⁻¹)⁻¹."""

    def refreshed(self, problem: Consensus, point: DualPoint, link: Link) -> Self:
        """Returns the curvature after the link's ends have moved."""
        return self


class ConstantCurvature(Curvature):
    """Holds each edge's W_ℓ, which for a quadratic is formed once."""

    matrices: Float[Array, "E d d"]

    def direction(self, link: Link, gradient: Vector) -> Vector:
        return dot(row(self.matrices, link.edge), gradient)


class CurrentCurvature(Curvature):
    """Holds each node's H_i⁻¹ at its current θ_i."""

    varies_with_theta = True
    inverses: Float[Array, "n d d"]

    def direction(self, link: Link, gradient: Vector) -> Vector:
        total = row(self.inverses, link.node) + row(self.inverses, link.partner)
        return solve_positive(total, gradient)

    def refreshed(self, problem: Consensus, point: DualPoint, link: Link) -> Self:
        inverses = self.inverses
        for end in (link.node, link.partner):
            inverse = _inverse_hessian(problem.local(end), row(point.theta, end))
            inverses = set_row(inverses, end, inverse)
        return self.replace(inverses=inverses)


@jax.jit
def edge_curvature(problem: Consensus, graph: Graph, point: DualPoint) -> Curvature:
    """Returns the dual's curvature at a point, which `select_greedy_newton` needs."""
    inverses = jax.vmap(_inverse_hessian)(problem.objectives, point.theta)
    if not problem.objectives.is_quadratic:
        return CurrentCurvature(inverses)
    return ConstantCurvature(jax.vmap(_invert)(inverses[graph.edges].sum(axis=1)))


class Backtrack(NamedTuple):
    """The outcome of `backtrack`. If no step was `found`, the trial changes nothing."""

    trial: Trial
    length: Scalar
    trials: Index
    found: Flag


def backtrack(
    problem: Consensus, point: DualPoint, link: Link, direction: Vector, length: Number
) -> Backtrack:
    """Halves a step against `direction` until F falls enough.

    Beyond its linear part, F changes by the two ends' Bregman divergences, which do not cancel.
    """
    stay = point.stay(link)
    gain = dot(stay.gradient, direction)

    def halve(last: Backtrack) -> Backtrack:
        trial = point.try_move(problem, link, -last.length * direction)
        ends = zip((link.node, link.partner), stay.rows[1], trial.rows[1], strict=True)
        rise = sum(problem.local(end).divergence(old, new) for end, old, new in ends)
        found = rise <= (1 - SUFFICIENT_DECREASE) * last.length * gain
        return Backtrack(where(found, trial, last.trial), last.length / 2, last.trials + 1, found)

    def unfinished(last: Backtrack) -> Flag:
        return ~last.found & (last.trials < _MAX_HALVINGS) & (last.length * gain > 0)

    first = Backtrack(stay, jnp.asarray(length, gain.dtype), jnp.int32(0), jnp.array(False))
    return lax.while_loop(unfinished, halve, first)


class Search(NamedTuple):
    """The outcome of `search_step`.

    Attributes:
        trial: The move to make, with `point.accept(problem, link, trial)`.
        curvature: The last h tried. The move is the step 1/h.
        trials: How many steps were tried.
        found: False at a zero gradient or if no step passed. The move is then empty.
    """

    trial: Trial
    curvature: Scalar
    trials: Index
    found: Flag


@jax.jit
def search_step(
    problem: Problem, point: Point, link: Link, start: Scalar, delivered: ArrayLike = True
) -> Search:
    """Doubles h from `start` until the step 1/h no longer reverses the edge's gradient.

    This is Algorithm 3 of Costantini et al., except that a zero inner product passes: the strict
    test never ends at a zero gradient. If the exchange is not `delivered`, nothing is tried.
    """
    stay = point.stay(link)
    gradient = stay.gradient

    def double(last: Search) -> Search:
        curvature = 2 * last.curvature
        trial = point.try_move(problem, link, -gradient / curvature)
        alignment = dot(gradient, trial.gradient)
        found = (alignment >= 0) & jnp.isfinite(alignment) & (dot(gradient, gradient) > 0)
        return Search(where(found, trial, last.trial), curvature, last.trials + 1, found)

    def unfinished(last: Search) -> Flag:
        limit = jnp.where(dot(gradient, gradient) > 0, MAX_TRIALS, 1)
        return ~last.found & (last.trials < limit) & delivered

    first = Search(stay, jnp.asarray(start, gradient.dtype), jnp.int32(0), jnp.array(False))
    return lax.while_loop(unfinished, double, first)


def _inverse_hessian(local: Objective, theta: Vector) -> Matrix:
    return _invert(local.expansion(theta).hessian)


def _invert(matrix: Matrix) -> Matrix:
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    return jax.vmap(solve_positive, (None, 0))(matrix, identity)
