"""Estimates of the smoothness and the strong convexity of a user's function."""

import warnings
from collections.abc import Callable
from typing import TypeGuard, cast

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
# The curvature is measured at these multiples of the optimum.
_PROBES = (0, 0.25, 0.5, 0.75, 1, 1.25)
_POWER_STEPS = 100


def can_estimate(problem: Problem) -> TypeGuard[Consensus]:
    """Returns whether the problem is a user's function whose constants can be estimated now."""
    if not isinstance(problem, Consensus) or problem.estimated:
        return False
    # Under a caller's `jit` even a constant is traced.
    return isinstance(problem.objectives, Custom) and is_concrete(problem, jnp.zeros(()))


def with_estimates(problem: Problem, optimum: Array) -> Consensus:
    """Fills in a missing smoothness, and a strong convexity that is missing or 0."""
    problem = cast(Consensus, problem)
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
    """Returns each node's least and greatest curvature over the probed points."""
    points = jnp.array(_PROBES, optimum.dtype)[:, None] * optimum

    def of_node(local: Objective) -> tuple[Scalar, Scalar]:
        lowest, highest = lax.map(lambda point: _extreme_eigenvalues(local, point), points)
        rounding = len(optimum) * jnp.finfo(optimum.dtype).eps * highest.max()
        return jnp.where(lowest.min() > rounding, lowest.min(), 0), highest.max()

    return lax.map(of_node, objectives)


def _extreme_eigenvalues(local: Objective, theta: Vector) -> tuple[Scalar, Scalar]:
    """Returns the Hessian's least and greatest eigenvalue. If it is large, 0 is the least."""
    if len(theta) <= WIDEST_HESSIAN:
        eigenvalues = jnp.linalg.eigvalsh(local.expansion(theta).hessian)
        return eigenvalues[0], eigenvalues[-1]
    product = local.matrix_free(theta).product
    start = jnp.cos(jnp.arange(len(theta), dtype=theta.dtype) ** 2)
    return jnp.zeros((), theta.dtype), power_iteration(product, start, _POWER_STEPS)


def power_iteration(product: Callable[[Array], Array], start: Array, steps: int) -> Scalar:
    """Estimates from below the largest eigenvalue of a positive semidefinite linear map."""

    def step(_: int, vector: Array) -> Array:
        return product(vector / jnp.maximum(jnp.linalg.norm(vector), jnp.finfo(vector.dtype).tiny))

    return jnp.linalg.norm(lax.fori_loop(0, steps, step, start))
