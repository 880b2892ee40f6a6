"""Quadratic problems, whose per-node argmin has a closed form."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxcd._arrays import Matrix, Scalar, Vector, full_precision, is_concrete, namespace
from jaxcd._xla.indexing import dot
from jaxcd._xla.linalg import solve_positive
from jaxcd.errors import InputError, require_count, require_number
from jaxcd.problems.consensus import least_squares as wide
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.consensus.samples.held_out import Test, held_out
from jaxcd.problems.consensus.samples.node_samples import NodeSamples, PerNode, node_samples
from jaxcd.problems.validation import as_floats, require_finite
from jaxcd.solvers.newton import WIDEST_HESSIAN, Expansion
from jaxcd.solvers.objective import Objective, Sum

_ENTRIES_AT_ONCE = 2**20
_WIDEST_WRITTEN_OUT = 6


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
    """Every node's curvature is 1. The type tells the gossip rules so, even under `jit`."""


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
        if len(shift) > _WIDEST_WRITTEN_OUT:
            return dot(dot(hessian, shift), shift) / 2
        # Term by term over one triangle, a record of a small problem costs a third less.
        total = jnp.zeros((), shift.dtype)
        for i, own in enumerate(shift):
            total += own * sum(
                (hessian[i, j] * shift[j] for j in range(i)), hessian[i, i] * own / 2
            )
        return total


class QrLeastSquares(wide.LeastSquares):
    """All rows of a least squares problem, as the d + 1 rows of their QR factor.

    A sum of Hessians would square the condition number, and lose features like year and year².
    """

    def model(self, theta: Vector) -> Expansion:
        return self.expansion(theta)


def quadratic(
    n: int,
    dim: int = 5,
    *,
    curvature: float = 10.0,
    stiff: float = 1e15,
    stiff_every: int | None = None,
    dual_init: float = 10.0,
) -> Consensus:
    """f_i(θ) = c_i |θ|² + 1. The defaults are those of Costantini et al., Figure 2.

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
    """f_i(θ) = |θ - values[i]|² / 2, solved by the mean. `values` is (n, d), or (n,) for d = 1.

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


def least_squares(
    X: PerNode, y: PerNode, l2: ArrayLike = 0.0, *, test: Test | None = None
) -> Consensus:
    """f_i(θ) = (n/m) Σ (xᵀθ - y)² + l2 |θ|², summed over node i's share of all m rows.

    Args:
        X: Features of shape (n, rows, d), or a list of n arrays that may differ in rows.
        y: Targets of shape (n, rows), or a list likewise.
        l2: The penalty at each node.
        test: Rows (X, y) on which the nodes' mean θ is tested at every record.
    """
    rows = node_samples(X, y, l2, sparse_from=WIDEST_HESSIAN + 1)
    problem = wide.least_squares(rows) if wide.is_wide(rows) else _narrow(rows)
    return problem.replace(test=held_out(test, rows, wide.squares_of))


def _narrow(rows: NodeSamples) -> Consensus:
    n, height, dim = rows.features.shape
    if is_concrete(rows):  # a block of nodes at a time, so that no temporary rivals the data
        size = max(1, _ENTRIES_AT_ONCE // (max(height, dim) * dim))
        spans = [slice(first, first + size) for first in range(0, n, size)]
        blocks = [_summarise(rows, nodes) for nodes in spans]
        objectives, lowest, highest = jax.tree.map(lambda *parts: np.concatenate(parts), *blocks)
    else:
        spans = [slice(None)]
        objectives, lowest, highest = _summarise(rows, slice(None))
    total = _compress(rows, spans)
    return Consensus(
        objectives, lowest, highest, n, compressed=total, rows=rows.flat(), **rows.sizes
    )


def _compress(rows: NodeSamples, spans: list[slice]) -> QrLeastSquares:
    xp, width = namespace(rows), rows.dim + 1
    factor = xp.zeros((width, width), rows.features.dtype)
    for nodes in spans:
        table = xp.concatenate([rows.features[nodes], rows.targets[nodes, :, None]], axis=-1)
        weighted = (xp.sqrt(rows.weights[nodes])[..., None] * table).reshape(-1, width)
        factor = xp.linalg.qr(xp.concatenate([factor, weighted]), mode="r")
    ones = xp.ones(width, factor.dtype)
    return QrLeastSquares(factor[:, :-1].T, factor[:, -1], ones, xp.asarray(rows.l2.sum()))


@full_precision
def _summarise(rows: NodeSamples, nodes: slice) -> tuple[Quadratic, Any, Any]:
    """These nodes' functions, with their μ_i and M_i."""
    xp = namespace(rows)
    features, targets, weights, l2 = (array[nodes] for array in rows[:4])
    identity = xp.eye(rows.dim, dtype=features.dtype)
    weighted = 2 * (weights[..., None] * features).mT
    hessians = weighted @ features + 2 * l2[:, None, None] * identity
    lowest, highest = _extreme_eigenvalues(hessians, xp)
    invertible = (lowest > 0)[:, None, None]
    inverses = xp.linalg.inv(xp.where(invertible, hessians, identity))
    objectives = Quadratic(
        hessian=hessians,
        inverse=xp.where(invertible, inverses, np.nan),
        linear=(weighted @ targets[..., None])[..., 0],
        offset=xp.sum(weights * targets**2, axis=1),
    )
    return objectives, lowest, highest


def _extreme_eigenvalues(matrices: Any, xp: Any) -> tuple[Any, Any]:
    """Each matrix's lowest and highest eigenvalue, with a lowest that is only rounding set to 0."""
    eigenvalues = xp.linalg.eigvalsh(matrices)
    lowest, highest = eigenvalues[:, 0], eigenvalues[:, -1]
    rounding = matrices.shape[-1] * xp.finfo(matrices.dtype).eps * highest
    return xp.where(lowest > rounding, lowest, 0), highest
