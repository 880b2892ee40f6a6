"""Carries out the operations that a rule calls on `net` or `pair`, and charges for them."""

import dataclasses
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PyTree, UInt32

from jaxcd._arrays import Index, PerNodeVectors, is_zero
from jaxcd._random import fold_in_bits
from jaxcd._xla.indexing import row, set_row
from jaxcd._xla.loops import fusion_barrier
from jaxcd.graphs import Graph, spectrum
from jaxcd.kernels.argmin_cache import ArgminCache
from jaxcd.kernels.dual import first_dual_point, first_theta
from jaxcd.kernels.mixing import mixing_weights
from jaxcd.problems import Consensus
from jaxcd.problems.problem import known
from jaxcd.protocol.costs import Costs
from jaxcd.protocol.tracing import minibatches
from jaxcd.protocol.tracing.channel import DIRECTED, SYMMETRIC, Channel
from jaxcd.protocol.tracing.operations import Operation
from jaxcd.solvers.objective import Objective

# These operations each count as a local gradient.
EVALUATIONS = {"gradient", "argmin", "local_prox", *minibatches.GRADIENTS}

# These are computed once before a run, and only if the rule reads them.
CONSTANTS: dict[str, Callable[[Consensus, Graph], ArrayLike]] = {
    "smoothness": lambda problem, _: known(problem, "smoothness").max(),
    "strong_convexity": lambda problem, _: known(problem, "strong_convexity").min(),
    "mixing_second": lambda _, g: 1 - spectrum.second_eigenvalue(g, mixing_weights(g)),
    "mixing_lowest": lambda _, g: 1 - spectrum.largest_eigenvalue(g, mixing_weights(g)),
    "laplacian_second": lambda _, graph: spectrum.second_eigenvalue(graph),
    "laplacian_largest": lambda _, graph: spectrum.largest_eigenvalue(graph),
}


class WarmStarts(NamedTuple):
    """Where each node's next argmin begins."""

    theta: PerNodeVectors
    memory: ArgminCache

    @classmethod
    def of(cls, problem: Consensus, graph: Graph, used: Collection[str]) -> Self | None:
        if "argmin" not in used:
            return None
        point = first_dual_point(problem, graph)
        return cls(point.theta, point.memory)


class HandlerState(NamedTuple):
    """What the operations of one start or one step have changed and spent so far.

    Attributes:
        warm_starts: The state of the local solvers, if the rule takes argmins.
        gradient_table: SAGA's table, if the rule uses it.
        costs: All costs but the vectors and bits, which `total_costs` adds.
        numbers_per_link: How many numbers have crossed each link in each direction.
        bits_saved_per_link: How many fewer bits those numbers took than the problem's floats do.
        keys_drawn: How many random keys the rule has drawn.
    """

    warm_starts: WarmStarts | None
    gradient_table: minibatches.GradientTable | None = None
    costs: Costs = Costs()
    numbers_per_link: int | Array = 0
    bits_saved_per_link: float | Array = 0.0
    keys_drawn: int | Array = 0

    def charge(self, costs: Costs) -> Self:
        return self._replace(costs=self.costs + costs)

    def send(self, numbers: int | Array, bits_saved: float | Array = 0) -> Self:
        """Returns the state after each link has carried a further message of this size."""
        numbers, saved = self.numbers_per_link + numbers, self.bits_saved_per_link
        # A sum that stays as it is costs a GPU no kernel in a loop.
        saved = saved if is_zero(bits_saved) else saved + bits_saved
        return self._replace(numbers_per_link=numbers, bits_saved_per_link=saved)

    def total_costs(
        self, links: ArrayLike, problem: Consensus, remainder: Array
    ) -> tuple[Costs, Array]:
        """Returns the costs over all `links`, and the numbers sent that fill no whole vector.

        `remainder` holds such numbers from earlier steps.
        """
        numbers, links, dim = self.numbers_per_link, jnp.asarray(links, int), problem.dim
        if is_zero(numbers):
            return self.costs, remainder
        vectors = numbers // dim * links
        if not is_zero(numbers % dim):
            rest = numbers % dim * links + remainder
            vectors, remainder = vectors + rest // dim, (rest % dim).astype(remainder.dtype)
        uncompressed = jnp.asarray(numbers, float) * jnp.finfo(problem.dtype).bits
        bits = (uncompressed - self.bits_saved_per_link) * links
        return self.costs + Costs(vectors=vectors, bits=bits), remainder


@dataclasses.dataclass(frozen=True)
class Handler:
    """Maps a state, an operation and its operands to the next state and the operation's results.

    Attributes:
        problem: The nodes' functions.
        graph: The graph, or None for a rule's `estimate`, which may not use it.
        constants: The values of those `CONSTANTS` that the rule reads, and of the minibatches'.
        iteration: How many steps came before this one.
        seed: The source of this step's random keys.
        ends: The two nodes of an exchange, for the operations that name one of them.
        channel: The links of a round.
    """

    problem: Consensus
    graph: Graph | None
    constants: dict[str, PyTree]
    iteration: Index | int = 0
    seed: UInt32[Array, "2"] | None = None
    ends: Sequence[Index] = ()
    channel: Channel | None = None

    def __call__(
        self, state: HandlerState, operation: Operation, operands: list[Array]
    ) -> tuple[HandlerState, Sequence[ArrayLike]]:
        name, node = operation.name, None if operation.end is None else self.ends[operation.end]
        if name in SYMMETRIC | DIRECTED:  # Every node sends its rows to its neighbours.
            assert self.channel is not None
            assert state.costs.rounds is not None
            results = self.channel.send(name, operands, state.costs.rounds)
            state = state.send(sum(each[0].size for each in operands))
            return state.charge(Costs(rounds=1)), results
        if name == "send":  # One end of an exchange states its message.
            message, float_bits = jnp.asarray(operands[0]), jnp.finfo(self.problem.dtype).bits
            saved = message.size * (float_bits - 8 * message.dtype.itemsize)
            return state.send(message.size, saved), operands
        if name == "compressed":  # The next exchange sends codes in place of whole vectors.
            return state.send(0, self._bits_saved(*operands)), []
        if name == "key":
            assert self.seed is not None
            # The complement keeps these keys apart from the streams of the turn and the clock.
            key = fold_in_bits(~self.seed, state.keys_drawn)
            return state._replace(keys_drawn=state.keys_drawn + 1), [key]
        if name == "prox":
            centres, steps = operands
            if node is None:
                return state, [self.problem.proxes(centres, steps)]
            return state, [self.problem.prox(centres, steps, node)]
        if name in minibatches.GRADIENTS:
            if "row_index" in self.constants:
                return self._estimate_gradient(state, name, node, *operands)
            name, operands = "gradient", operands[:1]  # The problem has no samples to draw.
        if name in EVALUATIONS:
            return self._evaluate(state, name, node, *operands)
        return state, [self._look_up(name, node)]

    def _bits_saved(self, bits: Array) -> Array:
        """Returns the bits that the mean link saves if each node's message takes `bits`."""
        assert self.graph is not None
        if bits.ndim:
            sent = self.graph.degrees if self.channel is None else self.channel.out_degrees
            bits = jnp.sum(bits * sent) / jnp.maximum(sent.sum(), 1)
        return self.problem.vector_bits - bits

    def _estimate_gradient(
        self, state: HandlerState, name: str, node: Index | None, theta: Array, *draws: Array
    ) -> tuple[HandlerState, list[Array]]:
        problem, row_index, table = self.problem, self.constants["row_index"], state.gradient_table
        if not draws:
            result, table = minibatches.refill_table(problem, row_index, theta)
        elif name == "batch_gradient":
            result = minibatches.batch_gradients(problem, row_index, node, theta, *draws)
        else:
            assert table is not None
            result, table = minibatches.saga_gradients(problem, row_index, table, theta, *draws)
        samples = draws[0].size if draws else problem.samples
        costs = Costs(gradients=problem.n if node is None else 1, samples=samples)
        return state.charge(costs)._replace(gradient_table=table), [fusion_barrier(result)]

    def _evaluate(
        self, state: HandlerState, name: str, node: Index | None, x: Array, *step: Array
    ) -> tuple[HandlerState, list[Array]]:
        """Takes a full gradient, a local prox or an argmin, at one node or at all."""
        problem = self.problem
        if node is None:
            state = state.charge(Costs(gradients=problem.n, samples=problem.samples or problem.n))
        else:
            state = state.charge(Costs(gradients=1, samples=problem.rows_read(node)))
        if name == "argmin":
            assert state.warm_starts is not None
            theta, warm_starts = self._argmin(state.warm_starts, node, x)
            return state._replace(warm_starts=warm_starts), [theta]

        def at(local: Objective, x: Array, *step: Array) -> Array:
            return local.gradient(x) if name == "gradient" else local.prox(x, step[0], x)

        if node is None:
            return state, [fusion_barrier(problem.objectives.each(at, x, *step))]
        return state, [at(problem.local(node), x, *step)]

    def _argmin(self, starts: WarmStarts, node: Index | None, y: Array) -> tuple[Array, WarmStarts]:
        objectives, (theta, memory) = self.problem.objectives, starts
        if node is None:
            answers = memory.solve_all(objectives, y, theta)
            return answers.theta, WarmStarts(answers.theta, memory.update_all(objectives, answers))
        answer = memory.solve(objectives, node, y, row(theta, node))
        if objectives.has_closed_argmin:
            return answer.theta, starts
        theta = set_row(theta, node, answer.theta)
        return answer.theta, WarmStarts(theta, memory.update(objectives, node, answer))

    def _look_up(self, name: str, node: Index | None) -> ArrayLike:
        """Returns a value that the nodes know without computing or sending anything."""
        problem, graph = self.problem, self.graph
        if name in self.constants or name == "number":
            return self.constants.get(name, self.iteration)
        assert graph is not None
        if name == "degree":
            return graph.degrees[:, None] if node is None else graph.degree(node)
        if name.startswith("local_"):
            each = known(problem, name.removeprefix("local_"))
            return each[:, None] if node is None else row(each, node)
        if name == "first_theta":
            return first_theta(problem, graph)
        point = first_dual_point(problem, graph)
        return point.y if name == "first_y" else point.theta
