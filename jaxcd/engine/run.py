"""What goes into a run, and what comes out."""

from typing import NamedTuple

from jaxtyping import Array, Int, UInt32

from jaxcd._arrays import Flag, Index, Scalar
from jaxcd._pytree import Pytree, static
from jaxcd.clocks import Clock
from jaxcd.engine.metric import ErrorMetric
from jaxcd.engine.stopping.criterion import StoppingCriterion
from jaxcd.engine.trace import NamedCosts
from jaxcd.graphs import Network
from jaxcd.problems import Problem
from jaxcd.problems.problem import Solution
from jaxcd.rules import Rule


class Run(Pytree):
    """Everything that decides a run's path and its records. `build_run` makes one.

    Attributes:
        rule: The method, prepared for this problem and graph.
        problem: The nodes' functions.
        graph: The network.
        seed: The source of all random bits.
        stopping: When the run ends.
        clock: The model of time, if there is one.
        activations: The actor of each step, in place of random ones.
        solution: The central optimum. If it is None and needed, the run solves for it.
        error_metric: The error by which a sweep judges the run.
        needs_optimum: Whether the run measures the metrics that need the central optimum.
    """

    rule: Rule
    problem: Problem
    graph: Network
    seed: UInt32[Array, "2"]
    stopping: StoppingCriterion = StoppingCriterion()
    clock: Clock | None = None
    activations: Int[Array, " steps"] | None = None
    solution: Solution | None = None
    error_metric: ErrorMetric | None = None
    needs_optimum: bool = static(default=True)


class RunSummary(NamedTuple):
    """What is kept of a run besides its trace.

    Attributes:
        theta: The last estimate.
        status: How the run ended, as a `Status`.
        optimum: The least objective, or NaN if it was not solved for.
        certified: Whether the central solve passed its own check.
        details: What the problem and the rule report of the last state.
        first_error: The error at the shared initial point, if a sweep judges the run by one.
        final_error: That error at the end.
        costs: The costs of reaching each threshold, from the stopping criterion.
    """

    theta: Array
    status: Index
    optimum: Scalar
    certified: Flag
    details: dict[str, Array]
    first_error: Scalar | None
    final_error: Scalar | None
    costs: dict[str, NamedCosts]
