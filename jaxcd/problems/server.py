"""The parameter-server setting: workers update overlapping sets of one vector's coordinates.

The network is `graphs.from_sets`, or any graph, whose edges then stand for the coordinates.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Flag, Index, Scalar, Vector, full_precision, is_concrete, namespace
from jaxcd._pytree import static
from jaxcd._xla.indexing import row, set_row
from jaxcd.errors import InputError, require_choice
from jaxcd.graphs import Network
from jaxcd.graphs.network import Lists
from jaxcd.problems.problem import Errors, Problem, checked
from jaxcd.problems.validation import as_constants, as_floats, require_finite, scalar_function
from jaxcd.solvers import central, convexity
from jaxcd.solvers.objective import Custom

Blocks = Float[Array, "E d"]


class Server(Problem):
    """The problem of minimising F(x), where each coordinate of x is a block of `dim` numbers.

    Attributes:
        start: The initial x.
        smoothness: Each coordinate's L_ℓ, or None if unknown.
        strong_convexity: The strong convexity of F, or None if unknown.
    """

    start: Blocks
    smoothness: Float[Array, " E"] | None
    strong_convexity: Scalar | None

    def require_fit(self, graph: Network) -> None:
        if not isinstance(graph, Lists) or graph.num_edges != len(self.start):
            raise InputError(
                f"the problem has {len(self.start)} coordinates, and the sets or edges number "
                f"{graph.num_edges}: match them"
            )

    def edge_smoothness(self, graph: Network) -> Float[Array, " E"]:
        if self.smoothness is None:
            raise InputError("L_ℓ needs the problem's smoothness: give it")
        return self.smoothness

    def gradient(self, x: Blocks) -> Blocks:
        return jax.grad(self.value)(x)

    def partial(self, x: Blocks, coordinate: Index, block: Vector) -> Vector:
        """Returns the gradient in one coordinate, with that coordinate set to `block`."""
        return row(self.gradient(set_row(x, coordinate, block)), coordinate)

    def refresh(self, gradient: Blocks, x: Blocks, coordinate: Index) -> Blocks:
        """Returns the gradient at x, given the gradient from before the coordinate moved."""
        return self.gradient(x)

    def details(self, theta: Blocks) -> dict[str, Array]:
        return {"x": theta}


class SeparableServer(Server):
    """F(x) = Σ weight · x^power. A step touches one coordinate."""

    weights: Float[Array, " E"]
    power: int = static()

    def value(self, point: Blocks) -> Scalar:
        return jnp.sum(self.weights[:, None] * point**self.power)

    def optimum(self) -> Blocks:
        return jnp.zeros_like(self.start)

    def minimum(self, optimum: Blocks) -> Scalar:
        return jnp.zeros((), optimum.dtype)

    def partial(self, x: Blocks, coordinate: Index, block: Vector) -> Vector:
        return self.power * row(self.weights, coordinate) * block ** (self.power - 1)

    def refresh(self, gradient: Blocks, x: Blocks, coordinate: Index) -> Blocks:
        return set_row(gradient, coordinate, self.partial(x, coordinate, row(x, coordinate)))


class JointServer(Server):
    """A user's F, which need not be separable. A step takes its whole gradient."""

    function: Callable[[Array], Scalar] = static()
    shape: tuple[int, ...] = static()

    @full_precision
    def value(self, point: Array) -> Scalar:
        return jnp.asarray(self.function(point.reshape(self.shape)), point.dtype)

    @checked
    def optimum(self) -> Blocks:
        flat = central.minimiser(self._objective(), None, jnp.ravel(self.start))
        return flat.reshape(self.start.shape)

    def certifies(self, optimum: Blocks) -> Flag:
        bound = central.suboptimality_bound(self._objective(), None, optimum.ravel())
        return central.is_negligible(bound, self.value(optimum), self.value(self.start))

    def is_nonconvex(self, optimum: Blocks) -> Flag:
        objective, point = self._objective(), optimum.ravel()
        minimise = functools.partial(central.minimiser, objective, None)
        is_curved = convexity.has_negative_curvature(objective.value, point, jnp.ravel(self.start))
        return is_curved | convexity.has_lower_point(objective.value, minimise, point)

    def errors(self, theta: Blocks, optimum: Blocks, *, dual: bool) -> Errors:
        gap = self._objective().divergence(theta.ravel(), optimum.ravel())
        return Errors(gap, gap)

    def _objective(self) -> Custom:
        return Custom(self, lambda flat, problem: problem.value(flat))


def separable(weights: ArrayLike, start: ArrayLike, power: int = 2) -> Server:
    """Returns F(x) = Σ a_ℓ x_ℓ^power for a parameter server (Costantini et al., Figures 2 and 4).

    Args:
        weights: Each coordinate's a_ℓ > 0.
        start: The initial x: one number, or one per coordinate.
        power: 2 or 4. L_ℓ is the curvature at the start, which no later point exceeds.
    """
    require_choice("power", power, (2, 4))
    xp = namespace(weights, start)
    a = as_floats(weights, xp)
    if a.ndim != 1 or np.shape(start) not in ((), a.shape) or (is_concrete(a) and not all(a > 0)):
        raise InputError("give a positive weight for each coordinate, and one start or one each")
    x = xp.broadcast_to(xp.asarray(start, a.dtype), a.shape)
    require_finite("start", x)
    # A coordinate that starts at its optimum never moves, and any L_ℓ serves it.
    constants = power * (power - 1) * a * xp.where(x == 0, 1, x) ** (power - 2)
    lowest = xp.asarray(2 * a.min()) if power == 2 else None
    return SeparableServer(x[:, None], constants, lowest, a, power, dim=1)


def parameter_server(
    function: Callable[[Array], Scalar],
    start: ArrayLike,
    *,
    smoothness: ArrayLike | None = None,
    strong_convexity: float | None = None,
) -> Server:
    """Returns the parameter-server problem of a twice differentiable, strictly convex F(x).

    Args:
        function: A JAX function that maps x, shaped like `start`, to a scalar.
        start: The initial x: (E,) for scalar coordinates, or (E, d) for blocks.
        smoothness: L_ℓ, one number or one per coordinate. Without it, only rules that search their
            step or are given one can run.
        strong_convexity: The strong convexity of F. Only the guaranteed rates use it.

    >>> import jaxcd
    >>> problem = parameter_server(lambda x: jnp.sum(jnp.cosh(x - 1)) + x[0] * x[2] / 2, [0.0] * 3)
    >>> workers = jaxcd.graphs.from_sets([[0, 1], [1, 2], [0, 1, 2]])
    >>> result = jaxcd.solve(jaxcd.rules.sgsel(), problem, workers, jax.random.key(0), steps=300)
    >>> bool(jnp.allclose(result.theta, problem.optimum()))
    True
    """
    x = as_floats(start)
    if x.ndim not in (1, 2) or not x.size:
        raise InputError(f"start must have shape (E,) or (E, d), not {x.shape}")
    require_finite("start", x)
    function = scalar_function(function, x)
    lowest = as_constants("strong_convexity", strong_convexity, 1, x.dtype)
    lowest = None if lowest is None else lowest.reshape(())
    highest = as_constants("smoothness", smoothness, len(x), x.dtype)
    blocks = x.reshape(len(x), -1)
    return JointServer(blocks, highest, lowest, function, x.shape, dim=blocks.shape[1])
