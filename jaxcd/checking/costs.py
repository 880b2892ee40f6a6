"""Checks that the costs that a rule reports fit what its steps do."""

from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from jaxcd._arrays import is_zero
from jaxcd.engine.run import Run
from jaxcd.graphs import Graph
from jaxcd.problems import Problem
from jaxcd.protocol.costs import COSTS, Costs
from jaxcd.protocol.identity import take_step
from jaxcd.rules import Actor, Info, Reach, Rule


class Rollout(NamedTuple):
    """A run's first steps: what each reported, and the nodes whose rows of the state it changed."""

    info: Info
    written: Array


def rollout(rule: Rule, problem: Problem, graph: Graph, steps: int) -> Rollout:
    return jax.device_get(_rollout(rule, problem, graph, jnp.arange(steps, dtype=jnp.int32)))


@jax.jit
def _rollout(rule: Rule, problem: Problem, graph: Graph, iterations: Array) -> Rollout:
    def step(state: PyTree, iteration: Array) -> tuple[PyTree, Rollout]:
        after, info = take_step(rule, problem, graph, state, iteration)
        written = jnp.zeros(graph.n, bool)
        # Arrays of one number a node are passed over, since their length may be a coincidence.
        for old, new in zip(*map(jax.tree.leaves, (state, after)), strict=True):
            if jnp.shape(old)[:2] == (graph.n, problem.dim):
                written |= ((old != new) & (old == old)).reshape(graph.n, -1).any(axis=1)
        return after, Rollout(info, written)

    return lax.scan(step, type(rule).init(rule, problem, graph), iterations)[1]


def is_never_spent(run: Run, cost: str) -> bool:
    """Returns whether tracing a step shows that it costs nothing, whatever the state."""

    def is_free(info: Info, problem: Problem) -> bool:
        costs = info.costs(problem)
        amount = getattr(costs, cost, 1)  # Every step costs an iteration, and time.
        return is_zero(getattr(costs, str(COSTS[cost].follows)) if amount is None else amount)

    return _holds_of_a_step(is_free, run)


def is_unreported(run: Run, cost: str) -> bool:
    """Returns whether a step's `Info` would have to give the cost in its `extra`, and does not."""
    is_extra = cost in vars(Costs()) and cost not in Info._fields
    return is_extra and _holds_of_a_step(lambda info, _: cost not in (info.extra or {}), run)


def _holds_of_a_step(predicate: Callable[[Info, Problem], bool], run: Run) -> bool:
    found = []

    def one_step(rule: Rule, problem: Problem, graph: Graph) -> None:
        first = type(rule).init(rule, problem, graph)
        found.append(predicate(take_step(rule, problem, graph, first, jnp.int32(0))[1], problem))

    jax.eval_shape(one_step, run.rule, run.problem, run.graph)
    return found[0]


def misreports(rule: Rule, problem: Problem, graph: Graph, steps: int) -> Iterator[str]:
    own = rollout(rule, problem, graph, steps)
    beyond = own.written & ~np.array([reached(own.info, at, graph) for at in range(steps)])
    if beyond.any() or (rule.actor is Actor.ALL and own.info.reach is not Reach.ALL):
        yield (
            f"moves more nodes in a step than {own.info.reach.value}, which is the reach that it "
            "reports, so clocks time it too fast: write it on jaxcd.rules.Rounds, or give its Info "
            "reach=Reach.ALL and the class actor = Actor.ALL"
        )
    try:
        spare = rollout(rule, problem, padded(graph), steps)
    except (TypeError, ValueError):  # It holds arrays that were made for this graph's edges.
        return
    if not np.array_equal(own.info.vectors, spare.info.vectors):
        yield (
            "counts the edges that only pad a graph, so on random graphs it is charged too much: "
            "use graph.real_edges in place of graph.num_edges"
        )


def reached(info: Info, step: int, graph: Graph) -> np.ndarray:
    """Returns a mask of the nodes that a step says it needed."""
    node, partner = (np.asarray(end)[step] for end in info.link[:2])
    within = np.isin(np.arange(graph.n), [node, partner]) | (info.reach is Reach.ALL)
    if info.reach is Reach.NEIGHBOURHOOD:
        within |= neighbours(np.arange(graph.n) == node, graph)
    return within


def neighbours(nodes: np.ndarray, graph: Graph) -> np.ndarray:
    """Returns a mask of the given nodes and their neighbours."""
    edges = np.asarray(graph.edges)
    return nodes | np.isin(np.arange(graph.n), edges[nodes[edges].any(axis=1)])


def padded(graph: Graph) -> Graph:
    room = SimpleNamespace(num_edges=graph.num_edges + 3, max_degree=graph.max_degree + 1)
    return graph.padded_like([room])
