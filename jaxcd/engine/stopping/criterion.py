"""The interface between the loop and a stopping criterion, and the simplest criterion.

The loop asks the criterion how many steps to take, takes them, and shows it the new record. The
criterion may reject that stride, and then ask for it again in shorter ones. A step's random bits
depend only on its iteration, so the repeated steps follow the same path.
"""

from dataclasses import field
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxcd._arrays import Flag, Index, Scalar, where
from jaxcd._pytree import Pytree, static
from jaxcd.engine.grid import MAX_ITERATIONS, Grid
from jaxcd.engine.trace import RUNNING, NamedCosts, Status, Trace, costs_of, infinite_costs

# A run has diverged once its error is this many times its first.
DIVERGED_ABOVE = 1e12

# A criterion's numbers are NumPy's until a run is traced.
Amount = float | np.ndarray | Scalar
Count = np.int32 | Index


def _gap(record: Trace) -> Scalar:
    """Returns the gap. A run without one gets 1 while its metrics are finite, and then infinity."""
    if record.gap is not None:
        return record.gap
    metrics = [*record.metrics.values(), *(record.extra or {}).values()]
    return jnp.where(jnp.isfinite(jnp.array(metrics)).all(), 1.0, jnp.inf)


class Crossing(NamedTuple):
    """Whether the gap has come near its threshold, and the costs when it first fell below."""

    is_near: Flag
    costs: NamedCosts

    @property
    def is_found(self) -> Flag:
        return jnp.isfinite(self.costs["iterations"])


class Tolerance(Pytree):
    """The checks that find the first iteration at which the gap falls to its threshold.

    Attributes:
        near: The factor above the threshold from which the gap counts as near it.
        coarse: The iterations that are checked until then.
        fine: The iterations that are checked from then on, since any later dip may cross.
    """

    near: Amount
    coarse: Grid
    fine: Grid


class StoppingState(NamedTuple):
    """What a criterion knows of one run.

    Attributes:
        status: A `Status`, which is `RUNNING` for as long as the run could go on.
        converged_below: The gap that `tol` asks for.
        diverged_above: The error, or without a target or a budget the gap, that ends the run.
        crossing: The state of the criterion's `tolerance`, if it has one.
        inner: The further state of a subclass.
    """

    status: Index
    converged_below: Scalar
    diverged_above: Scalar
    crossing: Crossing | None = None
    inner: tuple | None = None


# The state after a check, and whether the stride before it is kept.
Checked = tuple[StoppingState, Flag | bool]


class StoppingCriterion(Pytree):
    """Lets a run take all its steps, unless a record shows that it has converged or diverged.

    Attributes:
        tol: The fraction of the first gap at which the run has converged. 0 never stops it.
        tolerance: If it is given, the run also notes the exact costs of reaching `tol`.
        max_cost: The ranked cost at which a target is given up, or the amount of a budget.
    """

    # Whether the criterion, and not the number of steps, is expected to end the run.
    ends_run: ClassVar[bool] = False

    tol: Amount = field(default=0.0, kw_only=True)
    tolerance: Tolerance | None = field(default=None, kw_only=True)
    max_cost: Amount = field(default=np.float64(np.inf), kw_only=True)

    def start(self, first: Trace, first_error: Scalar | None) -> StoppingState:
        """Returns the state at the first record. `first_error` is that of the shared start."""
        converged_below = jnp.where(self.tol > 0, self.tol * _gap(first), -jnp.inf)
        crossing = None
        if self.tolerance is not None:
            costs = where(first.gap <= converged_below, costs_of(first), infinite_costs(first))
            crossing = Crossing(first.gap <= self.tolerance.near * converged_below, costs)
        limit = DIVERGED_ABOVE * self._judged_error(first)
        if first_error is not None:
            # A rule's own first gap can be tiny beside the error that all rules must remove.
            limit = jnp.maximum(limit, DIVERGED_ABOVE**0.5 * first_error)
        # A run that starts at the optimum has nothing but rounding to compare with.
        limit = jnp.where(limit > 0, limit, jnp.inf)
        inner = self._first_inner_state(first, first_error)
        state = StoppingState(jnp.int32(RUNNING), converged_below, limit, crossing, inner)
        return self._with_status(state, first)

    def steps_to_check(self, state: StoppingState, record: Trace) -> Index:
        """Returns how many steps the run may take from `record`. The loop stops at records."""
        if self.tolerance is None or state.crossing is None:
            return jnp.int32(MAX_ITERATIONS)
        is_searching = state.crossing.is_near & ~state.crossing.is_found
        grid = where(is_searching, self.tolerance.fine, self.tolerance.coarse)
        return grid.to_next(record.iteration)

    def check(self, state: StoppingState, before: Trace, after: Trace, is_record: Flag) -> Checked:
        """Judges the stride between two checks. Returns the new state, and whether to keep it."""
        state, keep = self._check_tolerance(state, after)
        if self.tolerance is None:
            return self._with_status(state, after), keep
        return where(keep & is_record, self._with_status(state, after), state), keep

    def threshold_costs(self, state: StoppingState, last: Trace) -> dict[str, NamedCosts]:
        """Returns the costs of reaching each threshold, under their stored names."""
        return {} if state.crossing is None else {"to_tol": state.crossing.costs}

    def fraction_done(self, record: Trace, first_error: np.ndarray) -> np.ndarray:
        """Estimates, for a progress bar, how near the criterion is to ending some runs."""
        return np.zeros(np.shape(record.gap))

    def _first_inner_state(self, first: Trace, first_error: Scalar | None) -> tuple | None:
        return None

    def _check_tolerance(self, state: StoppingState, record: Trace) -> Checked:
        """Updates the crossing, and rejects the long stride that first ends near the threshold."""
        crossing, threshold = state.crossing, state.converged_below
        if self.tolerance is None or crossing is None:
            return state, True
        is_near = record.gap <= self.tolerance.near * threshold
        crosses = crossing.is_near & ~crossing.is_found & (record.gap <= threshold)
        now = Crossing(crossing.is_near | is_near, where(crosses, costs_of(record), crossing.costs))
        return state._replace(crossing=now), crossing.is_near | ~is_near

    def _status(self, state: StoppingState, record: Trace) -> Index:
        """Returns the status of a run whose error has not exploded."""
        return jnp.where(_gap(record) <= state.converged_below, Status.CONVERGED, RUNNING)

    def _with_status(self, state: StoppingState, record: Trace) -> StoppingState:
        error = self._judged_error(record)
        is_bounded = jnp.isfinite(error) & (error <= state.diverged_above)
        status = jnp.where(is_bounded, self._status(state, record), Status.DIVERGED)
        return state._replace(status=status.astype(jnp.int32))

    def _judged_error(self, record: Trace) -> Scalar:
        return _gap(record)


class CostCriterion(StoppingCriterion):
    """The base of the criteria that rank rules, which judge a run by its error and by one cost.

    Attributes:
        cost: The key of `COSTS` that is ranked.
        coarse: The iterations at which the run is recorded by default.
        patience: The iterations before a run can be stopped for making no progress.
        horizon: The iterations after which the run is stopped in any case.
    """

    ends_run = True

    cost: str = static()
    coarse: Grid
    patience: Count
    horizon: Count

    def _judged_error(self, record: Trace) -> Scalar:
        assert record.error is not None
        return record.error

    def _spent(self, record: Trace) -> Scalar:
        return costs_of(record)[self.cost]
