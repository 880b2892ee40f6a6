"""Whether a node uses only what it was sent: change one node, and watch who learns of it."""

import operator
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxcd.checking.costs import neighbours, reached
from jaxcd.graphs import Graph
from jaxcd.problems import Problem
from jaxcd.rules import Info, Reach, Rule
from jaxcd.rules.identity import take_step

_CURE = "Look for a mean or a sum over nodes, or a message that is not counted."
# A change is followed for this many steps, since it may reach θ only through the rest of the state.
_STEPS_FOLLOWED = 3


def leaks(
    rule: Rule, changed_at: Callable[[int | None], Problem], graph: Graph, steps: int
) -> Iterator[str]:
    """`changed_at(node)` is the problem with other data at a node, and the same constants."""
    iterations = np.arange(steps, dtype=np.int32)
    for source in (0, graph.n // 2):
        both = changed_at(None), changed_at(source)
        sent_first, at_start, infos, later = jax.device_get(
            _poke(rule, *both, graph, source, iterations)
        )
        own = np.arange(graph.n) == source
        if not sent_first and len(untold := np.flatnonzero(at_start & ~own)):
            yield f"At the start, θ at node {untold[0]} depends on node {source}'s data. {_CURE}"
            return
        for step in np.flatnonzero((later & ~own).any(axis=(1, 2))).tolist():
            told, (ours, theirs) = own, jax.tree.map(operator.itemgetter(step), infos)
            for delay in range(_STEPS_FOLLOWED):
                # The change may also change a greedy choice.
                told = _told(told, ours, delay, graph) | _told(told, theirs, delay, graph)
                if len(untold := np.flatnonzero(later[step, delay] & ~told)):
                    yield (
                        f"In step {step + delay + 1}, θ at node {untold[0]} depends on node "
                        f"{source}, though no message that was charged could have carried that. "
                        f"{_CURE}"
                    )
                    return


@jax.jit
def _poke(
    rule: Any, plain: Problem, changed: Problem, graph: Graph, source: Any, iterations: Any
) -> Any:
    """Goes on from each state twice: as it is, and with other data and state at the source."""
    methods = type(rule)

    def differs(first: Any, second: Any) -> Any:
        ours, theirs = methods.theta(rule, plain, first), methods.theta(rule, changed, second)
        return jnp.abs(ours - theirs).max(axis=1) > 1e-9 * (1 + jnp.abs(ours).max())

    def poked(leaf: Any) -> Any:
        by_node = jnp.shape(leaf)[:1] == (graph.n,) and jnp.issubdtype(leaf.dtype, jnp.floating)
        return leaf.at[source].add(0.37) if by_node else leaf

    def step_both(states: Any, iteration: Any) -> Any:
        after, info = take_step(rule, plain, graph, states[0], iteration)
        other, its_info = take_step(rule, changed, graph, states[1], iteration)
        return (after, other), (after, (info, its_info), differs(after, other))

    def step(state: Any, iteration: Any) -> Any:
        following = iteration + jnp.arange(_STEPS_FOLLOWED, dtype=jnp.int32)
        _, (states, *found) = lax.scan(step_both, (state, jax.tree.map(poked, state)), following)
        return jax.tree.map(lambda leaf: leaf[0], states), found

    first = methods.init(rule, plain, graph)
    at_start = differs(first, methods.init(rule, changed, graph))
    return rule.setup_vectors(plain, graph, first), at_start, *lax.scan(step, first, iterations)[1]


def _told(told: np.ndarray, info: Info, step: int, graph: Graph) -> np.ndarray:
    if not np.asarray(info.vectors)[step]:
        return told
    if info.reach is not Reach.ALL:
        within = reached(info, step, graph)
        return told | (within & (within & told).any())
    for _ in range(min(graph.n, np.asarray(info.rounds)[step])):
        told = neighbours(told, graph)
    return told
