"""The loop that every rule runs in."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jaxcd._arrays import Index, Scalar, where
from jaxcd._loops import apply_if, in_any_lane
from jaxcd.engine import stepping
from jaxcd.engine.run import Outcome, Run, Status, Trace
from jaxcd.engine.stepping import Block, Live

# A run has diverged once its gap is this many times the first.
DIVERGED_ABOVE = 1e12


class Progress(NamedTuple):
    """A run between two records. Its status is MAX_STEPS for as long as it could go on."""

    live: Live
    record: Trace
    status: Index
    optimum: Array
    converged_below: Scalar
    diverged_above: Scalar


def record_points(steps: int, record_every: int | None) -> np.ndarray:
    """The iterations that are recorded: 0, each multiple of `record_every`, and the last."""
    every = record_every or -(-steps // 300)
    return np.append(np.arange(0, steps, every), steps).astype(np.int32)


def start(run: Run) -> Progress:
    """Set a run up, and take its first record."""
    live, optimum = stepping.begin(run), run.problem.optimum()
    record = _record(run, live, jnp.int32(0), optimum)
    converged_below = jnp.where(run.tol > 0, run.tol * record.gap, -jnp.inf)
    # A run that starts at the optimum has nothing but rounding to compare with.
    diverged_above = jnp.where(record.gap > 0, DIVERGED_ABOVE * record.gap, jnp.inf)
    return _judge(Progress(live, record, jnp.int32(0), optimum, converged_below, diverged_above))


def advance(
    run: Run,
    progress: Progress,
    points: Int[Array, " records+1"],
    *,
    lockstep: bool = False,
    call: Callable[..., Any] = operator.call,
) -> tuple[Progress, Trace]:
    """Go on from iteration `points[0]`, and take a record at each later point.

    With `lockstep` the function is fit for `vmap`: all lanes share the loop counters, so no step
    has to mask a whole state array, and a lane that has ended is put back once per record.
    The steps between two records are taken through `call(function, *args)`.
    """

    def step_and_record(progress: Progress, block: Block, first: Index, end: Index) -> Any:
        live, block = call(stepping.take_steps, run, progress.live, block, first, end)
        record = _record(run, live, end, progress.optimum)
        return _judge(progress._replace(live=live, record=record)), block

    def next_record(carry: tuple[Progress, Block], span: tuple[Index, Index]) -> Any:
        before = carry[0]
        running = before.status == Status.MAX_STEPS
        wanted = (in_any_lane(running) if lockstep else running) & (span[0] < span[1])
        after, block = apply_if(wanted, lambda carry: step_and_record(*carry, *span), carry)
        if lockstep:
            after = where(running, after, before)
        return (after, block), after.record

    carry = progress, stepping.no_block(run)
    (progress, _), trace = lax.scan(next_record, carry, (points[:-1], points[1:]))
    return progress, trace


def finish(run: Run, progress: Progress) -> Outcome:
    theta = run.rule.theta(run.problem, progress.live.state)
    optimum = run.problem.minimum(progress.optimum)
    return Outcome(theta, progress.status, optimum, run.problem.details(theta))


def _record(run: Run, live: Live, iteration: Index, optimum: Array) -> Trace:
    theta = run.rule.theta(run.problem, live.state)
    errors = run.problem.errors(theta, optimum, dual=run.rule.dual)
    time = None if live.times is None else live.times.elapsed
    return Trace(iteration, live.vectors, live.gradients, live.edge, *errors, time)


def _judge(progress: Progress) -> Progress:
    gap = progress.record.gap
    status = jnp.where(gap <= progress.converged_below, Status.CONVERGED, Status.MAX_STEPS)
    status = jnp.where(
        jnp.isfinite(gap) & (gap <= progress.diverged_above), status, Status.DIVERGED
    )
    return progress._replace(status=status.astype(jnp.int32))
