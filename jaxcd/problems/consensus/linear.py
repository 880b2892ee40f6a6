"""Losses of a linear model, whose derivatives are all products with the features."""

import abc
import functools
from typing import Self

import jax.numpy as jnp

from jaxcd._arrays import Matrix, Scalar, Vector
from jaxcd._xla.indexing import dot
from jaxcd._xla.linalg import invert_positive
from jaxcd.problems.consensus.samples.features import (
    Features,
    PerSample,
    combine,
    feature_gram,
    predict,
    row_gram,
    times,
)
from jaxcd.solvers.newton import Expansion, MatrixFree
from jaxcd.solvers.objective import Objective, Sum


class LinearModel(Objective):
    """f(θ) = Σ weight · loss(xᵀθ, target) + l2 |θ|²."""

    features: Features
    targets: PerSample
    weights: PerSample
    l2: Scalar

    @abc.abstractmethod
    def losses(self, scores: PerSample) -> tuple[PerSample, PerSample, PerSample]:
        """Each row's loss at its score xᵀθ, and the first two derivatives."""

    @abc.abstractmethod
    def loss_divergences(self, scores: PerSample, shifts: PerSample) -> PerSample:
        """Each loss's Bregman divergence from its score to the score plus a shift."""

    def derivatives(self, scores: PerSample) -> PerSample:
        """The first derivatives alone."""
        return self.losses(scores)[1]

    def value(self, theta: Vector) -> Scalar:
        losses, _, _ = self.losses(predict(self.features, theta))
        return times(self.weights, losses) + self.l2 * dot(theta, theta)

    def gradient(self, theta: Vector) -> Vector:
        slopes = self.derivatives(predict(self.features, theta))
        return combine(self.features, self.weights * slopes) + 2 * self.l2 * theta

    def expansion(self, theta: Vector) -> Expansion:
        value, gradient, curvatures = self._without_penalty(theta)
        hessian = feature_gram(self.features, curvatures)
        return Expansion(value, gradient, hessian).plus_square(theta, 2 * self.l2)

    def matrix_free(self, theta: Vector) -> MatrixFree:
        value, gradient, curvatures = self._without_penalty(theta)
        product = functools.partial(_gram_product, self.features, curvatures)
        return MatrixFree(value, gradient, product).plus_square(theta, 2 * self.l2)

    def divergence(self, theta: Vector, base: Vector) -> Scalar:
        shift = theta - base
        rows = self.loss_divergences(predict(self.features, base), predict(self.features, shift))
        return times(self.weights, rows) + self.l2 * dot(shift, shift)

    def pooled(self) -> Objective:
        return _LinearSum(self)

    def plus_square(self, weight: Scalar) -> Self:
        return self.replace(l2=self.l2 + weight / 2)

    def inverse_size(self, dim: int) -> int:
        return min(dim, self.weights.shape[-1])

    def inverse_hessian(self, theta: Vector) -> Matrix:
        """With fewer rows than features, the Q of Woodbury's H⁻¹ = (I - Xᵀ Q X) / (2 l2)."""
        _, _, curvatures = self._without_penalty(theta)
        ridge = 2 * self.l2 * jnp.eye(self.inverse_size(len(theta)), dtype=theta.dtype)
        if len(ridge) == len(theta):
            return invert_positive(feature_gram(self.features, curvatures, looped=True) + ridge)
        roots = jnp.sqrt(curvatures)
        return roots[:, None] * invert_positive(row_gram(self.features, roots) + ridge) * roots

    def apply_inverse(self, inverse: Matrix, vector: Vector) -> Vector:
        if len(inverse) == len(vector):
            return times(inverse, vector)
        spanned = combine(self.features, times(inverse, predict(self.features, vector)))
        return (vector - spanned) / (2 * self.l2)

    def _without_penalty(self, theta: Vector) -> tuple[Scalar, Vector, PerSample]:
        """The value, the gradient, and each row's share of the curvature."""
        losses, slopes, curvatures = self.losses(predict(self.features, theta))
        gradient = combine(self.features, self.weights * slopes)
        return times(self.weights, losses), gradient, self.weights * curvatures


class _LinearSum(Sum):
    """Its Hessian's products need no autodiff, which would scatter sparse rows."""

    terms: LinearModel

    def matrix_free(self, theta: Vector) -> MatrixFree:
        terms = self.terms
        values, gradients, curvatures = terms.each(lambda term: term._without_penalty(theta))

        def product(vector: Vector) -> Vector:
            return terms.each(
                lambda f, own: _gram_product(f.features, own, vector), curvatures
            ).sum(0)

        model = MatrixFree(values.sum(), gradients.sum(axis=0), product)
        return model.plus_square(theta, 2 * terms.l2.sum())


def _gram_product(features: Features, weights: PerSample, vector: Vector) -> Vector:
    return combine(features, weights * predict(features, vector))
