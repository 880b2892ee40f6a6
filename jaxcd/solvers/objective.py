"""One node's function, with every operation derived from its value unless overridden."""

import abc
import math
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from jaxcd._arrays import Matrix, Scalar, Tree, Vector, full_precision
from jaxcd._pytree import Pytree, static
from jaxcd._xla.indexing import dot
from jaxcd._xla.linalg import invert_positive
from jaxcd._xla.loops import sum_rows
from jaxcd._xla.native import map_rows
from jaxcd.solvers import newton

# About this many values stay in a CPU's cache.
_VALUES_AT_ONCE = 2**15
# Above this many values a node, batched products are slower than one node's after another's.
_LARGEST_BATCHED = 2**10

_Points = Float[Array, "points d"]


class Objective(Pytree, abc.ABC):
    """A convex function f_i. A problem stacks one per node along the first axis of each array."""

    # A quadratic's divergence is symmetric, and its Hessian is the same everywhere.
    is_quadratic: ClassVar[bool] = False
    # Whether a sum of such functions takes no more memory than one of them.
    pools: ClassVar[bool] = False
    # Whether `argmin` is a formula, and so has no use for a start.
    has_closed_argmin: ClassVar[bool] = False

    @abc.abstractmethod
    def value(self, theta: Vector) -> Scalar: ...

    def gradient(self, theta: Vector) -> Vector:
        return jax.grad(self.value)(theta)

    def expansion(self, theta: Vector) -> newton.Expansion:
        return newton.expand(self.value, theta)

    def matrix_free(self, theta: Vector) -> newton.MatrixFree:
        return newton.expand_matrix_free(self.value, theta)

    def model(self, theta: Vector) -> newton.Model:
        """Returns the expansion that Newton's method uses, which is matrix-free if θ is long."""
        if len(theta) <= newton.WIDEST_HESSIAN:
            return self.expansion(theta)
        return self.matrix_free(theta)

    def argmin(self, y: Vector, start: Vector) -> Vector:
        """Returns ∇f*(y) = argmin f(θ) - <y, θ>, searched from `start`."""
        local, fixed, start = lax.stop_gradient((self, y, start))
        return as_argmin(self, y, newton.minimise(local.model, fixed, start))

    def prox(self, centre: Vector, step: Scalar, start: Vector) -> Vector:
        """Returns argmin f(θ) + |θ - centre|² / (2 step), searched from `start`."""

        def shifted(theta: Vector) -> newton.Model:
            return self.model(theta).plus_square(theta - centre, 1 / step)

        return newton.minimise(shifted, jnp.zeros_like(start), start)

    def plus_square(self, weight: Scalar) -> "Objective":
        """Returns the objective f(θ) + weight |θ|² / 2."""
        return _PlusSquare(self, weight)

    def inverse_size(self, dim: int) -> int:
        """Returns the number of rows of `inverse_hessian`."""
        return dim

    def inverse_hessian(self, theta: Vector) -> Matrix:
        """Returns H⁻¹ at θ, in the form that `apply_inverse` takes."""
        identity = jnp.eye(len(theta), dtype=theta.dtype)
        return invert_positive(lax.map(self.matrix_free(theta).product, identity))

    def apply_inverse(self, inverse: Matrix, vector: Vector) -> Vector:
        return jnp.matmul(inverse, vector, precision="highest")

    def divergence(self, theta: Vector, base: Vector) -> Scalar:
        """Returns the Bregman divergence f(θ) - f(base) - <∇f(base), θ - base>.

        Where the values cancel, Simpson's rule integrates the gradient between the points instead,
        which stays accurate down to the square of the precision.
        """
        shift = theta - base
        value, base_value, grad = self.value(theta), self.value(base), self.gradient(base)
        direct = value - base_value - dot(grad, shift)
        middle, end = self.gradient(base + shift / 2) - grad, self.gradient(theta) - grad
        integrated = jnp.abs(dot(4 * middle + end, shift)) / 6
        noise = jnp.finfo(theta.dtype).eps ** 0.5 * (jnp.abs(value) + jnp.abs(base_value))
        return jnp.where(direct <= noise, integrated, direct)

    def divergences(self, thetas: _Points, base: Vector) -> Float[Array, " points"]:
        """Returns the `divergence` of many points from one base."""
        return jax.vmap(self.divergence, (0, None))(thetas, base)

    def minimiser(self) -> Vector | None:
        """Returns argmin f if it has a closed form, and otherwise None."""
        return None

    def each(self, function: Callable[..., Tree], *stacks: object) -> Tree:
        """Returns `function(objective, *rows)` for each objective of a stack."""
        values = sum(math.prod(leaf.shape[1:]) for leaf in jax.tree.leaves(self))
        if values < _LARGEST_BATCHED:
            return jax.vmap(function)(self, *stacks)
        return map_rows(function, self, *stacks)

    def pooled(self) -> "Objective":
        """Returns the sum of a stack of objectives."""
        return Sum(self)


class Sum(Objective):
    """The sum of a stack of objectives."""

    terms: Objective

    def value(self, theta: Vector) -> Scalar:
        return jnp.sum(self.terms.each(lambda term: term.value(theta)))

    def gradient(self, theta: Vector) -> Vector:
        return jnp.sum(self.terms.each(lambda term: term.gradient(theta)), axis=0)

    def expansion(self, theta: Vector) -> newton.Expansion:
        block_size = self._block_size(len(theta))
        return sum_rows(lambda term: term.expansion(theta), self.terms, block_size)

    def divergence(self, theta: Vector, base: Vector) -> Scalar:
        return jnp.sum(self.terms.each(lambda term: term.divergence(theta, base)))

    def divergences(self, thetas: _Points, base: Vector) -> Float[Array, " points"]:
        """Evaluates each term at all the points together, so that the data is read once."""
        block_size = self._block_size(len(thetas))
        return sum_rows(lambda term: term.divergences(thetas, base), self.terms, block_size)

    def _block_size(self, vectors: int) -> int:
        """Returns how many terms stay in cache while each is applied to this many vectors."""
        longest = max(max(leaf.shape[1:], default=1) for leaf in jax.tree.leaves(self.terms))
        return max(1, _VALUES_AT_ONCE // (vectors * longest))


class _PlusSquare(Objective):
    term: Objective
    weight: Scalar

    def value(self, theta: Vector) -> Scalar:
        return self.term.value(theta) + self.weight * dot(theta, theta) / 2


_Arguments = tuple[Objective, Vector, Vector]


@jax.custom_jvp
def as_argmin(objective: Objective, y: Vector, theta: Vector) -> Vector:
    """Returns a θ that solves ∇f(θ) = y, with the derivative that this equation implies."""
    return theta


@as_argmin.defjvp
def _implicit_derivative(primals: _Arguments, tangents: _Arguments) -> tuple[Vector, Vector]:
    """Differentiates ∇f(θ) = y, and not the iterations that solved it."""
    objective = primals[0]
    theta = as_argmin(*primals)
    _, residual = jax.jvp(lambda f, y: y - f.gradient(theta), primals[:2], tangents[:2])
    model = objective.model(theta)
    if isinstance(model, newton.MatrixFree):
        return theta, lax.custom_linear_solve(
            model.product, residual, lambda _, vector: model.solve(vector), symmetric=True
        )
    return theta, jnp.linalg.solve(model.hessian, residual)


class Custom(Objective):
    """A user's objective, f(θ) = function(θ, data)."""

    data: PyTree
    function: Callable[[Vector, PyTree], Scalar] = static()

    @full_precision
    def value(self, theta: Vector) -> Scalar:
        return jnp.asarray(self.function(theta, self.data), theta.dtype)
