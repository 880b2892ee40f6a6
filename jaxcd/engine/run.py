"""What goes into a run, and what comes out."""

from typing import NamedTuple

from jaxtyping import Array, Int, UInt32

from jaxcd._arrays import Flag, Index, Scalar
from jaxcd._pytree import Pytree
from jaxcd.clocks import Clock
from jaxcd.engine.metric import ErrorMetric
from jaxcd.engine.stopping import NamedCosts, StoppingCriterion
from jaxcd.graphs import Network
from jaxcd.problems import Problem
from jaxcd.problems.problem import Solution
from jaxcd.rules import Rule


class Run(Pytree):
    """Everything that decides a run's path.

    A run without a `solution` solves for its own. A run without a `metric` measures only its gap.
    """

    rule: Rule
    problem: Problem
    graph: Network
    seed: UInt32[Array, "2"]
    stopping: StoppingCriterion = StoppingCriterion()
    clock: Clock | None = None
    activations: Int[Array, " steps"] | None = None
    solution: Solution | None = None
    metric: ErrorMetric | None = None


class Outcome(NamedTuple):
    """What is kept of a run besides its trace. `costs` is the criterion's `threshold_costs`."""

    theta: Array
    status: Index
    optimum: Scalar
    certified: Flag
    details: dict[str, Array]
    first_error: Scalar | None
    final_error: Scalar | None
    costs: dict[str, NamedCosts]
