"""Whether a node uses only what it was sent: change one node, and watch who learns of it."""

import itertools
import operator
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxcd.checking.costs import neighbours, reached
from jaxcd.graphs import Graph
from jaxcd.problems import Problem
from jaxcd.protocol.abilities import setup_costs
from jaxcd.protocol.identity import take_step
from jaxcd.rules import Info, Reach, Rule

_CURE = "Look for a mean or a sum over nodes, or a message that is not counted."
# A change is followed for this many steps, since it may reach θ only through the rest of the state.
_STEPS_FOLLOWED = 3

_States = tuple[object, object]


class _PairedSteps(NamedTuple):
    """The steps of two runs that differ at one node, and the nodes whose θ differs after each."""

    plain: Info
    changed: Info
    differs: Array


def leaks(
    rule: Rule, changed_at: Callable[[int | None], Problem], graph: Graph, steps: int
) -> Iterator[str]:
    """`changed_at(node)` is the problem with other data at a node, and the same constants."""
    iterations = np.arange(steps, dtype=np.int32)
    for source in (0, graph.n // 2):
        both = changed_at(None), changed_at(source)
        sent_first, at_start, whole, short = jax.device_get(
            _poke(rule, *both, graph, source, iterations)
        )
        own = np.arange(graph.n) == source
        if not sent_first and len(untold := np.flatnonzero(at_start & ~own)):
            yield f"At the start, θ at node {untold[0]} depends on node {source}'s data. {_CURE}"
            return
        spreading = np.flatnonzero((short.differs & ~own).any(axis=(1, 2))).tolist()
        pairs = ((step, jax.tree.map(operator.itemgetter(step), short)) for step in spreading)
        # The whole run shows a leak that takes long to reach θ, in a rule that seldom sends.
        for first, pair in itertools.chain(pairs, [] if sent_first else [(0, whole)]):
            if found := _first_untold(pair, own, graph):
                yield (
                    f"In step {first + found[0] + 1}, θ at node {found[1]} depends on node "
                    f"{source}, though no message that was charged could have carried that. {_CURE}"
                )
                return


def _first_untold(pair: _PairedSteps, told: np.ndarray, graph: Graph) -> tuple[int, int] | None:
    """Returns the first step and node at which θ differs though no message has told of a change."""
    for step, differs in enumerate(np.asarray(pair.differs)):
        # The change may also change a greedy choice.
        told = _told(told, pair.plain, step, graph) | _told(told, pair.changed, step, graph)
        if len(untold := np.flatnonzero(differs & ~told)):
            return step, int(untold[0])
        if told.all():
            break
    return None


@jax.jit
def _poke(
    rule: Rule, plain: Problem, changed: Problem, graph: Graph, source: int, iterations: Array
) -> tuple[ArrayLike, Array, _PairedSteps, _PairedSteps]:
    """Runs the rule as it is, and with other data at the source.

    Returns how much its start sends, where θ differs at the start, the whole of both runs, and a
    few steps from each state of the plain run, in which the source's state is changed as well.
    """
    methods = type(rule)

    def differs(first: object, second: object) -> Array:
        ours, theirs = methods.theta(rule, plain, first), methods.theta(rule, changed, second)
        return jnp.abs(ours - theirs).max(axis=1) > 1e-9 * (1 + jnp.abs(ours).max())

    def poked(leaf: Array) -> Array:
        by_node = jnp.shape(leaf)[:1] == (graph.n,) and jnp.issubdtype(leaf.dtype, jnp.floating)
        return leaf.at[source].add(0.37) if by_node else leaf

    def step_both(states: _States, iteration: Array) -> tuple[_States, _PairedSteps]:
        after, info = take_step(rule, plain, graph, states[0], iteration)
        other, its_info = take_step(rule, changed, graph, states[1], iteration)
        return (after, other), _PairedSteps(info, its_info, differs(after, other))

    def step(states: _States, iteration: Array) -> tuple[_States, tuple[_PairedSteps, ...]]:
        following = iteration + jnp.arange(_STEPS_FOLLOWED, dtype=jnp.int32)
        _, short = lax.scan(step_both, (states[0], jax.tree.map(poked, states[0])), following)
        states, whole = step_both(states, iteration)
        return states, (whole, short)

    firsts = methods.init(rule, plain, graph), methods.init(rule, changed, graph)
    whole, short = lax.scan(step, firsts, iterations)[1]
    setup = setup_costs(rule, plain, graph, firsts[0])
    return jnp.asarray(setup.resolve(plain).bits), differs(*firsts), whole, short


def _told(told: np.ndarray, info: Info, step: int, graph: Graph) -> np.ndarray:
    # A message of less than a vector shows only in the bits.
    if not any(np.asarray(sent)[step] for sent in (info.vectors, info.bits) if sent is not None):
        return told
    if info.reach is not Reach.ALL:
        within = reached(info, step, graph)
        return told | (within & (within & told).any())
    for _ in range(min(graph.n, np.asarray(info.rounds)[step])):
        told = neighbours(told, graph)
    return told
