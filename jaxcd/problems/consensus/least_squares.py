"""Least squares from the rows themselves, where a d × d matrix per node would outweigh them."""

import jax.numpy as jnp

from jaxcd.problems.consensus.linear import LinearModel
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.consensus.samples.features import PerSample
from jaxcd.problems.consensus.samples.node_samples import NodeSamples
from jaxcd.solvers.newton import WIDEST_HESSIAN


class LeastSquares(LinearModel):
    """The loss (xᵀθ - target)²."""

    is_quadratic = True

    def losses(self, scores: PerSample) -> tuple[PerSample, PerSample, PerSample]:
        residuals = scores - self.targets
        return residuals**2, 2 * residuals, jnp.full_like(scores, 2)

    def loss_divergences(self, scores: PerSample, shifts: PerSample) -> PerSample:
        return shifts**2


def is_wide(rows: NodeSamples) -> bool:
    mean_share = rows.samples / len(rows.weights)
    return rows.is_sparse or rows.dim > max(WIDEST_HESSIAN, mean_share)


def squares_of(rows: NodeSamples) -> LeastSquares:
    return LeastSquares(rows.by_feature(), rows.targets, rows.weights, rows.l2)


def least_squares(rows: NodeSamples) -> Consensus:
    objectives, lowest = squares_of(rows), 2 * rows.l2
    highest = lowest + 2 * rows.largest_curvatures()
    return Consensus(objectives, lowest, highest, len(lowest), **rows.sizes)
