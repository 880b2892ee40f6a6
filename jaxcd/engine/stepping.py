"""The steps between two records: random words, the clock, the rule and the counts."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, UInt32

from jaxcd._arrays import Flag, Index, full_precision, where
from jaxcd._random import fold_in_bits, random_fraction
from jaxcd._xla.indexing import add_row, row
from jaxcd._xla.loops import apply_if
from jaxcd.clocks.clock import StepContext, Times
from jaxcd.engine.run import Run
from jaxcd.engine.volumes import Volumes, amounts, stated
from jaxcd.networks import Links
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.protocol.abilities import setup_costs
from jaxcd.rules import Info, Turn

# Random words are drawn for this many steps at once, which the CPU vectorises.
_BLOCK = 256


class StepState(NamedTuple):
    """Everything that a step changes."""

    state: Any
    times: Times | None
    vectors: Int[Array, ""]
    gradients: Int[Array, ""]
    volumes: Volumes
    edge: Index
    # If wanted: how many steps named no edge, then how many chose each edge.
    edge_counts: Int[Array, " 1+E"] | None = None


class Block(NamedTuple):
    """The random words of the steps from `number * _BLOCK` on: two each, or four with a clock."""

    number: Index
    words: UInt32[Array, "block words"]


@full_precision
def begin(run: Run) -> StepState:
    # Methods are taken from the class, since a rule may have fields of their names.
    rule, times = run.rule, None if run.clock is None else run.clock.init(run.graph)
    state = type(rule).init(rule, run.problem, run.graph)
    setup = setup_costs(rule, run.problem, run.graph, state)
    solves = _first_solves(run)
    bits, samples = amounts(
        run.problem, setup.vectors, setup.gradients, (setup.bits, setup.samples)
    )
    volumes = Volumes.of((bits, samples + amounts(run.problem, 0, solves)[1]))
    counts = jnp.asarray(setup.vectors, int), jnp.asarray(setup.gradients + solves, int)
    return StepState(state, times, *counts, volumes, jnp.int32(-1))


def _first_solves(run: Run) -> Array | int:
    """Returns the local solves that put a rule at the nodes' own minimisers, if it starts there."""
    problem = run.problem
    if not isinstance(problem, Consensus):
        return 0
    if "first_argmins" in run.rule.start_reads(problem):
        return problem.n
    return 0 if problem.initial_point is None else problem.n * problem.initial_point.is_local


def theta_of(run: Run, live: StepState) -> Array:
    return type(run.rule).theta(run.rule, run.problem, live.state)


def no_block(run: Run) -> Block:
    return Block(jnp.int32(-1), jnp.zeros((_BLOCK, 2 if run.clock is None else 4), jnp.uint32))


@jax.jit
def take_steps(
    run: Run, live: StepState, block: Block, first: Index, end: Index
) -> tuple[StepState, Block]:
    def through_block(carry: tuple[Index, StepState, Block]) -> tuple[Index, StepState, Block]:
        first, before, block = carry
        number = first // _BLOCK
        block = apply_if(block.number != number, lambda _: _draw_block(run, number), block)
        last = first + jnp.minimum(end - first, _BLOCK - first % _BLOCK)

        def step(iteration: Index, loop: tuple[StepState, Any]) -> tuple[StepState, Any]:
            live, info = _step(run, loop[0], iteration, row(block.words, iteration & (_BLOCK - 1)))
            more = amounts(run.problem, info.vectors, info.gradients, stated(run.problem, info))
            return live, jax.tree.map(jnp.add, loop[1], more)

        zero = jnp.zeros_like(before.vectors)
        start = before._replace(vectors=zero, gradients=zero), (jnp.zeros(()), jnp.zeros(()))
        with jax.named_scope("steps"):
            live, more = lax.fori_loop(first, last, step, start)
        live = live._replace(volumes=before.volumes.plus(more))
        vectors = add_counts(before.vectors, live.vectors)
        gradients = add_counts(before.gradients, live.gradients)
        return last, live._replace(vectors=vectors, gradients=gradients), block

    def unfinished(carry: tuple[Index, StepState, Block]) -> Flag:
        return carry[0] < end

    return lax.while_loop(unfinished, through_block, (first, live, block))[1:]


def _step(
    run: Run, live: StepState, iteration: Index, words: UInt32[Array, " words"]
) -> tuple[StepState, Info]:
    state, times, info = transition(run, live.state, live.times, iteration, words)
    edge = jnp.asarray(info.link.edge, jnp.int32)
    counts = None if live.edge_counts is None else add_row(live.edge_counts, edge + 1, 1)
    vectors, gradients = live.vectors + info.vectors, live.gradients + info.gradients
    return StepState(state, times, vectors, gradients, live.volumes, edge, counts), info


def transition(
    run: Run, before: Any, times: Times | None, iteration: Index, words: UInt32[Array, " words"]
) -> tuple[Any, Times | None, Info]:
    """One step of the rule and of the clock."""
    rule, graph, clock = run.rule, run.graph, run.clock
    if run.activations is None:
        actor = rule.draw_actor(graph, before, words[0])
    else:
        actor = row(run.activations, iteration)
    turn = Turn(iteration, actor, random_fraction(words[1], run.problem.dtype), words[:2])
    turn = turn.replace(links=Links.at(graph, run.seed, iteration))
    if clock is not None and times is not None:
        moment = StepContext(rule, graph, before, words[2], run.activations is not None)
        times, turn = clock.wake(times, moment, turn)
        if clock.loss is not None:
            turn = turn.replace(delivered=random_fraction(words[3], jnp.float32) >= clock.loss)

    state, info = type(rule).step(rule, run.problem, graph, before, turn)

    if not rule.heeds_loss:
        state = where(turn.delivered, state, before)
    if clock is not None and times is not None:
        times = clock.account(times, moment, turn, info)
    return state, times, info


def random_bits(run: Run, iterations: Int[Array, " steps"]) -> UInt32[Array, "steps words"]:
    """A step's words are the cipher of its iteration, so where records fall cannot change them."""
    # Iterations are below 2³¹, so their complements give the clock a stream of its own.
    counters = iterations if run.clock is None else jnp.stack([iterations, ~iterations], axis=1)
    return fold_in_bits(run.seed, counters.ravel()).reshape(len(iterations), -1)


def _draw_block(run: Run, number: Index) -> Block:
    return Block(number, random_bits(run, number * _BLOCK + jnp.arange(_BLOCK, dtype=jnp.int32)))


def add_counts(total: Array, more: Array) -> Array:
    """Without 64-bit integers a count stops at its largest value, and never wraps."""
    return jnp.minimum(total, jnp.iinfo(more.dtype).max - more) + more
