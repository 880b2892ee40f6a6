"""Ending a run once its error stays below a threshold, or once that is out of reach."""

from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcd._arrays import Flag, Index, Scalar, where
from jaxcd.engine.grid import Grid
from jaxcd.engine.stopping.criterion import Amount, Checked, CostCriterion, Count, StoppingState
from jaxcd.engine.stopping.trend import Oscillation, Trend
from jaxcd.engine.trace import RUNNING, NamedCosts, Status, Trace, costs_of, infinite_costs

# The error must stay below the threshold until the run has cost this many times as much.
CONFIRMATION_FACTOR = 2
# A rule that spends ever less may never pay that. It waits this many times as long, at most.
_MAX_WAITING = 8
# Rises that stay below this share of the threshold, as those of rounding do, are not counted.
_FAR_BELOW = 1e-3
# Noise has rare peaks, which can be this many times as high as the error around them.
_RARE_PEAK = 100


class _TargetState(NamedTuple):
    """The state of `Target`.

    Attributes:
        threshold: The error to reach.
        ceiling: A run whose error has stopped falling above this has diverged.
        entry: The costs since which the error has been below the threshold, or infinity.
        is_confirmed: Whether the error has stayed there for long enough.
        repeat_until: The end of a rejected stride, which is being taken again in short ones.
    """

    threshold: Scalar
    ceiling: Scalar
    entry: NamedCosts
    is_confirmed: Flag
    repeat_until: Index
    trend: Trend
    oscillation: Oscillation

    @property
    def is_below(self) -> Flag:
        return jnp.isfinite(self.entry["iterations"])

    @property
    def is_confirming(self) -> Flag:
        return self.is_below & ~self.is_confirmed

    def is_clear(self, error: Scalar) -> Flag:
        """Whether the error would stay below the threshold after two of its largest rises."""
        return error * self.oscillation.largest_rise**2 <= self.threshold

    def could_peak(self, error: Scalar) -> Flag:
        """Whether the error could rise above the threshold between two coarse checks."""
        is_noisy = self.oscillation.largest_rise > 1
        return ~self.is_clear(error) | (is_noisy & (_RARE_PEAK * error > self.threshold))


class Target(CostCriterion):
    """Finds the cost after which the error stays below a fraction of the first error.

    A dip that ends cannot count, so a run above the threshold needs only coarse checks. A stride
    that ends below it is repeated on the fine grid, to find where the error crossed. The run then
    goes on to `CONFIRMATION_FACTOR` times that cost, and starts over if the error comes back up.

    Attributes:
        fraction: The share of the first error to reach.
        fine: The iterations at which a crossing is located.
        dense: The further iterations that are checked while noise could carry the error back up.
        min_steps: The fewest iterations that confirm a crossing.
        max_steps: The most iterations, which the user has set.
        stall_cost: What a run must have spent before the trend of its error can end it.
    """

    fraction: Amount
    fine: Grid
    dense: Grid
    min_steps: Count
    max_steps: Count
    stall_cost: Amount = np.float64(0)

    def steps_to_check(self, state: StoppingState, record: Trace) -> Index:
        inner, now = cast(_TargetState, state.inner), record.iteration
        could_peak = inner.is_confirming & inner.could_peak(self._judged_error(record))
        is_short = could_peak | (now < inner.repeat_until)
        steps = jnp.where(is_short, self._short_stride(inner, now), self.coarse.to_next(now))
        remaining = self._confirmed_at(inner) - now
        steps = jnp.where(inner.is_confirming & (remaining > 0), jnp.fmin(steps, remaining), steps)
        return jnp.minimum(steps.astype(jnp.int32), super().steps_to_check(state, record))

    def check(self, state: StoppingState, before: Trace, after: Trace, is_record: Flag) -> Checked:
        inner, error = cast(_TargetState, state.inner), self._judged_error(after)
        observed = self._observe(inner, after)
        short = self._short_stride(inner, before.iteration)
        needs_detail = jnp.where(inner.is_below, observed.could_peak(error), observed.is_below)
        repeats = ~inner.is_confirmed & needs_detail & (after.iteration - before.iteration > short)

        checked, keeps_tolerance = self._check_tolerance(state, after)
        kept = self._with_status(checked._replace(inner=observed), after)
        repeat_until = jnp.where(repeats, after.iteration, inner.repeat_until)
        rejected = where(keeps_tolerance, state, checked)
        rejected = rejected._replace(inner=inner._replace(repeat_until=repeat_until))
        keep = ~repeats & keeps_tolerance
        return where(keep, kept, rejected), keep

    def threshold_costs(self, state: StoppingState, last: Trace) -> dict[str, NamedCosts]:
        """Adds `to_target`, and `target_bound`, which is a lower bound if the run fell short."""
        inner = cast(_TargetState, state.inner)
        return super().threshold_costs(state, last) | {
            "to_target": where(inner.is_confirmed, inner.entry, infinite_costs(last)),
            "target_bound": where(inner.is_below, inner.entry, costs_of(last)),
        }

    def fraction_done(self, record: Trace, first_error: np.ndarray) -> np.ndarray:
        fallen = np.log(self._judged_error(record) / first_error) / np.log(self.fraction)
        spent = record.costs[self.cost] / self.max_cost
        return np.fmax(fallen / CONFIRMATION_FACTOR, spent)

    def _first_inner_state(self, first: Trace, first_error: Scalar | None) -> _TargetState:
        assert first_error is not None
        error, threshold = self._judged_error(first), first_error * self.fraction
        return _TargetState(
            threshold,
            ceiling=jnp.maximum(error, first_error),
            entry=where(error <= threshold, costs_of(first), infinite_costs(first)),
            is_confirmed=jnp.array(False),
            repeat_until=jnp.int32(0),
            trend=Trend.of(self._errors(first)),
            oscillation=Oscillation.of(jnp.maximum(error, _FAR_BELOW * threshold)),
        )

    def _observe(self, inner: _TargetState, record: Trace) -> _TargetState:
        """Returns the state after a check that is kept."""
        error, now, costs = self._judged_error(record), record.iteration, costs_of(record)
        # The trend takes only the coarse checks, so that all its samples weigh the same.
        is_sample = self.coarse.to_next(now - 1) == 1
        ends_doubling = is_sample & (now & (now - 1) == 0)
        since = where(inner.is_below, inner.entry, costs)
        entry = where(error <= inner.threshold, since, infinite_costs(record))
        floored = jnp.maximum(error, _FAR_BELOW * inner.threshold)
        entry = where(inner.is_confirmed, inner.entry, entry)
        trend = where(is_sample, inner.trend.add(self._errors(record), ends_doubling), inner.trend)
        oscillation = inner.oscillation.add(floored, ends_doubling)
        inner = inner._replace(entry=entry, trend=trend, oscillation=oscillation)
        spent, at_entry = costs[self.cost], inner.entry[self.cost]
        has_paid = (spent >= CONFIRMATION_FACTOR * at_entry) | (spent == at_entry)
        has_stayed = now >= self._confirmed_at(inner) * jnp.where(has_paid, 1, _MAX_WAITING)
        # A run that has no steps left must be judged by how steadily it has fallen.
        is_cut_short = (now >= self.max_steps) & inner.is_clear(error)
        return inner._replace(is_confirmed=inner.is_confirmed | has_stayed | is_cut_short)

    def _short_stride(self, inner: _TargetState, now: Index) -> Index:
        fine = self.fine.to_next(now)
        return jnp.where(inner.is_confirming, jnp.minimum(fine, self.dense.to_next(now)), fine)

    def _confirmed_at(self, inner: _TargetState) -> Scalar:
        return jnp.maximum(CONFIRMATION_FACTOR * inner.entry["iterations"], self.min_steps)

    def _status(self, state: StoppingState, record: Trace) -> Index:
        inner, now = cast(_TargetState, state.inner), record.iteration
        error, spent = self._judged_error(record), self._spent(record)
        distance, meets_tol = jnp.log(error / inner.threshold), jnp.array(True)
        if state.crossing is not None:
            meets_tol = state.crossing.is_found
            to_tol = jnp.log(record.gap / state.converged_below)
            distance = jnp.where(inner.is_confirmed, to_tol, distance)

        is_judged = (now >= self.patience) & (spent >= self.stall_cost)
        has_stalled = is_judged & ~inner.trend.is_falling.any()
        to_go = inner.trend.iterations_to_fall(distance, now).min()
        has_risen = jnp.exp(inner.trend.history[-1, 0]) > 2 * inner.ceiling
        is_exhausted = (spent >= self.max_cost) | (now >= self.horizon)
        cases = [
            (~(inner.threshold > 0), Status.GAVE_UP),  # the shared start is already optimal
            (inner.is_confirmed & meets_tol, Status.CONVERGED),
            (inner.is_confirming, RUNNING),
            (has_stalled & has_risen, Status.DIVERGED),
            (has_stalled, Status.STALLED),
            ((is_judged & (to_go > self.horizon)) | is_exhausted, Status.GAVE_UP),
        ]
        status = jnp.int32(RUNNING)
        for holds, name in reversed(cases):
            status = jnp.where(holds, jnp.int32(name), status)
        return status

    def _errors(self, record: Trace) -> Float[Array, "2"]:
        """Returns the error and the gap, which can fall while a dual rule's error still rises."""
        return jnp.stack([self._judged_error(record), record.gap])
