"""The loop that every rule runs in."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxcd._arrays import Flag, Index, Scalar, full_precision, where
from jaxcd._xla.loops import any_in_batch, min_in_batch
from jaxcd.engine import stepping
from jaxcd.engine.grid import MOST_STEPS
from jaxcd.engine.run import Outcome, Run
from jaxcd.engine.stepping import Block, StepState
from jaxcd.engine.stopping import StoppingState
from jaxcd.engine.trace import Status, Trace
from jaxcd.problems.problem import Solution
from jaxcd.protocol.abilities import Reports, has


class LoopState(NamedTuple):
    """A run between two checks. `first_error` is the error at the shared initial point."""

    live: StepState
    record: Trace
    stopping: StoppingState
    solution: Solution
    first_error: Scalar | None

    @property
    def status(self) -> Index:
        return self.stopping.status


Carry = tuple[LoopState, Block]


@full_precision
def start(run: Run) -> LoopState:
    """Sets a run up, and takes its first record."""
    live, solution = stepping.begin(run), run.solution or run.problem.solution()
    record = _record(run, live, jnp.int32(0), solution.point)
    first_error = None
    if run.metric is not None:
        first_error = run.metric.first_error(run.problem, run.graph, solution, record.gap)
    return LoopState(live, record, run.stopping.start(record, first_error), solution, first_error)


@full_precision
def advance(
    run: Run,
    progress: LoopState,
    points: Int[Array, " records+1"],
    *,
    lockstep: bool = False,
    take_steps: Callable[..., tuple[StepState, Block]] = stepping.take_steps,
) -> tuple[LoopState, Trace]:
    """Goes on from iteration `points[0]`, and takes a record at each later point.

    The stopping criterion divides the way to a record into strides, and judges each of them.

    With `lockstep` the function is fit for `vmap`. All runs share the loop counters, so no step
    has to mask a whole state array. Each pass takes the shortest stride that is asked for among
    the runs that are furthest behind, and the other runs are put back as they were.
    """

    def is_due(progress: LoopState, end: Index) -> Flag:
        return (progress.status == Status.MAX_STEPS) & (progress.record.iteration < end)

    def take_stride(carry: Carry, end: Index) -> Carry:
        before, block = carry
        first = before.record.iteration
        steps = run.stopping.steps_to_check(before.stopping, before.record)
        stop = first + jnp.minimum(steps, end - first)
        if lockstep:
            first, is_behind = _least_among(is_due(before, end), first)
            stop, takes_part = _least_among(is_behind, stop)

        live, block = take_steps(run, before.live, block, first, stop)
        record = _record(run, live, stop, before.solution.point)
        stopping, keep = run.stopping.check(before.stopping, before.record, record, stop == end)

        if lockstep:
            stopping, keep = where(takes_part, stopping, before.stopping), takes_part & keep
        live, record = where(keep, (live, record), (before.live, before.record))
        return before._replace(live=live, record=record, stopping=stopping), block

    def next_record(carry: Carry, end: Index) -> tuple[Carry, Trace]:
        def is_unfinished(carry: Carry) -> Flag:
            due = is_due(carry[0], end)
            return any_in_batch(due) if lockstep else due

        carry = lax.while_loop(is_unfinished, lambda carry: take_stride(carry, end), carry)
        return carry, carry[0].record

    (progress, _), trace = lax.scan(next_record, (progress, stepping.no_block(run)), points[1:])
    return progress, trace


def _least_among(is_candidate: Flag, iteration: Index) -> tuple[Index, Flag]:
    """Returns the least iteration among some runs of a batch, and whether this run has it."""
    least = min_in_batch(jnp.where(is_candidate, iteration, jnp.int32(MOST_STEPS)))
    return least, is_candidate & (iteration == least)


@full_precision
def finish(run: Run, progress: LoopState) -> Outcome:
    problem, solution = run.problem, progress.solution
    theta = stepping.theta_of(run, progress.live)
    last_error = progress.record.error
    if run.metric is not None and last_error is None:
        errors = problem.errors(theta, solution.point, dual=run.rule.dual)
        last_error = run.metric.measure(problem, theta, solution.point, errors)
    own = run.rule.details(run.graph, progress.live.state) if has(run.rule, Reports) else {}
    return Outcome(
        theta,
        progress.status,
        solution.minimum,
        solution.certified,
        problem.details(theta) | problem.test_details(theta, solution.point) | own,
        progress.first_error,
        last_error,
        run.stopping.threshold_costs(progress.stopping, progress.record),
    )


def _record(run: Run, live: StepState, iteration: Index, optimum: Array) -> Trace:
    theta = stepping.theta_of(run, live)
    errors = run.problem.errors(theta, optimum, dual=run.rule.dual)
    time = None if live.times is None else live.times.elapsed
    error = None
    if run.metric is not None and run.metric.recorded:
        error = run.metric.measure(run.problem, theta, optimum, errors)
    trace = Trace(iteration, live.vectors, live.gradients, live.edge, *errors, time, error)
    bits, samples = live.volumes.sums
    return trace.replace(bits=bits, samples=samples, **run.problem.test_scores(theta))
