"""A run's steps: each draws its random bits, advances the clock and the rule, and is charged."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree, UInt32

from jaxcd._arrays import Index, full_precision, where
from jaxcd._random import fold_in_bits, random_fraction
from jaxcd._xla.indexing import add_row, row
from jaxcd._xla.loops import apply_if
from jaxcd.clocks.clock import ClockContext, Times
from jaxcd.engine.run import Run
from jaxcd.networks import Links
from jaxcd.problems import Consensus
from jaxcd.protocol.abilities import setup_costs
from jaxcd.protocol.costs import INTEGER_COSTS, Costs
from jaxcd.rules import Info, Rounds, Turn

# Random bits are drawn for this many steps at once, which the CPU vectorises.
_BLOCK = 256
_FLOAT_COSTS = [name for name in vars(Costs()) if name not in INTEGER_COSTS]


class CostTotal(NamedTuple):
    """The costs so far. No sum wraps around, and none drifts in float32.

    Costs of one dtype are stacked, so that a GPU adds them in one kernel.

    Attributes:
        integers: The sums of the integer costs, which stop at the largest integer.
        floats: The sums of the other costs.
        compensation: What those sums have lost to rounding, as in Kahan's summation.
    """

    integers: Int[Array, " integers"]
    floats: Float[Array, " floats"]
    compensation: Float[Array, " floats"]

    @classmethod
    def of(cls, costs: Costs) -> Self:
        integers, floats = _stacked(costs)
        return cls(integers, floats, jnp.zeros_like(floats))

    def plus(self, costs: Costs) -> Self:
        integers, floats = _stacked(costs)
        room = jnp.iinfo(integers.dtype).max - integers
        floats += self.compensation
        sums = self.floats + floats
        lost = floats - (sums - self.floats)
        return type(self)(jnp.minimum(self.integers, room) + integers, sums, lost)

    @property
    def costs(self) -> Costs:
        integers = zip(INTEGER_COSTS, jnp.moveaxis(self.integers, -1, 0), strict=True)
        floats = zip(_FLOAT_COSTS, jnp.moveaxis(self.floats, -1, 0), strict=True)
        return Costs(**dict(integers), **dict(floats))


def _stacked(costs: Costs) -> tuple[Array, Array]:
    integers = jnp.stack([getattr(costs, name) for name in INTEGER_COSTS])
    return integers, jnp.stack([getattr(costs, name) for name in _FLOAT_COSTS])


class StepState(NamedTuple):
    """Everything that a step changes.

    Attributes:
        rule_state: The rule's state.
        times: The clock's state, if the run has a clock.
        total: The costs so far.
        edge: The edge that the latest step used, or -1.
        edge_counts: If they are kept, how many steps used no edge, and how many used each edge.
    """

    rule_state: PyTree
    times: Times | None
    total: CostTotal
    edge: Index
    edge_counts: Int[Array, " 1+E"] | None = None


class RandomBlock(NamedTuple):
    """The random bits of the steps from `number * _BLOCK` on."""

    number: Index
    bits: UInt32[Array, "block words"]

    @classmethod
    def empty(cls, run: Run) -> Self:
        return cls(jnp.int32(-1), jnp.zeros((_BLOCK, 2 if run.clock is None else 4), jnp.uint32))


_Carry = tuple[Index, StepState, RandomBlock]


@full_precision
def init(run: Run) -> StepState:
    """Returns the state before the first step, with the costs of the rule's start."""
    # Methods are taken from the class, since a rule may have fields of their names.
    rule, times = run.rule, None if run.clock is None else run.clock.init(run.graph)
    state = type(rule).init(rule, run.problem, run.graph)
    costs = setup_costs(rule, run.problem, run.graph, state).resolve(run.problem)
    costs += Costs.implied_by(gradients=_first_solves(run)).resolve(run.problem)
    return StepState(state, times, CostTotal.of(costs), jnp.int32(-1))


def _first_solves(run: Run) -> Array | int:
    """Returns the local solves that put a rule at the nodes' own minimisers, if it starts there."""
    problem = run.problem
    if not isinstance(problem, Consensus):
        return 0
    if "first_argmins" in run.rule.start_reads(problem):
        return problem.n
    return 0 if problem.initial_point is None else problem.n * problem.initial_point.is_local


def theta_of(run: Run, current: StepState) -> Array:
    return type(run.rule).theta(run.rule, run.problem, current.rule_state)


@jax.jit
def take_steps(
    run: Run, current: StepState, block: RandomBlock, first: Index, end: Index
) -> tuple[StepState, RandomBlock]:
    """Takes the steps from iteration `first` to `end`, one block of random bits at a time."""

    def through_block(carry: _Carry) -> _Carry:
        first, current, block = carry
        number = first // _BLOCK

        def draw(_: RandomBlock) -> RandomBlock:
            iterations = number * _BLOCK + jnp.arange(_BLOCK, dtype=jnp.int32)
            return RandomBlock(number, random_bits(run, iterations))

        block = apply_if(block.number != number, draw, block)
        last = first + jnp.minimum(end - first, _BLOCK - first % _BLOCK)

        def step(iteration: Index, carry: tuple[StepState, Costs]) -> tuple[StepState, Costs]:
            (state, times, total, _, counts), spent = carry
            bits = row(block.bits, iteration & (_BLOCK - 1))
            state, times, costs, edge = transition(run, state, times, iteration, bits)
            counts = None if counts is None else add_row(counts, edge + 1, 1)
            return StepState(state, times, total, edge, counts), spent + costs

        with jax.named_scope("steps"):
            nothing = Costs().resolve(run.problem)
            current, spent = lax.fori_loop(first, last, step, (current, nothing))
        return last, current._replace(total=current.total.plus(spent)), block

    return lax.while_loop(lambda carry: carry[0] < end, through_block, (first, current, block))[1:]


def transition(
    run: Run, before: PyTree, times: Times | None, iteration: Index, bits: UInt32[Array, " words"]
) -> tuple[PyTree, Times | None, Costs, Index]:
    """Takes one step. Returns the states of the rule and the clock, the costs and the edge used."""
    rule, graph, clock = run.rule, run.graph, run.clock
    if run.activations is None:
        actor = rule.draw_actor(graph, before, bits[0])
    else:
        actor = row(run.activations, iteration)
    draw = random_fraction(bits[1], run.problem.dtype)
    turn = Turn(iteration, actor, draw, bits[:2], links=Links.at(graph, run.seed, iteration))
    if clock is not None and times is not None:
        context = ClockContext(rule, graph, before, bits[2], run.activations is not None)
        times, turn = clock.wake(times, context, turn)
        if clock.loss is not None:
            turn = turn.replace(delivered=random_fraction(bits[3], jnp.float32) >= clock.loss)

    state, info = type(rule).step(rule, run.problem, graph, before, turn)

    if not rule.heeds_loss:
        state = where(turn.delivered, state, before)
    if clock is not None and times is not None:
        times = clock.account(times, context, turn, _as_timed(info, run, before, iteration))
    costs = info.costs(run.problem).resolve(run.problem)
    return state, times, costs, jnp.asarray(info.link.edge, jnp.int32)


def _as_timed(info: Info, run: Run, state: PyTree, iteration: Index) -> Info:
    """Returns the step as a clock times it. The first round also waits for those of the start."""
    if not isinstance(run.rule, Rounds):
        return info
    rounds = info.rounds + jnp.where(iteration == 0, state.setup_costs.rounds, 0)
    return info._replace(rounds=rounds.astype(jnp.int32))


def random_bits(run: Run, iterations: Int[Array, " steps"]) -> UInt32[Array, "steps words"]:
    """Returns each step's random bits, which depend on the seed and its iteration alone."""
    # Iterations are below 2³¹, so their complements give the clock a stream of its own.
    counters = iterations if run.clock is None else jnp.stack([iterations, ~iterations], axis=1)
    return fold_in_bits(run.seed, counters.ravel()).reshape(len(iterations), -1)
