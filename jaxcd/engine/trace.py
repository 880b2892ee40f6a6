"""The records of a run, and the ways in which a run can end."""

import enum
from typing import Self

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcd._pytree import Pytree

Records = Float[Array, " records"]

# Each cost, and the field of the trace that counts it.
COSTS = {"iterations": "iteration"} | {
    cost: cost for cost in ("vectors", "gradients", "time", "bits", "samples")
}


class Status(enum.IntEnum):
    """How a run ended. Inside arrays it is the integer."""

    MAX_STEPS = 0
    CONVERGED = 1
    DIVERGED = 2
    # Only in a sweep that has a target or a budget:
    STALLED = 3
    GAVE_UP = 4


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
        suboptimality: The primal error, in which each node is judged on its own function.
        consensus: The mean of |θ_i - mean θ|² over nodes.
        residual: |Σ A_i x_i|, for a problem with linear constraints.
        time: The simulated time so far, if the run has a clock.
        error: The sweep's `error`, if it has a `target` or names one.
        bits: The bits sent so far. It is a float, so that it cannot overflow.
        samples: The rows of data read so far, likewise.
        test_loss: The mean loss of the nodes' mean θ on the problem's test rows.
        test_accuracy: The share of those rows that it classifies rightly.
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
    error: Records | None = None
    bits: Records | None = None
    samples: Records | None = None
    test_loss: Records | None = None
    test_accuracy: Records | None = None

    def of_length(self, records: int) -> Self:
        """Cut the records, or repeat the last."""
        held = np.minimum(np.arange(records), self.gap.shape[-1] - 1)
        return jax.tree.map(lambda leaf: leaf[..., held], self)
