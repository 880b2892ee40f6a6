"""Every run's loop: `start`, then `advance` from record to record, then `finish`."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxcd._arrays import Flag, Index, Scalar, full_precision, where
from jaxcd._xla.loops import any_in_batch, min_in_batch
from jaxcd.engine import stepping
from jaxcd.engine.grid import MAX_ITERATIONS
from jaxcd.engine.run import Run, RunSummary
from jaxcd.engine.stepping import RandomBlock, StepState
from jaxcd.engine.stopping.criterion import StoppingState
from jaxcd.engine.trace import RUNNING, Trace
from jaxcd.problems.problem import Solution
from jaxcd.protocol.abilities import HasDetails, has


class LoopState(NamedTuple):
    """A run between two checks of its stopping criterion.

    Attributes:
        current: What the steps change.
        record: The costs and metrics at the latest check.
        stopping: The state of the stopping criterion.
        solution: The central optimum, if the run needs it.
        first_error: The error at the shared initial point, if a sweep judges the run by one.
    """

    current: StepState
    record: Trace
    stopping: StoppingState
    solution: Solution | None
    first_error: Scalar | None

    @property
    def status(self) -> Index:
        return self.stopping.status


Carry = tuple[LoopState, RandomBlock]


@full_precision
def start(run: Run) -> LoopState:
    """Sets a run up, and takes its first record."""
    current = stepping.init(run)
    solution = (run.solution or run.problem.solution()) if run.needs_optimum else None
    record, first_error = _record(run, current, jnp.int32(0), solution), None
    if run.error_metric is not None and solution is not None:
        first_error = run.error_metric.first_error(run.problem, run.graph, solution, record)
    stopping = run.stopping.start(record, first_error)
    return LoopState(current, record, stopping, solution, first_error)


@full_precision
def advance(
    run: Run,
    state: LoopState,
    points: Int[Array, " records+1"],
    *,
    lockstep: bool = False,
    take_steps: Callable[..., tuple[StepState, RandomBlock]] = stepping.take_steps,
) -> tuple[LoopState, Trace]:
    """Goes on from iteration `points[0]`, and takes a record at each later point.

    A stride is the steps between two checks of the stopping criterion. The criterion chooses its
    length, and may reject it afterwards.

    With `lockstep` the function is fit for `vmap`. All runs share the loop counters, so no step
    has to mask a whole state array. Each pass takes the shortest stride that is asked for among
    the runs that are furthest behind, and the other runs are put back as they were.
    """

    def is_due(state: LoopState, end: Index) -> Flag:
        return (state.status == RUNNING) & (state.record.iteration < end)

    def take_stride(end: Index, carry: Carry) -> Carry:
        before, block = carry
        first = before.record.iteration
        steps = run.stopping.steps_to_check(before.stopping, before.record)
        stop = first + jnp.minimum(steps, end - first)
        if lockstep:
            first, is_behind = _least_among(is_due(before, end), first)
            stop, takes_part = _least_among(is_behind, stop)

        current, block = take_steps(run, before.current, block, first, stop)
        record = _record(run, current, stop, before.solution)
        stopping, keep = run.stopping.check(before.stopping, before.record, record, stop == end)

        if lockstep:
            stopping, keep = where(takes_part, stopping, before.stopping), takes_part & keep
        current, record = where(keep, (current, record), (before.current, before.record))
        return before._replace(current=current, record=record, stopping=stopping), block

    def next_record(carry: Carry, end: Index) -> tuple[Carry, Trace]:
        def is_unfinished(carry: Carry) -> Flag:
            due = is_due(carry[0], end)
            return any_in_batch(due) if lockstep else due

        carry = lax.while_loop(is_unfinished, functools.partial(take_stride, end), carry)
        return carry, carry[0].record

    (state, _), trace = lax.scan(next_record, (state, stepping.RandomBlock.empty(run)), points[1:])
    return state, trace


def _least_among(is_candidate: Flag, iteration: Index) -> tuple[Index, Flag]:
    """Returns the least iteration among some runs of a batch, and whether this run has it."""
    least = min_in_batch(jnp.where(is_candidate, iteration, jnp.int32(MAX_ITERATIONS)))
    return least, is_candidate & (iteration == least)


@full_precision
def finish(run: Run, state: LoopState) -> RunSummary:
    """Returns what is kept of a run besides its trace."""
    problem, solution, last = run.problem, state.solution, state.record
    theta = stepping.theta_of(run, state.current)
    details, final_error = problem.details(theta), last.error
    minimum, certified = jnp.full((), jnp.nan, problem.dtype), jnp.array(False)
    if solution is not None:
        minimum, certified = solution.minimum, solution.certified
        details |= problem.test_details(theta, solution.point)
        if run.error_metric is not None and final_error is None:
            final_error = run.error_metric.measure(problem, theta, solution.point, last.metrics)
    if has(run.rule, HasDetails):
        details |= run.rule.details(run.graph, state.current.rule_state)
    costs = run.stopping.threshold_costs(state.stopping, last)
    return RunSummary(
        theta, state.status, minimum, certified, details, state.first_error, final_error, costs
    )


def _record(run: Run, current: StepState, iteration: Index, solution: Solution | None) -> Trace:
    """Returns the costs so far, and the metrics of the rule's present estimate."""
    theta, optimum = stepping.theta_of(run, current), None if solution is None else solution.point
    metrics = run.problem.metrics(theta, optimum, dual=run.rule.dual)
    record = {"iteration": iteration, "edge": current.edge} | vars(current.total.costs) | metrics
    if current.times is not None:
        record["time"] = current.times.elapsed
    if run.error_metric is not None and run.error_metric.recorded and optimum is not None:
        record["error"] = run.error_metric.measure(run.problem, theta, optimum, metrics)
    return Trace.from_dict(record)
