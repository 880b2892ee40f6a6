"""What the losses of linear models share: all derivatives are products with the features."""

import abc
import functools
from typing import Self

import jax.numpy as jnp

from jaxcd._arrays import Matrix, Scalar, Vector
from jaxcd._xla.indexing import dot
from jaxcd._xla.linalg import invert_positive
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.consensus.samples.features import (
    Features,
    PerSample,
    feature_gram,
    gram_product,
    matmul,
    matvec,
    rmatvec,
    sample_gram,
)
from jaxcd.problems.consensus.samples.node_samples import LossBuilder, NodeSamples, Test, held_out
from jaxcd.solvers.newton import Expansion, MatrixFree
from jaxcd.solvers.objective import Objective, Sum


class SampleLoss(Objective):
    """A weighted sum of one loss for each sample, plus l2 |θ|²."""

    features: Features
    targets: PerSample
    weights: PerSample
    l2: Scalar

    def _total(self, losses: PerSample, theta: Vector) -> Scalar:
        return matmul(self.weights, losses) + self.l2 * dot(theta, theta)


class LinearModel(SampleLoss):
    """f(θ) = Σ weight · loss(xᵀθ, target) + l2 |θ|², where xᵀθ is called the score."""

    @abc.abstractmethod
    def losses(self, scores: PerSample) -> tuple[PerSample, PerSample, PerSample]:
        """Returns each sample's loss at its score, and the loss's first two derivatives."""

    @abc.abstractmethod
    def loss_divergences(self, scores: PerSample, shifts: PerSample) -> PerSample:
        """Returns each loss's Bregman divergence from its score to the score plus a shift."""

    def derivatives(self, scores: PerSample) -> PerSample:
        """Returns the first derivative of each sample's loss at its score."""
        return self.losses(scores)[1]

    def value(self, theta: Vector) -> Scalar:
        return self._total(self.losses(matvec(self.features, theta))[0], theta)

    def gradient(self, theta: Vector) -> Vector:
        derivatives = self.derivatives(matvec(self.features, theta))
        return rmatvec(self.features, self.weights * derivatives) + 2 * self.l2 * theta

    def expansion(self, theta: Vector) -> Expansion:
        value, gradient, curvatures = self._without_penalty(theta)
        hessian = feature_gram(self.features, curvatures)
        return Expansion(value, gradient, hessian).plus_square(theta, 2 * self.l2)

    def matrix_free(self, theta: Vector) -> MatrixFree:
        value, gradient, curvatures = self._without_penalty(theta)
        product = functools.partial(gram_product, self.features, curvatures)
        return MatrixFree(value, gradient, product).plus_square(theta, 2 * self.l2)

    def divergence(self, theta: Vector, base: Vector) -> Scalar:
        shift = theta - base
        scores, shifts = matvec(self.features, base), matvec(self.features, shift)
        return self._total(self.loss_divergences(scores, shifts), shift)

    def pooled(self) -> Objective:
        return _LinearSum(self)

    def plus_square(self, weight: Scalar) -> Self:
        return self.replace(l2=self.l2 + weight / 2)

    def inverse_size(self, dim: int) -> int:
        return min(dim, self.weights.shape[-1])

    def inverse_hessian(self, theta: Vector) -> Matrix:
        """Returns H⁻¹, or with fewer samples than features the Q in H⁻¹ = (I - Xᵀ Q X) / (2 l2).

        The second form is Woodbury's identity.
        """
        _, _, curvatures = self._without_penalty(theta)
        ridge = 2 * self.l2 * jnp.eye(self.inverse_size(len(theta)), dtype=theta.dtype)
        if len(ridge) == len(theta):
            return invert_positive(feature_gram(self.features, curvatures, looped=True) + ridge)
        roots = jnp.sqrt(curvatures)
        return roots[:, None] * invert_positive(sample_gram(self.features, roots) + ridge) * roots

    def apply_inverse(self, inverse: Matrix, vector: Vector) -> Vector:
        if len(inverse) == len(vector):
            return matmul(inverse, vector)
        correction = rmatvec(self.features, matmul(inverse, matvec(self.features, vector)))
        return (vector - correction) / (2 * self.l2)

    def _without_penalty(self, theta: Vector) -> tuple[Scalar, Vector, PerSample]:
        """Returns the value, the gradient and each sample's weighted curvature, without l2."""
        losses, derivatives, curvatures = self.losses(matvec(self.features, theta))
        gradient = rmatvec(self.features, self.weights * derivatives)
        return matmul(self.weights, losses), gradient, self.weights * curvatures


class _LinearSum(Sum):
    """A sum of linear models. Its Hessian products avoid autodiff, which would scatter."""

    terms: LinearModel

    def matrix_free(self, theta: Vector) -> MatrixFree:
        terms = self.terms
        values, gradients, curvatures = terms.each(lambda term: term._without_penalty(theta))

        def product(vector: Vector) -> Vector:
            products = terms.each(lambda f, own: gram_product(f.features, own, vector), curvatures)
            return products.sum(0)

        model = MatrixFree(values.sum(), gradients.sum(axis=0), product)
        return model.plus_square(theta, 2 * terms.l2.sum())


def linear_problem(
    loss: LossBuilder, samples: NodeSamples, test: Test | None, *, curvature: float
) -> Consensus:
    """Builds the problem of a loss whose second derivative in the score is at most `curvature`."""
    objectives, lowest = loss(samples), 2 * samples.l2
    highest = lowest + curvature * samples.largest_curvatures()
    held = held_out(test, samples, loss)
    return Consensus(objectives, lowest, highest, len(lowest), test=held, **samples.sizes)
