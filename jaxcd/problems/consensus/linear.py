"""What the losses of linear models share: all derivatives are products with the features."""

import abc
import functools
from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxcd._arrays import Matrix, PerSample, Scalar, Vector
from jaxcd._xla.indexing import dot
from jaxcd._xla.linalg import invert_positive, weighted_gram
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.consensus.samples.features import SparseFeatures, matmul, matvec, rmatvec
from jaxcd.problems.consensus.samples.node_samples import LossBuilder, NodeSamples, Test
from jaxcd.solvers.newton import Expansion, MatrixFree
from jaxcd.solvers.objective import Objective, Sum

_VECTORS_AT_ONCE = 16


class SampleLoss(Objective):
    """f(θ) = Σ weight · loss(xᵀθ, target) + l2 |θ|², where xᵀθ is called the score.

    A subclass whose samples have several scores each overrides `_scores`, `_weighted_rmatvec` and
    `_hessian_product`.
    """

    features: SparseFeatures | Float[Array, "d samples"]
    targets: PerSample
    weights: PerSample
    l2: Scalar

    @abc.abstractmethod
    def losses(self, scores: Array) -> tuple[PerSample, Array, Array]:
        """Returns each sample's loss at its score, and the loss's first two derivatives."""

    @abc.abstractmethod
    def loss_divergences(self, scores: Array, shifts: Array) -> PerSample:
        """Returns each loss's Bregman divergence from its score to the score plus a shift."""

    def derivatives(self, scores: Array) -> Array:
        """Returns the first derivative of each sample's loss at its score."""
        return self.losses(scores)[1]

    def value(self, theta: Vector) -> Scalar:
        return self._total(self.losses(self._scores(theta))[0], theta)

    def gradient(self, theta: Vector) -> Vector:
        return self._weighted_rmatvec(self.derivatives(self._scores(theta))) + 2 * self.l2 * theta

    def matrix_free(self, theta: Vector) -> MatrixFree:
        value, gradient, curvatures = self._without_penalty(theta)
        product = functools.partial(self._hessian_product, curvatures)
        return MatrixFree(value, gradient, product).plus_square(theta, 2 * self.l2)

    def divergence(self, theta: Vector, base: Vector) -> Scalar:
        shift = theta - base
        return self._total(self.loss_divergences(self._scores(base), self._scores(shift)), shift)

    def pooled(self) -> Objective:
        return _SampleLossSum(self)

    def _scores(self, theta: Vector) -> Array:
        return matvec(self.features, theta)

    def _weighted_rmatvec(self, derivatives: Array) -> Vector:
        return rmatvec(self.features, self.weights * derivatives)

    def _hessian_product(self, curvatures: Array, vector: Vector) -> Vector:
        """Returns the Hessian without l2 times a vector, given the losses' second derivatives."""
        return self._weighted_rmatvec(curvatures * self._scores(vector))

    def _total(self, losses: PerSample, theta: Vector) -> Scalar:
        return matmul(self.weights, losses) + self.l2 * dot(theta, theta)

    def _without_penalty(self, theta: Vector) -> tuple[Scalar, Vector, Array]:
        """Returns the value and the gradient without l2, and the losses' second derivatives."""
        losses, derivatives, curvatures = self.losses(self._scores(theta))
        return matmul(self.weights, losses), self._weighted_rmatvec(derivatives), curvatures


class _SampleLossSum(Sum):
    """A sum of the nodes' losses. Its Hessian products avoid autodiff, which would scatter."""

    terms: SampleLoss

    def matrix_free(self, theta: Vector) -> MatrixFree:
        terms = self.terms
        values, gradients, curvatures = terms.each(lambda term: term._without_penalty(theta))

        def product(vector: Vector) -> Vector:
            return terms.each(lambda f, own: f._hessian_product(own, vector), curvatures).sum(0)

        model = MatrixFree(values.sum(), gradients.sum(axis=0), product)
        return model.plus_square(theta, 2 * terms.l2.sum())


class LinearModel(SampleLoss):
    """A loss with one score for each sample, so that its Hessian is a weighted Gram matrix."""

    def expansion(self, theta: Vector) -> Expansion:
        value, gradient, curvatures = self._without_penalty(theta)
        return Expansion(value, gradient, self._gram(curvatures)).plus_square(theta, 2 * self.l2)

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
            return invert_positive(self._gram(curvatures, looped=True) + ridge)
        roots = jnp.sqrt(self.weights * curvatures)
        map_rows = _map_batched if isinstance(self.features, SparseFeatures) else lax.map
        gram = map_rows(lambda v: roots * self._scores(rmatvec(self.features, v)), jnp.diag(roots))
        return roots[:, None] * invert_positive(gram + ridge) * roots

    def apply_inverse(self, inverse: Matrix, vector: Vector) -> Vector:
        if len(inverse) == len(vector):
            return matmul(inverse, vector)
        correction = rmatvec(self.features, matmul(inverse, self._scores(vector)))
        return (vector - correction) / (2 * self.l2)

    def _gram(self, curvatures: PerSample, *, looped: bool = False) -> Matrix:
        """Returns the Hessian without l2, given the losses' second derivatives.

        A small or `looped` matrix is built one row at a time, which keeps the CPU's loop native.
        """
        if isinstance(self.features, SparseFeatures):
            identity = jnp.eye(self.features.by_rows.width, dtype=curvatures.dtype)
            return _map_batched(functools.partial(self._hessian_product, curvatures), identity)
        return weighted_gram(self.features, self.weights * curvatures, looped=looped)


def _map_batched(product: Callable[[Array], Array], vectors: Matrix) -> Matrix:
    """Maps a sparse product over vectors, with several in each pass over the entries."""
    padded = jnp.pad(vectors, ((0, -len(vectors) % _VECTORS_AT_ONCE), (0, 0)))
    return lax.map(product, padded, batch_size=_VECTORS_AT_ONCE)[: len(vectors)]


def linear_problem(
    loss: LossBuilder, samples: NodeSamples, test: Test | None, *, curvature: float
) -> Consensus:
    """Builds the problem of a loss whose second derivative in the score is at most `curvature`."""
    objectives, lowest = loss(samples), 2 * samples.l2
    highest = lowest + curvature * samples.largest_curvatures()
    problem = Consensus(objectives, lowest, highest, len(lowest), dim=samples.dim)
    return problem.replace(**samples.problem_fields(test, loss))
