"""Problems from a user's own JAX function, differentiated automatically."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxcd._arrays import Scalar, Vector, cast_floats, namespace
from jaxcd._xla.indexing import dot
from jaxcd.errors import require_count
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.consensus.samples.node_samples import PerNode, Test, held_out, node_samples
from jaxcd.problems.validation import as_constants, scalar_function, stack_length
from jaxcd.solvers.objective import Custom


def from_function(
    function: Callable[[Vector, PyTree], Scalar],
    data: PyTree,
    dim: int,
    *,
    strong_convexity: ArrayLike | None = None,
    smoothness: ArrayLike | None = None,
) -> Consensus:
    """Returns the problem with f_i(θ) = function(θ, data[i]).

    Args:
        function: A twice differentiable, strongly convex JAX function that maps θ and one node's
            data to a scalar.
        data: A pytree of arrays with the nodes along their first axis.
        dim: The length of θ.
        strong_convexity: μ_i, one number or one per node. If a rule needs it and it is not given,
            it is estimated, with a notice.
        smoothness: M_i, which is given or estimated in the same way.

    >>> problem = from_function(lambda x, c: jnp.sum(jnp.cosh(x - c)), np.array([1.0, 3.0]), dim=1)
    >>> round(float(problem.optimum()[0]), 5)
    2.0
    """
    require_count("dim", dim)
    data = jax.tree.map(namespace(data).asarray, data)
    complaint = "every array in data must have one entry per node along its first axis"
    n, leaves = stack_length("data", data, complaint), jax.tree.leaves(data)
    floats = [leaf.dtype for leaf in leaves if jnp.issubdtype(leaf.dtype, jnp.floating)]
    dtype = np.result_type(np.float32, *floats) if floats else float

    theta = jax.ShapeDtypeStruct((dim,), jax.dtypes.canonicalize_dtype(dtype))
    function = scalar_function(function, theta, data)
    lowest = as_constants("strong_convexity", strong_convexity, n, dtype)
    highest = as_constants("smoothness", smoothness, n, dtype)
    return Consensus(Custom(cast_floats(data, dtype), function), lowest, highest, n, dim=dim)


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
    """Returns the problem with f_i(θ) = (n/m) Σ loss(θ, x, y) + l2 |θ|².

    `loss` is a convex function of θ and one sample. The data and `test` are given as for
    `least_squares`. The constants are those of f_i, as for `from_function`, and μ_i is by default 2
    l2.
    """
    samples = node_samples(X, y, l2, sparse_from=math.inf)
    data, dim = LossData._make(samples[:4]), samples.dim
    theta = jax.ShapeDtypeStruct((dim,), jax.dtypes.canonicalize_dtype(data.features.dtype))
    total = _SummedLoss(scalar_function(loss, theta, data.features[:, 0], data.targets[:, 0]))
    lowest = 2 * samples.l2 if strong_convexity is None else strong_convexity
    problem = from_function(total, data, dim, strong_convexity=lowest, smoothness=smoothness)
    held = held_out(test, samples, lambda own: Custom(LossData._make(own[:4]), total), math.inf)
    return problem.replace(test=held, **samples.sizes)


class LossData(NamedTuple):
    """The data of one node's objective from `from_loss`. Its type shows that it has samples."""

    features: Float[Array, "samples d"]
    targets: Float[Array, " samples"]
    weights: Float[Array, " samples"]
    l2: Scalar


@dataclasses.dataclass(frozen=True)
class _SummedLoss:
    """A loss summed over samples. Unlike closures, two of one loss share compiled programs."""

    loss: Callable[[Vector, Vector, Scalar], Scalar]

    def __call__(self, theta: Vector, data: LossData) -> Scalar:
        losses = jax.vmap(self.loss, in_axes=(None, 0, 0))(theta, data.features, data.targets)
        return dot(data.weights, losses) + data.l2 * dot(theta, theta)
