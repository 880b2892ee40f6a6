"""Linear constraints Σ A_i x_i = 0, over all blocks or over just a pair of them."""

import abc
import functools
import itertools
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Index, Number, Scalar, Tree, is_concrete
from jaxcd._pytree import Pytree
from jaxcd._xla.indexing import dot, row
from jaxcd._xla.linalg import invert_positive, solve_positive
from jaxcd.errors import InputError
from jaxcd.problems.validation import as_floats, require_finite

Blocks = Float[Array, "blocks d"]
Multiplier = Float[Array, " m"]

_MAX_SINGULAR = 32


def pair_of(stack: Tree, node: Index, partner: Index) -> Tree:
    """Returns the rows `node` and `partner` of every array in a pytree, stacked."""
    return jax.tree.map(lambda leaf: jnp.stack([row(leaf, node), row(leaf, partner)]), stack)


class Coupling(Pytree, abc.ABC):
    """The matrices A_i. A `metric` holds a weight s_i for each block, in a column."""

    @abc.abstractmethod
    def apply(self, x: Blocks) -> Multiplier:
        """Returns Σ A_i x_i."""

    @abc.abstractmethod
    def adjoint(self, multiplier: Multiplier) -> Blocks:
        """Returns A_iᵀ ν for each block."""

    @abc.abstractmethod
    def solve(self, vector: Multiplier, metric: Number = 1.0) -> Multiplier:
        """Returns (Σ s_i A_i A_iᵀ)⁻¹ times a vector."""

    @abc.abstractmethod
    def pair(self, node: Index, partner: Index, inverse: Array | None = None) -> Self:
        """Returns the constraints on two blocks. With a stored `inverse`, the metric must be 1."""

    @abc.abstractmethod
    def residual(self, x: Blocks) -> Scalar:
        """Returns |Σ A_i x_i|, for the matrices as the user gave them."""

    def project(self, shift: Blocks, metric: Number = 1.0) -> Blocks:
        """Returns the nearest shift that keeps the constraints."""
        # Near the optimum one pass cancels nearly all of a gradient, and leaves the same rounding
        # error at every visit, which would add up. A second pass removes it.
        for _ in range(2):
            shift -= metric * self.adjoint(self.solve(self.apply(shift), metric))
        return shift


class DiagonalCoupling(Coupling):
    """The constraints with A_i = diag(a_i), as for a plain sum or for scalar blocks."""

    weights: Blocks

    def apply(self, x: Blocks) -> Multiplier:
        return jnp.sum(self.weights * x, axis=0)

    def adjoint(self, multiplier: Multiplier) -> Blocks:
        return self.weights * multiplier

    def solve(self, vector: Multiplier, metric: Number = 1.0) -> Multiplier:
        return vector / self.apply(metric * self.weights)

    def pair(self, node: Index, partner: Index, inverse: Array | None = None) -> Self:
        return pair_of(self, node, partner)

    def residual(self, x: Blocks) -> Scalar:
        return jnp.linalg.norm(self.apply(x))


class DenseCoupling(Coupling):
    """General A_i, held as an orthonormal basis of the constraints: A_i = mixing @ basis_i.

    Redundant or badly scaled constraints therefore need no pseudo-inverse in a step.
    """

    basis: Float[Array, "blocks m d"]
    grams: Float[Array, "blocks m m"]
    mixing: Float[Array, "given m"]
    inverse: Float[Array, "m m"] | None = None

    def apply(self, x: Blocks) -> Multiplier:
        return jnp.sum(dot(self.basis, x[:, None]), axis=0)

    def adjoint(self, multiplier: Multiplier) -> Blocks:
        return jnp.sum(self.basis * multiplier[:, None], axis=1)

    def solve(self, vector: Multiplier, metric: Number = 1.0) -> Multiplier:
        if self.inverse is not None:
            return dot(self.inverse, vector)
        return solve_positive(jnp.sum(jnp.expand_dims(metric, -1) * self.grams, axis=0), vector)

    def pair(self, node: Index, partner: Index, inverse: Array | None = None) -> Self:
        basis, grams = pair_of((self.basis, self.grams), node, partner)
        return self.replace(basis=basis, grams=grams, inverse=inverse)

    def residual(self, x: Blocks) -> Scalar:
        return jnp.linalg.norm(dot(self.mixing, self.apply(x)))

    def edge_inverses(self, edges: Array) -> Float[Array, "E m m"]:
        """Returns the inverse Gram matrix of the constraints on each edge's pair of blocks."""
        # Batched LAPACK calls wait on XLA's threads, and hang if each thread is a device.
        return jax.vmap(invert_positive)(jnp.asarray(self.grams)[edges].sum(axis=1))


def as_coupling(A: ArrayLike | None, start: Array) -> Coupling:
    """Checks a user's constraints, in any of their forms, against a start of shape (n, d)."""
    n, dim = start.shape
    if not is_concrete(A):
        raise InputError("A is factored on the host: build the problem outside jit and vmap")
    given = np.ones(n) if A is None else np.asarray(as_floats(A))
    if given.shape == (n,):
        require_finite("A", given)
        _require_spanning(np.where(given != 0, dim, 0), dim)
        weights = np.broadcast_to(given[:, None], start.shape).astype(start.dtype)
        _require_feasible(weights, start, "nd,nd->d")
        return DiagonalCoupling(cast(Array, weights))
    if given.ndim == 2 and given.shape[1] == n * dim:
        given = given.reshape(-1, n, dim).swapaxes(0, 1)
    if given.ndim != 3 or given.shape[::2] != (n, dim) or not given.size:
        raise InputError(
            f"A has shape {given.shape}: give ({n}, m, {dim}), (m, {n * dim}) or ({n},) "
            "to match the start"
        )
    require_finite("A", given)
    coupling = _orthonormal(given)
    _require_feasible(given, start, "nmd,nd->m")
    return jax.tree.map(lambda leaf: leaf.astype(start.dtype), coupling)


def _orthonormal(given: np.ndarray) -> Coupling:
    """Returns the coupling of matrices of shape (n, m, d), without redundant constraints."""
    n, count, dim = given.shape
    if not given.any():
        raise InputError("A is zero, so nothing couples the blocks: give a constraint")
    diagonals = np.diagonal(given, axis1=1, axis2=2)
    if count == dim and np.count_nonzero(given) == np.count_nonzero(diagonals) == n * dim:
        return DiagonalCoupling(cast(Array, diagonals))
    matrix = given.swapaxes(0, 1).reshape(count, -1).astype(float)
    scales = np.linalg.norm(matrix, axis=1, keepdims=True)
    left, values, right = np.linalg.svd(matrix / np.where(scales, scales, 1), full_matrices=False)
    noise = np.finfo(given.dtype).eps * 16 * count
    rank = np.sum(values > noise * values[0])
    basis = right[:rank].reshape(rank, n, dim).swapaxes(0, 1)
    grams = basis @ basis.swapaxes(1, 2)
    _require_spanning(_block_ranks(basis, grams, noise) * given.any(axis=(1, 2)), rank)
    return DenseCoupling(cast(Array, basis), grams, (scales * left * values)[:, :rank])


def _block_ranks(basis: np.ndarray, grams: np.ndarray, noise: float) -> np.ndarray:
    """Returns the rank of each block's constraints.

    Among thousands of random square A_i, a few have full rank and a numerically singular Gram
    matrix. A step inverts only the sum of two, so those count in full if no such sum is singular.
    """
    full = grams.shape[-1]
    rtol = np.finfo(float).eps * 4 * full
    rank_of = functools.partial(np.linalg.matrix_rank, hermitian=True, rtol=rtol)
    ranks = rank_of(grams)
    singular = np.flatnonzero(ranks < full)
    pair_ranks = (rank_of(grams[i] + grams[j]) for i, j in itertools.combinations(singular, 2))
    if 0 < len(singular) <= _MAX_SINGULAR and all(rank == full for rank in pair_ranks):
        ranks[singular] = np.linalg.matrix_rank(basis[singular], rtol=max(noise, 1e-11))
    return ranks


def _require_spanning(ranks: np.ndarray, rank: int) -> None:
    """Refuses a block without full row rank, since it could not offset its partner's moves."""
    if len(short := np.flatnonzero(ranks < rank)):
        raise InputError(
            f"{len(short)} of {len(ranks)} blocks cannot move freely in pairs: A_{short[0]} has "
            f"rank {ranks[short[0]]} under {rank} independent constraints; use larger blocks or "
            "fewer constraints, so that each A_i has full row rank"
        )


def _require_feasible(given: np.ndarray, start: Array, product: str) -> None:
    if not is_concrete(start):
        return
    total = np.einsum(product, given, start, dtype=float)
    scale = np.einsum(product, np.abs(given), np.abs(start), dtype=float)
    if np.any(np.abs(total) > np.finfo(start.dtype).eps ** 0.75 * scale):
        raise InputError(
            f"the start is infeasible: |Σ A_i x_i| = {np.linalg.norm(total):.3g}, which no step "
            "changes; start where it is 0, such as at x = 0"
        )
