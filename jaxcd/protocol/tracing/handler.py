"""Carrying out a rule's calls on a problem and a graph, and charging for them."""

import dataclasses
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt32

from jaxcd._arrays import Index, is_zero
from jaxcd._random import fold_in_bits
from jaxcd._xla.indexing import row, set_row
from jaxcd._xla.loops import fusion_barrier
from jaxcd.graphs import Graph, spectrum
from jaxcd.kernels.argmin_cache import ArgminCache
from jaxcd.kernels.dual import first_dual_point, first_theta
from jaxcd.kernels.mixing import mixing_weights
from jaxcd.problems.consensus.problem import Consensus, PerNodeVectors
from jaxcd.problems.problem import known
from jaxcd.protocol.tracing import minibatches
from jaxcd.protocol.tracing.channel import DIRECTED, SYMMETRIC, Channel
from jaxcd.protocol.tracing.operations import Kind

# The calls that count as a gradient, and those that send.
EVALUATIONS = {"gradient", "argmin", "local_prox", *minibatches.GRADIENTS}
SENDINGS = SYMMETRIC | DIRECTED

# Found before a run, and only if the rule asks for them.
CONSTANTS: dict[str, Callable[[Consensus, Graph], Any]] = {
    "smoothness": lambda problem, _: known(problem, "smoothness").max(),
    "strong_convexity": lambda problem, _: known(problem, "strong_convexity").min(),
    "mixing_second": lambda _, g: 1 - spectrum.second_eigenvalue(g, mixing_weights(g)),
    "mixing_lowest": lambda _, g: 1 - spectrum.largest_eigenvalue(g, mixing_weights(g)),
    "laplacian_second": lambda _, graph: spectrum.second_eigenvalue(graph),
    "laplacian_largest": lambda _, graph: spectrum.largest_eigenvalue(graph),
}


class Starts(NamedTuple):
    """Where each node's next argmin begins."""

    theta: PerNodeVectors
    memory: ArgminCache

    @classmethod
    def of(cls, problem: Consensus, graph: Graph, used: Collection[str]) -> "Starts | None":
        if "argmin" not in used:
            return None
        point = first_dual_point(problem, graph)
        return cls(point.theta, point.memory)


class Books(NamedTuple):
    """What some calls came to.

    `values` and `bits` are what crossed each edge each way. `gradients`, and the `samples` that
    they read, are summed over nodes.
    """

    starts: Starts | None
    values: Any = 0
    gradients: Any = 0
    exchanges: Any = 0
    keys: Any = 0
    bits: Any = 0.0
    samples: Any = 0
    table: minibatches.Table | None = None


@dataclasses.dataclass(frozen=True)
class Handler:
    """A handler of calls. `ends` are the nodes of a pair, for the calls that name one."""

    problem: Consensus
    graph: Graph | None
    constants: dict[str, Any]
    number: Index | int = 0
    seed: UInt32[Array, "2"] | None = None
    ends: Sequence[Index] = ()
    channel: Channel | None = None

    def __call__(
        self, books: Books, kind: Kind, operands: list[Any]
    ) -> tuple[Books, Sequence[Any]]:
        name, node = kind.name, None if kind.end is None else self.ends[kind.end]
        if name in SENDINGS:
            assert self.channel is not None
            results = self.channel.send(name, operands, books.exchanges)
            values = books.values + sum(each[0].size for each in operands)
            bits = books.bits + sum(8 * each[0].size * each.dtype.itemsize for each in operands)
            books = books._replace(values=values, bits=bits, exchanges=books.exchanges + 1)
            return books, results
        if name == "send":
            message = jnp.asarray(operands[0])
            values, bits = (
                books.values + message.size,
                books.bits + 8 * message.size * message.dtype.itemsize,
            )
            return books._replace(values=values, bits=bits), operands
        if name == "key":
            assert self.seed is not None
            # The complement keeps these apart from the streams of the turn and the clock.
            return books._replace(keys=books.keys + 1), [fold_in_bits(~self.seed, books.keys)]
        if name == "compressed":
            return books._replace(bits=books.bits - self._bits_saved(*operands)), []
        if name in minibatches.GRADIENTS:
            if "row_index" in self.constants:
                return self._sampled(books, name, node, *operands)
            name, operands = "gradient", operands[:1]  # the problem has no rows
        if name in EVALUATIONS:
            n = self.problem.n
            rows = (self.problem.samples or n) if node is None else self.problem.rows_read(node)
            gradients = books.gradients + (n if node is None else 1)
            books = books._replace(gradients=gradients, samples=books.samples + rows)
        if name == "argmin":
            assert books.starts is not None
            theta, starts = self._argmin(books.starts, node, *operands)
            return books._replace(starts=starts), [theta]
        return books, [self._local(name, node, *operands) if operands else self._fact(name, node)]

    def _bits_saved(self, bits: Array) -> Array:
        """On the mean link, by messages of each node's `bits` in the place of whole vectors."""
        assert self.graph is not None
        if bits.ndim:
            sent = self.graph.degrees if self.channel is None else self.channel.out_degrees
            bits = jnp.sum(bits * sent) / jnp.maximum(sent.sum(), 1)
        return self.problem.dim * jnp.finfo(self.problem.dtype).bits - bits

    def _sampled(
        self, books: Books, name: str, node: Index | None, theta: Array, words: Any = None
    ) -> tuple[Books, list[Array]]:
        problem, row_index, table = self.problem, self.constants["row_index"], books.table
        if name == "batch_gradient":
            result = minibatches.batch_gradients(problem, row_index, node, theta, words)
        elif name == "saga_refill":
            result, table = minibatches.refilled(problem, row_index, theta)
        else:
            assert table is not None
            result, table = minibatches.saga_gradients(problem, row_index, table, theta, words)
        gradients = books.gradients + (problem.n if node is None else 1)
        samples = books.samples + (problem.samples if words is None else words.size)
        return books._replace(gradients=gradients, samples=samples, table=table), [
            fusion_barrier(result)
        ]

    def _local(self, name: str, node: Index | None, x: Array, *step: Array) -> Array:
        problem = self.problem
        if name == "prox":
            return problem.proxes(x, *step) if node is None else problem.prox(x, step[0], node)

        def at(local: Any, x: Array, *step: Array) -> Array:
            return local.gradient(x) if name == "gradient" else local.prox(x, *step, x)

        if node is None:
            return fusion_barrier(problem.objectives.each(at, x, *step))
        return at(problem.local(node), x, *step)

    def _argmin(self, starts: Starts, node: Index | None, y: Array) -> tuple[Array, Starts]:
        objectives, (theta, memory) = self.problem.objectives, starts
        if node is None:
            answers = memory.solve_all(objectives, y, theta)
            return answers.theta, Starts(answers.theta, memory.update_all(objectives, answers))
        answer = memory.solve(objectives, node, y, row(theta, node))
        if objectives.has_closed_argmin:
            return answer.theta, starts
        theta = set_row(theta, node, answer.theta)
        return answer.theta, Starts(theta, memory.update(objectives, node, answer))

    def _fact(self, name: str, node: Index | None) -> Any:
        problem, graph = self.problem, self.graph
        if name in self.constants or name == "number":
            return self.constants.get(name, self.number)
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


def on_links(bits: Any, links: Any) -> Array | float:
    """The bits on each of some links, in all. As a float it cannot overflow."""
    return 0.0 if is_zero(bits) else jnp.asarray(bits, float) * links


def as_vectors(values: Any, links: Any, dim: int, owed: Array) -> tuple[Any, Array]:
    """The whole vectors in `values` numbers on each of some links, and the numbers left over."""
    if is_zero(values):
        return 0, owed
    links = jnp.asarray(links, int)
    if isinstance(values, int | np.integer) and values % dim == 0:
        return values // dim * links, owed
    rest = values % dim * links + owed
    return values // dim * links + rest // dim, (rest % dim).astype(owed.dtype)
