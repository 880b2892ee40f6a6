"""Problems from a user's own JAX function, and estimates of the constants that it lacks."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple, TypeGuard, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxcd._arrays import Scalar, Vector, cast_floats, is_concrete, namespace
from jaxcd._xla.indexing import dot
from jaxcd.errors import notify, require_count
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.consensus.samples.node_samples import NodeSamples, PerNode, Test, node_samples
from jaxcd.problems.problem import Problem
from jaxcd.problems.validation import as_constants, scalar_function, stack_length
from jaxcd.solvers.newton import WIDEST_HESSIAN
from jaxcd.solvers.objective import Custom, Objective

ESTIMATED = (
    "The constants of your function are estimated from its curvature between 0 and the optimum, so "
    "default steps may not be safe: give problem.smoothness or problem.strong_convexity"
)
# The curvature is measured at these multiples of the optimum.
_PROBES = (0, 0.25, 0.5, 0.75, 1, 1.25)
_POWER_STEPS = 100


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
    message = "every array in data must have one entry per node along its first axis"
    n, leaves = stack_length("data", data, message), jax.tree.leaves(data)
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
    `least_squares`. The constants are those of f_i, as for `from_function`, and μ_i is by default
    2 l2.
    """
    samples = node_samples(X, y, l2, sparse_from=math.inf)
    data, dim = LossData._make(samples[:4]), samples.dim
    theta = jax.ShapeDtypeStruct((dim,), jax.dtypes.canonicalize_dtype(data.features.dtype))
    total = _SummedLoss(scalar_function(loss, theta, data.features[:, 0], data.targets[:, 0]))
    lowest = 2 * samples.l2 if strong_convexity is None else strong_convexity
    problem = from_function(total, data, dim, strong_convexity=lowest, smoothness=smoothness)

    def test_loss(held: NodeSamples) -> Custom:
        return Custom(LossData._make(held[:4]), total)

    return problem.replace(**samples.problem_fields(test, test_loss, sparse_from=math.inf))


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


def can_estimate(problem: Problem) -> TypeGuard[Consensus]:
    """Returns whether the problem is a user's function whose constants can be estimated now."""
    if not isinstance(problem, Consensus) or problem.estimated:
        return False
    # Under a caller's `jit` even a constant is traced.
    return isinstance(problem.objectives, Custom) and is_concrete(problem, jnp.zeros(()))


def with_estimates(problem: Problem, optimum: Array) -> Consensus:
    """Fills in a missing smoothness, and a strong convexity that is missing or 0."""
    problem = cast(Consensus, problem)
    notify(ESTIMATED)
    lowest, highest = map(np.asarray, _curvatures(problem.objectives, optimum))
    given = problem.strong_convexity
    return problem.replace(
        strong_convexity=lowest if given is None or not np.any(given) else given,
        smoothness=highest if problem.smoothness is None else problem.smoothness,
        estimated=True,
    )


@jax.jit
def _curvatures(objectives: Objective, optimum: Vector) -> tuple[Array, Array]:
    """Returns each node's least and greatest curvature over the probed points."""
    points = jnp.array(_PROBES, optimum.dtype)[:, None] * optimum

    def of_node(local: Objective) -> tuple[Scalar, Scalar]:
        lowest, highest = lax.map(lambda point: _extreme_eigenvalues(local, point), points)
        rounding = len(optimum) * jnp.finfo(optimum.dtype).eps * highest.max()
        return jnp.where(lowest.min() > rounding, lowest.min(), 0), highest.max()

    return lax.map(of_node, objectives)


def _extreme_eigenvalues(local: Objective, theta: Vector) -> tuple[Scalar, Scalar]:
    """Returns the Hessian's least and greatest eigenvalue. If it is large, 0 is the least."""
    if len(theta) <= WIDEST_HESSIAN:
        eigenvalues = jnp.linalg.eigvalsh(local.expansion(theta).hessian)
        return eigenvalues[0], eigenvalues[-1]
    product = local.matrix_free(theta).product
    start = jnp.cos(jnp.arange(len(theta), dtype=theta.dtype) ** 2)
    return jnp.zeros((), theta.dtype), power_iteration(product, start, _POWER_STEPS)


def power_iteration(product: Callable[[Array], Array], start: Array, steps: int) -> Scalar:
    """Estimates from below the largest eigenvalue of a positive semidefinite linear map."""

    def step(_: int, vector: Array) -> Array:
        return product(vector / jnp.maximum(jnp.linalg.norm(vector), jnp.finfo(vector.dtype).tiny))

    return jnp.linalg.norm(lax.fori_loop(0, steps, step, start))
