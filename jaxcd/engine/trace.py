"""The records of a run, and the ways in which a run can end."""

import dataclasses
import enum
from collections.abc import Mapping
from typing import TYPE_CHECKING, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcd._pytree import Pytree
from jaxcd.problems.metrics import METRICS
from jaxcd.protocol.costs import COSTS

Records = Float[Array, " records"]
NamedCosts = dict[str, Float[Array, ""]]


class Status(enum.IntEnum):
    """How a run ended. Inside arrays it is the integer."""

    MAX_STEPS = 0
    CONVERGED = 1
    DIVERGED = 2
    # Only in a sweep that has a target or a budget:
    STALLED = 3
    GAVE_UP = 4


# A run has this status while it goes on, and so keeps it if its steps run out.
RUNNING = Status.MAX_STEPS


class Trace(Pytree):
    """The records of a run, from its start to its last step.

    A run that stops early repeats its last record, so that all runs have one shape. A field that
    does not apply to a run is None, as are `gap` and `suboptimality` if it has no central optimum.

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
        samples: The data samples read so far, also as a float.
        test_loss: The mean loss of the nodes' mean θ on the problem's test samples.
        test_accuracy: The share of those samples that it classifies correctly.
        rounds: The sequential communication rounds so far. For a rule that uses one edge at a
            time, these are its exchanges on single edges, including those on links that were down.
        extra: Any further costs and metrics by name. Each can also be read as an attribute.
    """

    iteration: Int[Array, " records"]
    vectors: Int[Array, " records"]
    gradients: Int[Array, " records"]
    edge: Int[Array, " records"]
    gap: Records = cast(Records, None)
    suboptimality: Records = cast(Records, None)
    consensus: Records | None = None
    residual: Records | None = None
    time: Records | None = None
    error: Records | None = None
    bits: Records | None = None
    samples: Records | None = None
    test_loss: Records | None = None
    test_accuracy: Records | None = None
    rounds: Int[Array, " records"] | None = None
    extra: dict[str, Records] | None = None

    @classmethod
    def from_dict(cls, arrays: Mapping[str, Array]) -> Self:
        """Builds a trace from its arrays by attribute name. This is the inverse of `as_dict`."""
        names = {field.name for field in dataclasses.fields(cls)}
        extra = {name: array for name, array in arrays.items() if name not in names}
        return cls(**{name: arrays[name] for name in names & arrays.keys()}, extra=extra or None)

    def as_dict(self) -> dict[str, Array]:
        """Returns every array that the trace holds, by attribute name."""
        arrays = vars(self) | {"extra": None} | (self.extra or {})
        return {name: array for name, array in arrays.items() if array is not None}

    @property
    def costs(self) -> dict[str, Array]:
        """The costs that were counted, by the names that the key `cost` takes."""
        arrays = self.as_dict()
        fields = {name: cost.field or name for name, cost in COSTS.items()}
        return {name: arrays[field] for name, field in fields.items() if field in arrays}

    @property
    def metrics(self) -> dict[str, Array]:
        """The metrics that were measured, by name."""
        arrays = self.as_dict()
        return {name: arrays[name] for name in METRICS if name in arrays}

    def of_length(self, records: int) -> Self:
        """Returns the trace with this many records, by cutting it or repeating its last record."""
        held = np.minimum(np.arange(records), self.iteration.shape[-1] - 1)
        return jax.tree.map(lambda leaf: leaf[..., held], self)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Records:
            extra = vars(self).get("extra") or {}
            return extra[name] if name in extra else object.__getattribute__(self, name)


def costs_of(record: Trace) -> NamedCosts:
    """Returns every cost that the record holds, as a float."""
    return {cost: value.astype(float) for cost, value in record.costs.items()}


def infinite_costs(record: Trace) -> NamedCosts:
    """Returns the infinite costs that stand for a threshold that has not been reached."""
    return dict.fromkeys(costs_of(record), jnp.asarray(jnp.inf, float))
