"""Ending a run after the last step that its budget pays for."""

from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np

from jaxcd._arrays import Flag, Index, Scalar, where
from jaxcd._xla.loops import any_in_batch, min_in_batch
from jaxcd.engine.grid import MAX_ITERATIONS
from jaxcd.engine.stopping.criterion import Checked, CostCriterion, StoppingState
from jaxcd.engine.trace import RUNNING, Status, Trace

# A run has stopped spending if it spent nothing while its iterations grew by this factor.
_IDLE_FACTOR = 16
_LONGEST_STRIDE = 2**30


class _BudgetState(NamedTuple):
    """The state of `Budget`.

    Attributes:
        at_start: The cost of the start.
        last_spent_at: The iteration of the last check at which the cost had grown.
        too_far: An iteration that is known to exceed the budget.
    """

    at_start: Scalar
    last_spent_at: Index
    too_far: Index


class Budget(CostCriterion):
    """Lets a run spend `max_cost`, including its start, and never more.

    A stride goes as far as the mean cost of a step allows. A stride that overspends is rejected,
    and its span is halved until the single step that exceeds the budget is found. Where the checks
    fall changes no result, so the runs of a batch share their strides.
    """

    def steps_to_check(self, state: StoppingState, record: Trace) -> Index:
        inner, spent, now = cast(_BudgetState, state.inner), self._spent(record), record.iteration
        affordable = now * (self.max_cost - spent) / (spent - inner.at_start)
        # A run that has spent nothing on its steps sets no bound.
        affordable = jnp.where(jnp.abs(affordable) < _LONGEST_STRIDE, affordable, _LONGEST_STRIDE)
        steps = jnp.minimum(affordable.astype(jnp.int32), (inner.too_far - now) // 2)
        steps = jnp.where(state.status == RUNNING, steps, _LONGEST_STRIDE)
        return jnp.maximum(min_in_batch(steps.astype(jnp.int32)), 1)

    def check(self, state: StoppingState, before: Trace, after: Trace, is_record: Flag) -> Checked:
        inner, stop = cast(_BudgetState, state.inner), after.iteration
        overspends = (state.status == RUNNING) & (self._spent(after) > self.max_cost)
        is_halved = any_in_batch(overspends) & (stop > before.iteration + 1)
        has_spent = self._spent(after) > self._spent(before)
        advanced = inner._replace(
            last_spent_at=jnp.where(has_spent, stop, inner.last_spent_at),
            too_far=jnp.where(stop < inner.too_far, inner.too_far, MAX_ITERATIONS),
        )
        kept = self._with_status(state._replace(inner=advanced), after)
        halved = state._replace(inner=inner._replace(too_far=stop))
        ended = state._replace(status=jnp.int32(Status.GAVE_UP))
        return where(is_halved, halved, where(overspends, ended, kept)), ~(is_halved | overspends)

    def fraction_done(self, record: Trace, first_error: np.ndarray) -> np.ndarray:
        return np.asarray(record.costs[self.cost] / self.max_cost)

    def _first_inner_state(self, first: Trace, first_error: Scalar | None) -> _BudgetState:
        return _BudgetState(self._spent(first), jnp.int32(0), jnp.int32(MAX_ITERATIONS))

    def _status(self, state: StoppingState, record: Trace) -> Index:
        inner, now = cast(_BudgetState, state.inner), record.iteration
        is_idle = (now >= self.patience) & (now // _IDLE_FACTOR >= inner.last_spent_at)
        status = jnp.where(is_idle | (now >= self.horizon), Status.STALLED, RUNNING)
        return jnp.where(self._spent(record) > self.max_cost, Status.GAVE_UP, status)
