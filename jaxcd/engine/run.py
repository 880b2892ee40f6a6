"""What goes into a run, and what comes out."""

import enum
from typing import NamedTuple

from jaxtyping import Array, Float, Int, UInt32

from jaxcd._arrays import Index, Scalar
from jaxcd._pytree import Pytree
from jaxcd.clocks import Clock
from jaxcd.graphs import Network
from jaxcd.problems import Problem
from jaxcd.rules import Rule

Records = Float[Array, " records"]


class Status(enum.IntEnum):
    """How a run ended. Inside arrays it is the integer."""

    MAX_STEPS = 0
    CONVERGED = 1
    DIVERGED = 2


class Run(Pytree):
    """Everything that decides a run's path."""

    rule: Rule
    problem: Problem
    graph: Network
    seed: UInt32[Array, "2"]
    tol: Scalar
    clock: Clock | None = None
    activations: Int[Array, " steps"] | None = None


class Trace(Pytree):
    """The records of a run, from its start to its last step.

    A run that stops early repeats its last record, so that all runs have one shape. A field that
    does not apply to a run is None.

    Attributes:
        iteration: The steps taken so far.
        vectors: The vectors of length d sent so far.
        gradients: The local gradients taken so far. A local argmin or prox counts as one.
        edge: The edge that the latest step used, or -1.
        gap: What `tol` and the fitted rate refer to: F(λ) - min F for a rule that works on the
            dual, and otherwise the suboptimality.
        suboptimality: The primal error, by which rules of any family compare.
        consensus: The mean of |θ_i - mean θ|² over nodes.
        residual: |Σ A_i x_i|, for a problem with linear constraints.
        time: The simulated time so far, if the run has a clock.
    """

    iteration: Int[Array, " records"]
    vectors: Int[Array, " records"]
    gradients: Int[Array, " records"]
    edge: Int[Array, " records"]
    gap: Records
    suboptimality: Records
    consensus: Records | None = None
    residual: Records | None = None
    time: Records | None = None


class Outcome(NamedTuple):
    """What is kept of a run besides its trace."""

    theta: Array
    status: Index
    optimum: Scalar
    details: dict[str, Array]
