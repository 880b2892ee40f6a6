"""The error by which a sweep judges its runs, which means the same for every rule."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxcd._arrays import Scalar
from jaxcd._pytree import Pytree, static
from jaxcd._xla.indexing import dot
from jaxcd.engine.trace import Trace
from jaxcd.graphs import Graph, Network
from jaxcd.kernels.dual import shared_theta
from jaxcd.problems import Consensus, Problem
from jaxcd.problems.problem import Solution


class ErrorMetric(Pytree):
    """Measures the error that a target or a budget refers to.

    Attributes:
        name: One of `ERRORS`.
        recorded: Whether every record holds the error, and not just the run's two ends.
        nodes: The nodes at which the whole objective is evaluated, or None for all of them.
    """

    name: str = static()
    recorded: bool = static()
    nodes: Int[Array | np.ndarray, " sampled"] | None = None

    def measure(
        self, problem: Problem, theta: Array, optimum: Array, metrics: dict[str, Scalar]
    ) -> Scalar:
        """Returns the error at θ, given the problem's `metrics` there."""
        if self.name in metrics:
            return metrics[self.name]
        assert isinstance(problem, Consensus)
        if self.name == "distance":
            return dot(theta - optimum, theta - optimum).mean()
        excesses = problem.excesses(theta if self.nodes is None else theta[self.nodes], optimum)
        return excesses.max() if self.name == "worst" else excesses.mean()

    def first_error(
        self, problem: Problem, graph: Network, solution: Solution, first: Trace
    ) -> Scalar:
        """Returns the error at the shared initial point, or 0 if that point is already optimal.

        A problem without a shared θ has one start for all rules, which the `first` record holds.
        """
        if not isinstance(problem, Consensus):
            return first.metrics[self.name]
        assert isinstance(graph, Graph)
        eps, optimum = jnp.finfo(problem.dtype).eps, solution.point
        # With a vanishing step, a prox is the projection on the penalty's domain.
        theta = problem.proxes(shared_theta(problem, graph), eps**2)
        error = self.measure(problem, theta, optimum, problem.metrics(theta, optimum))
        # An optimum that differs from the start only by its rounding leaves about this much.
        return jnp.where(jnp.abs(error) <= (10 * eps) ** 2 * jnp.abs(solution.minimum), 0, error)
