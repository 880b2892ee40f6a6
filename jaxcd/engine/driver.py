"""The loop that every rule runs in."""

import enum
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxcd._arrays import Index, Scalar, Vector, random_fraction, random_index, row, where
from jaxcd._pytree import Pytree
from jaxcd.engine.xla import apply_if, in_any_lane
from jaxcd.graphs import Graph
from jaxcd.problems import Problem
from jaxcd.rules import Rule, Turn

# Random words are drawn for this many steps at once, which the CPU vectorises.
_BLOCK = 256
# A run has diverged once its gap is this many times the first.
_DIVERGED = 1e12


class Status(enum.IntEnum):
    """How a run ended. Inside arrays it is the integer."""

    MAX_STEPS = 0
    CONVERGED = 1
    DIVERGED = 2


class Run(Pytree):
    """Everything that decides a run's path."""

    rule: Rule
    problem: Problem
    graph: Graph
    seed: UInt32[Array, "2"]
    tol: Scalar
    dual_init: Float[Array, "E d"] | None = None
    activations: Int[Array, " steps"] | None = None


class Trace(Pytree):
    """The records of a run, from its start to its last step.

    A run that stops early repeats its last record, so that all runs have one shape.

    Attributes:
        iteration: The steps taken so far.
        gap: The distance from optimality: F(λ) - min F for the dual rules.
        vectors: The vectors of length d sent so far.
        edge: The edge that the latest step used, and -1 at the start.
    """

    iteration: Int[Array, " records"]
    gap: Float[Array, " records"]
    vectors: Int[Array, " records"]
    edge: Int[Array, " records"]


class Progress(NamedTuple):
    """A run between two records. Its status is MAX_STEPS for as long as it could go on."""

    state: Any
    record: Trace
    status: Index
    optimum: Vector
    converged_below: Scalar
    diverged_above: Scalar


class Outcome(NamedTuple):
    """What is kept of a run besides its trace."""

    theta: Float[Array, "n d"]
    status: Index
    optimum: Scalar


def record_points(steps: int, record_every: int | None) -> np.ndarray:
    """The iterations that are recorded: 0, each multiple of `record_every`, and the last."""
    every = record_every or -(-steps // 300)
    return np.append(np.arange(0, steps, every), steps).astype(np.int32)


def start(run: Run) -> Progress:
    """Set a run up, and take its first record."""
    rule, problem = run.rule, run.problem
    dual_init = problem.dual_init if run.dual_init is None else run.dual_init
    state = rule.init(problem, run.graph, dual_init)
    optimum = problem.optimum()
    gap = rule.gap(problem, state, optimum)
    record = Trace(jnp.int32(0), gap, vectors=jnp.zeros((), int), edge=jnp.int32(-1))
    converged_below = jnp.where(run.tol > 0, run.tol * gap, -jnp.inf)
    # A run that starts at the optimum has nothing but rounding to compare with.
    diverged_above = jnp.where(gap > 0, _DIVERGED * gap, jnp.inf)
    return _judge(Progress(state, record, jnp.int32(0), optimum, converged_below, diverged_above))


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

    def step_and_record(progress: Progress, block: _Block, begin: Index, end: Index) -> Any:
        state, record, block = call(
            _take_steps, run, progress.state, progress.record, block, begin, end
        )
        record = record.replace(
            iteration=end, gap=run.rule.gap(run.problem, state, progress.optimum)
        )
        return _judge(progress._replace(state=state, record=record)), block

    def next_record(carry: tuple[Progress, _Block], span: tuple[Index, Index]) -> Any:
        before = carry[0]
        running = before.status == Status.MAX_STEPS
        wanted = (in_any_lane(running) if lockstep else running) & (span[0] < span[1])
        after, block = apply_if(wanted, lambda carry: step_and_record(*carry, *span), carry)
        if lockstep:
            after = where(running, after, before)
        return (after, block), after.record

    no_block = _Block(jnp.int32(-1), jnp.zeros((_BLOCK, 2), jnp.uint32))
    (progress, _), trace = lax.scan(next_record, (progress, no_block), (points[:-1], points[1:]))
    return progress, trace


def finish(run: Run, progress: Progress) -> Outcome:
    theta = run.rule.theta(run.problem, progress.state)
    return Outcome(theta, progress.status, run.problem.value(progress.optimum))


def _judge(progress: Progress) -> Progress:
    gap = progress.record.gap
    status = jnp.where(gap <= progress.converged_below, Status.CONVERGED, Status.MAX_STEPS)
    status = jnp.where(
        jnp.isfinite(gap) & (gap <= progress.diverged_above), status, Status.DIVERGED
    )
    return progress._replace(status=status.astype(jnp.int32))


class _Block(NamedTuple):
    """The random words of the steps from `number * _BLOCK` on."""

    number: Index
    words: UInt32[Array, "block 2"]


def _draw_block(seed: UInt32[Array, "2"], index: Index) -> _Block:
    """A step's words are the cipher of its iteration, so where records fall cannot change them."""
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    iterations = index * _BLOCK + jnp.arange(_BLOCK, dtype=jnp.int32)
    keys = jax.vmap(jax.random.fold_in, in_axes=(None, 0))(key, iterations)
    return _Block(index, jax.random.key_data(keys))


def _turn(run: Run, iteration: Index, words: UInt32[Array, "2"]) -> Turn:
    if run.activations is None:
        node = random_index(words[0], run.graph.n)
    else:
        node = row(run.activations, iteration)
    return Turn(iteration, node, random_fraction(words[1], run.problem.dtype))


@jax.jit
def _take_steps(
    run: Run, state: Any, record: Trace, block: _Block, begin: Index, end: Index
) -> tuple[Any, Trace, _Block]:
    def through_block(carry: tuple[Index, Any, Trace, _Block]) -> tuple[Index, Any, Trace, _Block]:
        first, state, record, block = carry
        index = first // _BLOCK
        block = apply_if(block.number != index, lambda _: _draw_block(run.seed, index), block)
        last = first + jnp.minimum(end - first, _BLOCK - first % _BLOCK)

        def step(iteration: Index, carry: tuple[Any, Array, Index]) -> tuple[Any, Array, Index]:
            state, vectors, _ = carry
            turn = _turn(run, iteration, row(block.words, iteration & (_BLOCK - 1)))
            state, info = run.rule.step(run.problem, run.graph, state, turn)
            return state, vectors + info.vectors, info.link.edge

        none_sent = jnp.zeros_like(record.vectors)
        with jax.named_scope("steps"):
            state, sent, edge = lax.fori_loop(first, last, step, (state, none_sent, record.edge))
        # Without 64-bit integers the count stops at its largest value, and never wraps.
        vectors = jnp.minimum(record.vectors, jnp.iinfo(sent.dtype).max - sent) + sent
        return last, state, record.replace(vectors=vectors, edge=edge), block

    def unfinished(carry: tuple[Index, Any, Trace, _Block]) -> Bool[Array, ""]:
        return carry[0] < end

    return lax.while_loop(unfinished, through_block, (begin, state, record, block))[1:]
