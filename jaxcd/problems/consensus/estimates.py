"""The constants of a user's own function, estimated where they were not given."""

import warnings
from typing import Any, TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxcd._arrays import Scalar, Vector, is_concrete
from jaxcd.errors import InputNotice
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.problem import Problem
from jaxcd.solvers.newton import WIDEST_HESSIAN
from jaxcd.solvers.objective import Custom, Objective

ESTIMATED = (
    "The constants of your function are estimated from its curvature between 0 and the optimum, so "
    "default steps may not be safe: give problem.smoothness or problem.strong_convexity"
)
# The points whose curvature is taken, as multiples of the optimum.
_PROBES = (0, 0.25, 0.5, 0.75, 1, 1.25)
_POWER_STEPS = 100


def can_estimate(problem: Problem) -> TypeGuard[Consensus]:
    own = isinstance(problem, Consensus) and isinstance(problem.objectives, Custom)
    # Under a caller's `jit` even a constant is traced.
    return own and is_concrete(problem, jnp.zeros(())) and not getattr(problem, "estimated", False)


def with_estimates(problem: Any, optimum: Array) -> Consensus:
    """Fill in a missing smoothness, and a strong convexity that is missing or 0."""
    warnings.warn(ESTIMATED, InputNotice, stacklevel=3)
    lowest, highest = map(np.asarray, _curvatures(problem.objectives, optimum))
    given = problem.strong_convexity
    return problem.replace(
        strong_convexity=lowest if given is None or not np.any(given) else given,
        smoothness=highest if problem.smoothness is None else problem.smoothness,
        estimated=True,
    )


@jax.jit
def _curvatures(objectives: Objective, optimum: Vector) -> tuple[Array, Array]:
    points = jnp.array(_PROBES, optimum.dtype)[:, None] * optimum

    def of_node(local: Objective) -> tuple[Scalar, Scalar]:
        lowest, highest = lax.map(lambda point: _extremes(local, point), points)
        rounding = len(optimum) * jnp.finfo(optimum.dtype).eps * highest.max()
        return jnp.where(lowest.min() > rounding, lowest.min(), 0), highest.max()

    return lax.map(of_node, objectives)


def _extremes(local: Objective, theta: Vector) -> tuple[Scalar, Scalar]:
    """The Hessian's least and greatest eigenvalue. Of a wide one, the least is taken as 0."""
    if len(theta) <= WIDEST_HESSIAN:
        eigenvalues = jnp.linalg.eigvalsh(local.expansion(theta).hessian)
        return eigenvalues[0], eigenvalues[-1]
    product = local.matrix_free(theta).product

    def power(_: int, vector: Vector) -> Vector:
        return product(vector / jnp.maximum(jnp.linalg.norm(vector), jnp.finfo(theta.dtype).tiny))

    start = jnp.cos(jnp.arange(len(theta), dtype=theta.dtype) ** 2)
    return jnp.zeros((), theta.dtype), jnp.linalg.norm(lax.fori_loop(0, _POWER_STEPS, power, start))
