"""Quadratic objectives, whose argmin has a closed form, and the two problems without data."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxcd._arrays import Matrix, Scalar, Vector, namespace
from jaxcd._xla.indexing import dot
from jaxcd._xla.linalg import solve_positive
from jaxcd.errors import InputError, require_count, require_number
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.validation import as_floats, require_finite
from jaxcd.solvers.objective import Objective, Sum

_LARGEST_UNROLLED = 6


class Isotropic(Objective):
    """f(θ) = curvature / 2 · |θ - centre|² + offset."""

    is_quadratic = has_closed_argmin = pools = True
    curvature: Scalar
    centre: Vector
    offset: Scalar

    def value(self, theta: Vector) -> Scalar:
        return self.divergence(theta, self.centre) + self.offset

    def argmin(self, y: Vector, start: Vector) -> Vector:
        return self.centre + y * (1 / self.curvature)  # one division, and not d

    def prox(self, centre: Vector, step: Scalar, start: Vector) -> Vector:
        return self.centre + (centre - self.centre) / (1 + step * self.curvature)

    def divergence(self, theta: Vector, base: Vector) -> Scalar:
        return self.curvature / 2 * dot(theta - base, theta - base)

    def minimiser(self) -> Vector:
        return self.centre

    def pooled(self) -> "Isotropic":
        curvature = jnp.sum(self.curvature)
        centre = dot(self.centre.T, self.curvature) / curvature
        return Isotropic(curvature, centre, Sum(self).value(centre))


class Averaging(Isotropic):
    """An `Isotropic` whose curvature is 1, which gossip rules can tell by type under `jit`."""


class Quadratic(Objective):
    """f(θ) = θᵀ hessian θ / 2 - <linear, θ> + offset."""

    is_quadratic = has_closed_argmin = True
    hessian: Matrix
    inverse: Matrix
    linear: Vector
    offset: Scalar

    def value(self, theta: Vector) -> Scalar:
        return dot(dot(self.hessian, theta) / 2 - self.linear, theta) + self.offset

    def gradient(self, theta: Vector) -> Vector:
        return dot(self.hessian, theta) - self.linear

    def argmin(self, y: Vector, start: Vector) -> Vector:
        return dot(self.inverse, y + self.linear)

    def prox(self, centre: Vector, step: Scalar, start: Vector) -> Vector:
        identity = jnp.eye(len(centre), dtype=centre.dtype)
        return solve_positive(identity + step * self.hessian, centre + step * self.linear)

    def divergence(self, theta: Vector, base: Vector) -> Scalar:
        shift, hessian = theta - base, self.hessian
        if len(shift) > _LARGEST_UNROLLED:
            return dot(dot(hessian, shift), shift) / 2
        # Summing one triangle term by term makes a record of a small problem a third cheaper.
        total = jnp.zeros((), shift.dtype)
        for i, own in enumerate(shift):
            below = (hessian[i, j] * shift[j] for j in range(i))
            total += own * sum(below, hessian[i, i] * own / 2)
        return total


def quadratic(
    n: int,
    dim: int = 5,
    *,
    curvature: float = 10.0,
    stiff: float = 1e15,
    stiff_every: int | None = None,
    dual_init: float = 10.0,
) -> Consensus:
    """Returns the problem with f_i(θ) = c_i |θ|² + 1.

    The defaults are those of Costantini et al., Figure 2.

    Args:
        n: The number of nodes.
        dim: The length of θ.
        curvature: c_i at the ordinary nodes.
        stiff: c_i at node 0.
        stiff_every: If given, every node whose index it divides is stiff.
        dual_init: Every entry of λ at the start. From 0 the problem is already solved.
    """
    require_count("n", n)
    require_count("dim", dim)
    require_count("stiff_every", n if stiff_every is None else stiff_every)
    require_number("curvature", curvature, above=0)
    require_number("stiff", stiff, above=0)
    require_number("dual_init", dual_init)
    xp = namespace(curvature, stiff, dual_init)
    hessians = 2.0 * xp.where(np.arange(n) % (stiff_every or n) == 0, stiff, curvature)
    objectives = Isotropic(hessians, xp.zeros((n, dim)), xp.ones(n))
    return Consensus(objectives, hessians, hessians, n, xp.asarray(dual_init, float), dim=dim)


def averaging(values: ArrayLike) -> Consensus:
    """Returns the problem with f_i(θ) = |θ - values[i]|² / 2, which the mean solves.

    `values` has shape (n, d), or (n,) for d = 1.

    >>> averaging([1.0, 2.0, 6.0]).optimum().tolist()
    [3.0]
    """
    xp = namespace(values)
    centres = as_floats(values, xp)
    if centres.ndim not in (1, 2) or not centres.size:
        raise InputError(f"values must have shape (n, d) or (n,), not {centres.shape}")
    require_finite("values", centres)
    centres = centres.reshape(len(centres), -1)
    ones = xp.ones(len(centres), centres.dtype)
    objectives = Averaging(ones, centres, 0 * ones)
    return Consensus(objectives, ones, ones, len(centres), dim=centres.shape[1])
