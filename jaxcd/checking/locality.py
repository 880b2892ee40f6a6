"""Checks that nodes use only what they were sent, by following a perturbation of one node."""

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

_HINT = "Look for a mean or a sum over nodes, or a message that is not counted."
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
    """Yields a message if a perturbation spreads further than the charged messages.

    `changed_at(node)` is the problem with other data at a node, and the same constants.
    """
    iterations = np.arange(steps, dtype=np.int32)
    for source in (0, graph.n // 2):
        both = changed_at(None), changed_at(source)
        runs = _perturbed_runs(rule, *both, graph, source, iterations)
        sent_first, at_start, whole, short = jax.device_get(runs)
        own = np.arange(graph.n) == source
        if not sent_first and len(leaked := np.flatnonzero(at_start & ~own)):
            yield f"At the start, θ at node {leaked[0]} depends on node {source}'s data. {_HINT}"
            return
        spreading = np.flatnonzero((short.differs & ~own).any(axis=(1, 2))).tolist()
        pairs = ((step, jax.tree.map(operator.itemgetter(step), short)) for step in spreading)
        # The whole run shows a leak that takes long to reach θ, in a rule that seldom sends.
        for first, pair in itertools.chain(pairs, [] if sent_first else [(0, whole)]):
            if found := _first_leak(pair, own, graph):
                yield (
                    f"In step {first + found[0] + 1}, θ at node {found[1]} depends on node "
                    f"{source}, though no message that was charged could have carried that. {_HINT}"
                )
                return


def _first_leak(pair: _PairedSteps, informed: np.ndarray, graph: Graph) -> tuple[int, int] | None:
    """Returns the first step and node at which θ differs though no message has informed it."""
    for step, differs in enumerate(np.asarray(pair.differs)):
        # The change may also change a greedy choice.
        plain, changed = (_informed_after(informed, info, step, graph) for info in pair[:2])
        informed = plain | changed
        if len(leaked := np.flatnonzero(differs & ~informed)):
            return step, int(leaked[0])
        if informed.all():
            break
    return None


@jax.jit
def _perturbed_runs(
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

    def perturbed(leaf: Array) -> Array:
        by_node = jnp.shape(leaf)[:1] == (graph.n,) and jnp.issubdtype(leaf.dtype, jnp.floating)
        return leaf.at[source].add(0.37) if by_node else leaf

    def step_both(states: _States, iteration: Array) -> tuple[_States, _PairedSteps]:
        after, info = take_step(rule, plain, graph, states[0], iteration)
        other, its_info = take_step(rule, changed, graph, states[1], iteration)
        return (after, other), _PairedSteps(info, its_info, differs(after, other))

    def step(states: _States, iteration: Array) -> tuple[_States, tuple[_PairedSteps, ...]]:
        following = iteration + jnp.arange(_STEPS_FOLLOWED, dtype=jnp.int32)
        _, short = lax.scan(step_both, (states[0], jax.tree.map(perturbed, states[0])), following)
        states, whole = step_both(states, iteration)
        return states, (whole, short)

    firsts = methods.init(rule, plain, graph), methods.init(rule, changed, graph)
    whole, short = lax.scan(step, firsts, iterations)[1]
    setup = setup_costs(rule, plain, graph, firsts[0]).resolve(plain)
    return jnp.maximum(setup.vectors, jnp.asarray(setup.bits)), differs(*firsts), whole, short


def _informed_after(informed: np.ndarray, info: Info, step: int, graph: Graph) -> np.ndarray:
    """Returns the nodes that messages can have informed of the change after one more step."""
    # A message of less than a vector shows only in the bits.
    if not any(np.asarray(sent)[step] for sent in (info.vectors, info.bits) if sent is not None):
        return informed
    if info.reach is not Reach.ALL:
        within = reached(info, step, graph)
        return informed | (within & (within & informed).any())
    for _ in range(min(graph.n, np.asarray(info.rounds)[step])):
        informed = neighbours(informed, graph)
    return informed
