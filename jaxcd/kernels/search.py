"""The line search that finds a step when L_ℓ is unknown."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import ArrayLike

from jaxcd._arrays import Flag, Index, Scalar, where
from jaxcd._xla.indexing import dot
from jaxcd.graphs import Link
from jaxcd.kernels.point import Point, Trial
from jaxcd.problems import Problem

# This many doublings span 30 orders of magnitude. The limit ends a search that meets only NaN.
MAX_TRIALS = 100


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
