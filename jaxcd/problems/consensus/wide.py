"""Least squares from the rows themselves, where a d × d matrix per node would outweigh them."""

import jax.numpy as jnp

from jaxcd.problems.consensus.features import PerRow
from jaxcd.problems.consensus.linear import Linear
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.consensus.rows import Rows
from jaxcd.solvers.newton import WIDEST_HESSIAN


class Squares(Linear):
    """The loss (xᵀθ - target)²."""

    is_quadratic = True

    def losses(self, scores: PerRow) -> tuple[PerRow, PerRow, PerRow]:
        residuals = scores - self.targets
        return residuals**2, 2 * residuals, jnp.full_like(scores, 2)

    def loss_divergences(self, scores: PerRow, shifts: PerRow) -> PerRow:
        return shifts**2


def is_wide(rows: Rows) -> bool:
    mean_share = rows.samples / len(rows.weights)
    return rows.is_sparse or rows.dim > max(WIDEST_HESSIAN, mean_share)


def squares_of(rows: Rows) -> Squares:
    return Squares(rows.by_feature(), rows.targets, rows.weights, rows.l2)


def least_squares(rows: Rows) -> Consensus:
    objectives, lowest = squares_of(rows), 2 * rows.l2
    highest = lowest + 2 * rows.largest_curvatures()
    return Consensus(objectives, lowest, highest, len(lowest), **rows.sizes)
