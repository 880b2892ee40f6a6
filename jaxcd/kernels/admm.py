"""ADMM+ (Bianchi, Hachem and Iutzeler), for one machine and any matrix."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Index, Number, Scalar, Vector, cast_floats, full_precision
from jaxcd.errors import InputError, require_count, require_number
from jaxcd.solvers import proximal
from jaxcd.solvers.penalty import Penalty

PrimalDual = tuple[Vector, Float[Array, " m"]]


def admm_plus(
    f: Callable[[Vector], Scalar] | None,
    g: Penalty | None,
    h: Penalty,
    matrix: Float[ArrayLike, "m d"],
    *,
    tau: Number,
    rho: Number,
    steps: int,
    start: PrimalDual | None = None,
) -> PrimalDual:
    """Minimises f(x) + g(x) + h(Qx), all convex and f smooth. Returns x and λ after some steps of

        z ← prox_{ρh}(Qx + ρλ),    λ ← λ + (Qx - z)/ρ,    u ← (1 - τ/ρ) Qx + (τ/ρ) z,
        x ← argmin_w g(w) + <∇f(x), w> + |Qw - u + τλ|² / (2τ).

    It converges if 1/τ - 1/ρ > L/2, where L is λ_max((QᵀQ)⁻¹ H) for a bound H on f's Hessian.
    Without f, τ = ρ is allowed and gives ADMM.

    Args:
        f: A JAX function, or None for 0.
        g: A term such as `problems.l1` or `problems.penalty`, or None for 0. With g, the last
            line is solved to rounding by an inner loop, and without it by one factorisation.
        h: A term of the same kind as g, which is applied to Qx.
        matrix: Q, whose columns must be independent.
        tau: The primal step.
        rho: The inverse of the dual step.
        steps: How many iterations to take.
        start: The x and λ to continue from. By default both are zero.

    >>> from jaxcd import problems
    >>> def f(x):
    ...     return jnp.sum((x - jnp.array([3.0, 0.5])) ** 2) / 2
    >>> x, _ = admm_plus(f, None, problems.l1(1.0), jnp.eye(2), tau=0.5, rho=1.0, steps=200)
    >>> bool(jnp.allclose(x, jnp.array([2.0, 0.0]), atol=1e-6))
    True
    """
    require_number("tau", tau, above=0)
    require_number("rho", rho, above=0)
    require_count("steps", steps)
    matrix = jnp.asarray(matrix) * 1.0
    if matrix.ndim != 2 or matrix.shape[0] < matrix.shape[1]:
        hint = "give it at least as many rows as columns"
        raise InputError(f"matrix has shape {matrix.shape}: {hint}")
    rows, dim = matrix.shape
    x, lam = (jnp.asarray(part, matrix.dtype) for part in start or map(jnp.zeros, (dim, rows)))
    if (x.shape, lam.shape) != ((dim,), (rows,)):
        raise InputError(f"start must hold an x of length {dim} and a λ of length {rows}")
    for term, point in ((g, x), (h, lam)):
        if term is not None:
            term.require_fit(jax.ShapeDtypeStruct(point.shape, point.dtype))
    return _iterate(f, *cast_floats((g, h, matrix, tau, rho), matrix.dtype), steps, (x, lam))


@functools.partial(jax.jit, static_argnums=0)
@full_precision
def _iterate(
    f: Callable[[Vector], Scalar] | None,
    g: Penalty | None,
    h: Penalty,
    matrix: Float[Array, "m d"],
    tau: Scalar,
    rho: Scalar,
    steps: Index,
    start: PrimalDual,
) -> PrimalDual:
    gram = matrix.T @ matrix
    factor = jax.scipy.linalg.cho_factor(gram)

    def step(_: Index, last: PrimalDual) -> PrimalDual:
        x, lam = last
        image = matrix @ x
        z = h.prox(image + rho * lam, rho)
        lam = lam + (image - z) / rho
        u = image + tau / rho * (z - image)
        rhs = matrix.T @ (u - tau * lam) - (0 if f is None else tau * jax.grad(f)(x))
        if g is None:
            return jax.scipy.linalg.cho_solve(factor, rhs), lam
        return proximal.minimise(lambda w: (gram @ w - rhs) / tau, g.prox, x), lam

    return lax.fori_loop(0, steps, step, start)
