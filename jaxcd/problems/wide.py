"""Least squares from the rows themselves, where a d × d matrix per node would outweigh them."""

from jaxcd._arrays import Scalar, Vector, dot
from jaxcd.problems.consensus import Consensus
from jaxcd.problems.features import Features, PerRow, Sparse, combine, largest_curvatures, predict
from jaxcd.problems.newton import WIDEST_HESSIAN
from jaxcd.problems.objective import Objective
from jaxcd.problems.rows import Rows


class Squares(Objective):
    """f(θ) = Σ weight · (xᵀθ - target)² + l2 |θ|²."""

    is_quadratic = True
    features: Features
    targets: PerRow
    weights: PerRow
    l2: Scalar

    def value(self, theta: Vector) -> Scalar:
        return dot(self.weights, self._residuals(theta) ** 2) + self.l2 * dot(theta, theta)

    def gradient(self, theta: Vector) -> Vector:
        return 2 * (combine(self.features, self.weights * self._residuals(theta)) + self.l2 * theta)

    def divergence(self, theta: Vector, base: Vector) -> Scalar:
        shift = theta - base
        return dot(self.weights, predict(self.features, shift) ** 2) + self.l2 * dot(shift, shift)

    def _residuals(self, theta: Vector) -> PerRow:
        return predict(self.features, theta) - self.targets


def is_wide(rows: Rows) -> bool:
    mean_share = rows.samples / len(rows.weights)
    return isinstance(rows.features, Sparse) or rows.dim > max(WIDEST_HESSIAN, mean_share)


def least_squares(rows: Rows) -> Consensus:
    objectives = Squares(rows.by_feature, rows.targets, rows.weights, rows.l2)
    lowest = 2 * rows.l2
    highest = lowest + 2 * largest_curvatures(rows.by_feature, rows.weights)
    return Consensus(objectives, lowest, highest, len(lowest), dim=rows.dim, samples=rows.samples)
