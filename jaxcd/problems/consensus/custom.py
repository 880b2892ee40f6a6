"""Problems from a user's own JAX function, differentiated automatically."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxcd._arrays import Scalar, Vector, cast_floats, namespace
from jaxcd._xla.indexing import dot
from jaxcd.errors import InputError, require_count
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.consensus.samples.held_out import Test, held_out
from jaxcd.problems.consensus.samples.node_samples import PerNode, node_samples
from jaxcd.problems.validation import as_constants, require_finite, scalar_function
from jaxcd.solvers.objective import Custom


def from_function(
    function: Callable[[Vector, Any], Scalar],
    data: Any,
    dim: int,
    *,
    strong_convexity: ArrayLike | None = None,
    smoothness: ArrayLike | None = None,
) -> Consensus:
    """f_i(θ) = function(θ, data[i]), for any twice differentiable, strongly convex JAX function.

    Args:
        function: Maps θ and one node's data to a scalar.
        data: A pytree of arrays with the nodes along their first axis.
        dim: The length of θ.
        strong_convexity: μ_i, one number or one per node. If a rule needs it and it is not given,
            it is estimated, with a notice.
        smoothness: M_i, likewise.

    >>> problem = from_function(lambda x, c: jnp.sum(jnp.cosh(x - c)), np.array([1.0, 3.0]), dim=1)
    >>> round(float(problem.optimum()[0]), 5)
    2.0
    """
    require_count("dim", dim)
    xp = namespace(data)
    data = jax.tree.map(xp.asarray, data)
    leaves = jax.tree.leaves(data)
    lengths = {leaf.shape[:1] for leaf in leaves}
    if len(lengths) != 1 or lengths == {()}:
        raise InputError("every array in data must have one entry per node along its first axis")
    for leaf in leaves:
        require_finite("data", leaf)
    n = len(leaves[0])
    floats = [leaf.dtype for leaf in leaves if jnp.issubdtype(leaf.dtype, jnp.floating)]
    dtype = np.result_type(np.float32, *floats) if floats else float

    theta = jax.ShapeDtypeStruct((dim,), jax.dtypes.canonicalize_dtype(dtype))
    function = scalar_function(function, theta, data)
    return Consensus(
        Custom(cast_floats(data, dtype), function),
        as_constants("strong_convexity", strong_convexity, n, dtype),
        as_constants("smoothness", smoothness, n, dtype),
        n,
        dim=dim,
    )


def from_loss(
    loss: Callable[[Vector, Vector, Scalar], Scalar],
    X: PerNode,
    y: PerNode,
    l2: ArrayLike = 0.1,
    *,
    strong_convexity: ArrayLike | None = None,
    smoothness: ArrayLike | None = None,
    test: Test | None = None,
) -> Consensus:
    """f_i(θ) = (n/m) Σ loss(θ, x, y) + l2 |θ|², for a convex loss of one row.

    The data and `test` are given as for `least_squares`. The constants are those of f_i, as for
    `from_function`, and μ_i is by default 2 l2.
    """
    rows = node_samples(X, y, l2)
    dim = rows.dim
    theta = jax.ShapeDtypeStruct((dim,), jax.dtypes.canonicalize_dtype(rows.features.dtype))
    loss = scalar_function(loss, theta, rows.features[:, 0], rows.targets[:, 0])
    lowest = 2 * rows.l2 if strong_convexity is None else strong_convexity
    problem = from_function(
        _SummedLoss(loss), rows[:4], dim, strong_convexity=lowest, smoothness=smoothness
    )
    held = held_out(test, rows, lambda own: Custom(own[:4], _SummedLoss(loss)), sparse=False)
    return problem.replace(test=held, **rows.sizes)


def has_row_losses(objectives: Any) -> bool:
    """Returns whether the objectives come from `from_loss`."""
    return isinstance(objectives, Custom) and isinstance(objectives.function, _SummedLoss)


@dataclasses.dataclass(frozen=True)
class _SummedLoss:
    """Unlike a closure, it equals another of the same loss, so the two share compiled programs."""

    loss: Callable[[Vector, Vector, Scalar], Scalar]

    def __call__(self, theta: Vector, data: Any) -> Scalar:
        features, targets, weights, l2 = data
        losses = jax.vmap(self.loss, in_axes=(None, 0, 0))(theta, features, targets)
        return dot(weights, losses) + l2 * dot(theta, theta)
