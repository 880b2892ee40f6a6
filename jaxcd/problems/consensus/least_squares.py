"""Least squares, as a quadratic at each node or, if a d × d matrix is too large, from samples."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxcd._arrays import PerSample, Vector, full_precision, namespace
from jaxcd.problems.consensus.linear import LinearModel, linear_problem
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.consensus.quadratics import Quadratic
from jaxcd.problems.consensus.samples.node_samples import NodeSamples, PerNode, Test, node_samples
from jaxcd.solvers.newton import WIDEST_HESSIAN, Expansion

_ENTRIES_AT_ONCE = 2**20


class LeastSquares(LinearModel):
    """The loss (xᵀθ - target)²."""

    is_quadratic = True

    def losses(self, scores: PerSample) -> tuple[PerSample, PerSample, PerSample]:
        residuals = scores - self.targets
        return residuals**2, 2 * residuals, jnp.full_like(scores, 2)

    def loss_divergences(self, scores: PerSample, shifts: PerSample) -> PerSample:
        return shifts**2


class QrLeastSquares(LeastSquares):
    """The sum over all samples, stored as the d + 1 rows of their QR factor.

    A sum of Hessians would square the condition number, and lose features like year and year².
    """

    def model(self, theta: Vector) -> Expansion:
        return self.expansion(theta)


def least_squares(
    X: PerNode, y: PerNode, l2: ArrayLike = 0.0, *, test: Test | None = None
) -> Consensus:
    """Returns the problem of linear least squares.

    f_i(θ) = (n/m) Σ (xᵀθ - y)² + l2 |θ|², summed over node i's share of all m samples.

    Args:
        X: Features of shape (n, samples, d), or a list of n arrays that may differ in length.
        y: Targets of shape (n, samples), or a list as for `X`.
        l2: The penalty at each node.
        test: Samples (X, y) on which the nodes' mean θ is tested at every record.
    """
    samples = node_samples(X, y, l2, sparse_from=WIDEST_HESSIAN + 1)
    if samples.is_sparse or samples.dim > max(WIDEST_HESSIAN, samples.counts.mean()):
        return linear_problem(_squared_loss, samples, test, curvature=2)
    return _quadratic_problem(samples).replace(**samples.problem_fields(test, _squared_loss))


def _squared_loss(samples: NodeSamples) -> LeastSquares:
    return LeastSquares(samples.transposed(), samples.targets, samples.weights, samples.l2)


def _quadratic_problem(samples: NodeSamples) -> Consensus:
    xp, (n, height, dim) = namespace(samples), samples.dense.shape
    # NumPy takes the nodes a block at a time, so that no temporary is as large as the data.
    size = max(1, _ENTRIES_AT_ONCE // (max(height, dim) * dim)) if xp is np else n
    blocks = [slice(first, first + size) for first in range(0, n, size)]
    parts = (_quadratics(samples, nodes) for nodes in blocks)
    objectives, lowest, highest = jax.tree.map(lambda *each: xp.concatenate(each), *parts)
    problem = Consensus(objectives, lowest, highest, n, rows=samples.flat(), dim=dim)
    return problem.replace(compressed=_factored(samples, blocks))


def _factored(samples: NodeSamples, blocks: list[slice]) -> QrLeastSquares:
    xp, width = namespace(samples), samples.dim + 1
    factor = xp.zeros((width, width), samples.dense.dtype)
    for nodes in blocks:
        table = xp.concatenate([samples.dense[nodes], samples.targets[nodes, :, None]], axis=-1)
        weighted = (xp.sqrt(samples.weights[nodes])[..., None] * table).reshape(-1, width)
        factor = xp.linalg.qr(xp.concatenate([factor, weighted]), mode="r")
    ones = xp.ones(width, factor.dtype)
    return QrLeastSquares(factor[:, :-1].T, factor[:, -1], ones, xp.asarray(samples.l2.sum()))


@full_precision
def _quadratics(samples: NodeSamples, nodes: slice) -> tuple[Quadratic, Array, Array]:
    """Returns these nodes' functions, μ_i and M_i. A μ_i that is only rounding error becomes 0."""
    xp = namespace(samples)
    features, targets, weights, l2 = (array[nodes] for array in (samples.dense, *samples[1:4]))
    identity = xp.eye(samples.dim, dtype=features.dtype)
    weighted = 2 * (weights[..., None] * features).mT
    hessians = weighted @ features + 2 * l2[:, None, None] * identity
    eigenvalues = xp.linalg.eigvalsh(hessians)
    lowest, highest = eigenvalues[:, 0], eigenvalues[:, -1]
    rounding = samples.dim * xp.finfo(hessians.dtype).eps * highest
    lowest = xp.where(lowest > rounding, lowest, 0)
    invertible = (lowest > 0)[:, None, None]
    inverses = xp.linalg.inv(xp.where(invertible, hessians, identity))
    inverses = xp.where(invertible, inverses, np.nan)
    linear = (weighted @ targets[..., None])[..., 0]
    offsets = xp.sum(weights * targets**2, axis=1)
    return Quadratic(hessians, inverses, linear, offsets), lowest, highest
