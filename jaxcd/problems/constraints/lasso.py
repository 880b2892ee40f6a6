"""The generalized lasso, through its dual.

Reddi et al. split |Dβ|₁ by two constraints for each row of D, under which pairs of small blocks
cannot move. The dual has only a box, and one slack variable turns its free moves into pairs.
"""

import contextlib
from typing import cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxcd import limits
from jaxcd._arrays import Index, Scalar, Vector, is_concrete
from jaxcd._xla.indexing import dot, row
from jaxcd.errors import ArgumentError, InputError, require_choice, require_number
from jaxcd.graphs import Network
from jaxcd.problems.constraints.blocks import BlockProblem, StaleRead
from jaxcd.problems.constraints.coupling import Blocks, DiagonalCoupling
from jaxcd.problems.problem import Errors, Problem
from jaxcd.problems.validation import SparseMatrix, as_floats, is_sparse
from jaxcd.solvers.penalty import ElasticBox

_ORDERS = {"identity": 0, "fused": 1, "trend": 2}  # of the differences that D takes


class GeneralizedLasso(BlockProblem):
    """Minimise uᵀ G u / 2 - <Dβ₀, u> over |u_k| ≤ λ, where β = β₀ - H⁻¹Dᵀu and H = XᵀX + 2 l2 I.

    The last block is the slack -Σ u_k. It has no bound, and a row of zeros in D.

    Attributes:
        data: G = D H⁻¹ Dᵀ, and Dβ₀.
        unpenalised: β₀, the minimiser at λ = 0.
        responses: D H⁻¹.
        least_loss: The objective at β₀, without its λ term.
    """

    D: Float[Array, "n p"]
    weight: Scalar
    unpenalised: Vector
    responses: Float[Array, "n p"]
    least_loss: Scalar

    def require_fit(self, graph: Network) -> None:
        if (n := len(self.start)) != graph.n:
            raise InputError(
                f"this lasso needs a node for each of the {n - 1} rows of D, and one more: "
                f"use graphs.clique({n})"
            )
        super().require_fit(graph)

    def partial(self, read: StaleRead, node: Index, sample: Index | None) -> Vector:
        gram, linear = self.data
        return (dot(row(gram, node), read.whole()[:, 0]) - row(linear, node))[None]

    def smooth(self, x: Blocks) -> Scalar:
        return self._call(x, self.shape, *self.data)

    def optimum(self) -> Scalar:
        """Returns a placeholder, since the duality gap needs no central solution."""
        return jnp.zeros((), self.dtype)

    def certifies(self, optimum: Scalar) -> Array:
        return jnp.isfinite(optimum)

    def minimum(self, optimum: Scalar) -> Scalar:
        return jnp.full((), jnp.nan, self.dtype)

    def errors(self, theta: Blocks, optimum: Scalar, *, dual: bool) -> Errors:
        gap = self.details(theta)["duality_gap"]
        return Errors(gap, gap, residual=self.coupling.residual(theta))

    def details(self, theta: Blocks) -> dict[str, Array]:
        u = theta[:, 0]
        shift = dot(self.responses.T, u)
        beta = self.unpenalised - shift
        differences = dot(self.D, beta)
        loss = self.least_loss + dot(u, dot(self.D, shift)) / 2
        objective = loss + self.weight * jnp.abs(differences).sum()
        # No term is negative, so nothing cancels.
        gap = jnp.sum((self.weight - jnp.sign(differences) * u) * jnp.abs(differences))
        return {"beta": beta, "objective": objective, "duality_gap": gap}


def generalized_lasso(
    X: ArrayLike | SparseMatrix | None,
    y: ArrayLike,
    weight: float,
    D: ArrayLike | SparseMatrix | str = "fused",
    *,
    l2: float = 0.0,
) -> Problem:
    """Returns the problem of minimising |y - Xβ|²/2 + λ |Dβ|₁ + l2 |β|².

    `rules.pairwise` solves its dual on `graphs.clique(q + 1)`, where D has q rows. A result's
    `details` hold β, its objective and the duality gap, which is also the trace's gap.

    Args:
        X: The features, of shape (rows, p). None is the identity, which denoises y.
        y: The targets, one for each row.
        weight: λ.
        D: A matrix of shape (q, p). Or "fused" for the p - 1 differences of neighbouring
            coefficients, "trend" for the p - 2 second differences, or "identity" for the lasso.
        l2: It must be positive if the columns of X are dependent.

    >>> import jax, jaxcd
    >>> problem = generalized_lasso(None, [0.0, 1.0, 5.0, 4.0], weight=2.0)
    >>> clique = jaxcd.graphs.clique(4)
    >>> result = jaxcd.solve(jaxcd.rules.pairwise(), problem, clique, jax.random.key(0), steps=900)
    >>> np.round(result.details["beta"].tolist(), 3).tolist()
    [1.5, 1.5, 3.5, 3.5]
    """
    require_number("weight", weight, above=0)
    require_number("l2", l2, least=0)
    if not is_concrete(X, y, weight, D, l2):
        raise InputError("the lasso is factored on the host: build it outside jit and vmap")
    y = _as_array("y", y, 1)
    X = _as_array("X", _identity(len(y)) if X is None else X, 2)
    if len(X) != len(y):
        raise InputError(f"X has {len(X)} rows and y {len(y)}: give one target for each row")
    D = np.pad(_penalty_matrix(D, X.shape[1]), ((0, 1), (0, 0)))

    root, beta = _factor(X, y, l2)
    whitened = D @ root
    gram = whitened @ whitened.T
    bounds, zeros = np.r_[np.full(len(D) - 1, weight), np.inf], cast(Array, np.zeros(len(D)))
    fields: dict[str, PyTree] = {
        "smoothness": np.diag(gram),
        "start": zeros[:, None],
        "coupling": DiagonalCoupling(zeros[:, None] + 1),
        "penalty": ElasticBox(zeros, zeros, -bounds, bounds),
        "data": (gram, D @ beta),
        "D": D,
        "weight": np.asarray(weight, float),
        "unpenalised": beta,
        "responses": whitened @ root.T,
        "least_loss": np.asarray(np.sum((y - X @ beta) ** 2) / 2 + l2 * beta @ beta),
    }
    return GeneralizedLasso(**fields, function=_dual, shape=zeros.shape, dim=1)


def _dual(u: Vector, gram: Float[Array, "n n"], linear: Vector) -> Scalar:
    return dot(u, dot(gram, u) / 2 - linear)


def _factor(X: np.ndarray, y: np.ndarray, l2: float) -> tuple[np.ndarray, np.ndarray]:
    """Returns a square root of H⁻¹, and β₀. Factoring X avoids squaring its condition number."""
    stacked = np.vstack([X, np.sqrt(2 * l2) * _identity(X.shape[1])])
    scales = np.linalg.norm(stacked, axis=0)
    left, values, right = np.linalg.svd(stacked / np.where(scales, scales, 1), full_matrices=False)
    if values[-1] <= 1e-6 * values[0]:
        complaint = "leaves no dual, as the columns of X are dependent; raise it, or drop columns"
        raise ArgumentError("l2", l2, complaint)
    root = right.T / values / scales[:, None]
    return root, root @ (y @ left[: len(y)])


def _penalty_matrix(D: object, columns: int) -> np.ndarray:
    if isinstance(D, str):
        require_choice("D", D, _ORDERS)
        if columns <= _ORDERS[D]:
            raise ArgumentError("D", D, f"needs over {_ORDERS[D]} features; choose identity")
        return np.diff(_identity(columns), _ORDERS[D], axis=0)
    matrix = _as_array("D", D, 2)
    if matrix.shape[1] != columns or not matrix.any(axis=1).all():
        raise ArgumentError("D", "[...]", f"must have rows of {columns} numbers, not all of them 0")
    _require_room(len(matrix))
    return matrix


def _identity(size: int) -> np.ndarray:
    _require_room(size)
    return np.eye(size)


def _require_room(size: int) -> None:
    what, hint = "entries in the lasso's dense matrices", "use fewer features, or rows of D"
    limits.require_within(size**2, limits.KEPT_VALUES, what, hint)


def _as_array(key: str, values: object, axes: int) -> np.ndarray:
    dense = as_floats(values) if is_sparse(values) else values
    with contextlib.suppress(TypeError, ValueError):
        array = np.asarray(dense, float)
        if array.ndim == axes and array.size and np.isfinite(array).all():
            return array
    kind = "vector" if axes == 1 else "matrix"
    raise ArgumentError(key, "[...]", f"must be a {kind} of finite numbers")
