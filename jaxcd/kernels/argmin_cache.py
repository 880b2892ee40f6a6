"""What each node keeps from one local argmin, θ = ∇f*(y), to speed up the next."""

from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcd import limits
from jaxcd._arrays import Index, PerNodeVectors, Scalar, Vector
from jaxcd._pytree import Pytree
from jaxcd._xla.indexing import add_row, dot, row, rows_at, set_row
from jaxcd._xla.loops import any_in_batch, apply_if, settled
from jaxcd._xla.native import map_rows
from jaxcd._xla.pairs import PairInputs, update_pair
from jaxcd.graphs import Link
from jaxcd.solvers import conjugate, newton
from jaxcd.solvers.objective import Objective, as_argmin

# Below this many features, a run seldom wins back the seconds that the search takes to compile.
_MIN_FEATURES = 16
_LARGEST_INVERSE = 1024
# An argmin takes this many gradients even with a fresh inverse.
_MIN_GRADIENTS = 2


class Argmin(NamedTuple):
    """The solution θ = ∇f*(y), at one node or at all.

    Attributes:
        waste: The gradients that a fresh inverse Hessian would have saved, if one is cached.
    """

    y: Array
    theta: Array
    waste: Array | None = None


class ArgminCache(Pytree):
    """The cache that keeps nothing: each function finds its own argmin from the given start.

    In every method, `objectives` is the stack of all nodes' functions. Solving leaves the cache as
    it is, so that records and rejected trials cannot alter a run. Only `update` changes it.
    """

    # Whether a solve is short enough to compile once for each end of a link.
    unrolls: ClassVar[bool] = True

    def solve(self, objectives: Objective, node: Index, y: Vector, start: Vector) -> Argmin:
        return Argmin(y, rows_at(objectives, node).argmin(y, start))

    def solve_all(self, objectives: Objective, y: PerNodeVectors, starts: PerNodeVectors) -> Argmin:
        return Argmin(y, objectives.each(lambda local, *own: local.argmin(*own), y, starts))

    def known(self, y: Vector, theta: Vector) -> Argmin:
        """Wraps a solution that took no work."""
        return Argmin(y, theta)

    def update(
        self, objectives: Objective, node: Index, argmin: Argmin, when: ArrayLike = True
    ) -> Self:
        """Keeps a solution as the start of the node's next solve."""
        return self

    def update_all(self, objectives: Objective, argmins: Argmin) -> Self:
        return self

    def solve_ends(
        self, objectives: Objective, link: Link, ys: PairInputs, theta: PerNodeVectors
    ) -> tuple[PerNodeVectors, Self]:
        """Solves at both ends of a link, and returns the updated θ and cache."""

        def solve(carry: tuple[Array, Self], end: Index, y: Vector) -> Argmin:
            return carry[1].solve(objectives, end, y, row(carry[0], end))

        def store(carry: tuple[Array, Self], end: Index, argmin: Argmin) -> tuple[Array, Self]:
            return set_row(carry[0], end, argmin.theta), carry[1].update(objectives, end, argmin)

        return update_pair(link[:2], ys, solve, store, (theta, self), unroll=self.unrolls)


class InverseHessianCache(ArgminCache):
    """Keeps each node's last solution, and its inverse Hessian at some earlier θ.

    A node's y moves little between its turns, so conjugate gradients preconditioned by that inverse
    reach rounding in a few gradients. The inverse is recomputed once its age has cost as much as a
    new one, which is within a factor of two of the best timing.

    Attributes:
        y: The y of each node's last solution.
        theta: The θ of that solution.
        inverse: The result of `Objective.inverse_hessian`.
        scale: |f| at the point where the inverse was taken.
        waste: The gradients wasted since then.
        ridge: If given, ridge · |θ|² / 2 is added to every function.
    """

    unrolls = False
    y: PerNodeVectors
    theta: PerNodeVectors
    inverse: Float[Array, "n size size"]
    scale: Float[Array, " n"]
    waste: Int[Array, " n"]
    ridge: Float[Array, " n"] | None

    def solve(self, objectives: Objective, node: Index, y: Vector, start: Vector) -> Argmin:
        return _solve(*rows_at((objectives, self), node), y)

    def solve_all(self, objectives: Objective, y: PerNodeVectors, starts: PerNodeVectors) -> Argmin:
        return map_rows(_solve, objectives, self, y)

    def known(self, y: Vector, theta: Vector) -> Argmin:
        return Argmin(y, theta, jnp.int32(0))

    def update(
        self, objectives: Objective, node: Index, argmin: Argmin, when: ArrayLike = True
    ) -> Self:
        assert argmin.waste is not None
        return self.replace(
            y=set_row(self.y, node, argmin.y, when),
            theta=set_row(self.theta, node, argmin.theta, when),
            waste=add_row(self.waste, node, argmin.waste, when),
        )._refreshed(objectives, node)

    def update_all(self, objectives: Objective, argmins: Argmin) -> Self:
        assert argmins.waste is not None

        def refresh_all(cache: Self) -> Self:
            return lax.fori_loop(0, len(self.y), lambda i, c: c._refreshed(objectives, i), cache)

        cache = self.replace(y=argmins.y, theta=argmins.theta, waste=self.waste + argmins.waste)
        return apply_if(any_in_batch(jnp.any(cache.waste >= self.refresh_cost)), refresh_all, cache)

    @property
    def refresh_cost(self) -> int:
        """A new inverse costs about one gradient for each of its rows."""
        return self.inverse.shape[-1]

    def _refreshed(self, objectives: Objective, node: Index) -> Self:
        """Recomputes the node's inverse if it is due."""
        due = settled(row(self.waste, node)) >= self.refresh_cost

        def refresh(kept: tuple[Array, ...]) -> tuple[Array, ...]:
            fresh = *_inverse_and_scale(*rows_at((objectives, self.ridge, self.theta), node)), 0
            return tuple(set_row(old, node, new, due) for old, new in zip(kept, fresh, strict=True))

        kept: tuple[Array, ...] = self.inverse, self.scale, self.waste
        inverse, scale, waste = apply_if(any_in_batch(due), refresh, kept)
        return self.replace(inverse=inverse, scale=scale, waste=waste)


def init_cache(
    objectives: Objective, theta: PerNodeVectors, ridge: Scalar | None = None
) -> ArgminCache:
    """Returns a cache of inverse Hessians at θ if they save time and fit, or else an empty one."""
    n, dim = theta.shape
    size = objectives.inverse_size(dim)
    fits = size <= _LARGEST_INVERSE and n * size**2 <= limits.KEPT_VALUES
    if objectives.has_closed_argmin or dim < _MIN_FEATURES or not fits:
        return ArgminCache()

    def at_node(local: Objective, ridge: Scalar | None, theta: Vector) -> InverseHessianCache:
        y = _with_ridge(local, ridge).gradient(theta)
        inverse, scale = _inverse_and_scale(local, ridge, theta)
        # The first solution lies far from here, so the inverse is due to be recomputed there.
        return InverseHessianCache(y, theta, inverse, scale, jnp.int32(size), ridge)

    return map_rows(at_node, objectives, None if ridge is None else jnp.full(n, ridge), theta)


def _with_ridge(local: Objective, ridge: Scalar | None) -> Objective:
    return local if ridge is None else local.plus_square(ridge)


@jax.jit
def _inverse_and_scale(local: Objective, ridge: Scalar | None, theta: Vector) -> tuple[Array, ...]:
    local, theta = lax.stop_gradient((_with_ridge(local, ridge), theta))
    return local.inverse_hessian(theta), jnp.abs(local.value(theta))


@jax.jit
def _solve(local: Objective, own: InverseHessianCache, y: Vector) -> Argmin:
    local = _with_ridge(local, own.ridge)
    theta, waste = _search(*lax.stop_gradient((local, own, y)))
    return Argmin(y, as_argmin(local, y, theta), waste)


def _search(local: Objective, own: InverseHessianCache, y: Vector) -> tuple[Vector, Index]:
    """Runs conjugate gradients from the last solution, and Newton's method if they fail."""

    def precondition(vector: Vector) -> Vector:
        return local.apply_inverse(own.inverse, vector)

    def model(theta: Vector) -> newton.Model:
        return local.matrix_free(theta)._replace(preconditioner=precondition)

    scale = own.scale + jnp.abs(dot(y, own.theta))
    theta, evaluations, solved = conjugate.minimise(
        lambda theta: local.gradient(theta) - y, precondition, own.theta, own.y - y, scale
    )
    theta = apply_if(~solved, lambda start: newton.minimise(model, y, start), theta)
    return theta, jnp.where(solved, jnp.maximum(evaluations - _MIN_GRADIENTS, 0), own.refresh_cost)
