"""Rules in which two neighbours act at a time."""

import abc
import functools
from collections.abc import Collection
from typing import ClassVar, cast

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr
from jaxtyping import Array, PyTree

from jaxcd._arrays import where
from jaxcd._xla.indexing import row, rows_at
from jaxcd._xla.loops import settled
from jaxcd.errors import InputError
from jaxcd.graphs import Graph
from jaxcd.graphs.network import set_ends
from jaxcd.problems import Consensus, Problem
from jaxcd.protocol.links import drop_if_down, either_way, idle_unless, link_that_is_up, random_link
from jaxcd.protocol.net import Net, Pair
from jaxcd.protocol.rule import Actor, Info, Reach, Turn
from jaxcd.protocol.tracing.handler import EVALUATIONS, Handler, HandlerState
from jaxcd.protocol.tracing.messages import message_table, with_branch_indices
from jaxcd.protocol.tracing.operations import interpret_jaxpr, traced
from jaxcd.protocol.tracing.traced_rule import TracedRule, TracedState, cast_like


class Exchanges(TracedRule):
    """An asynchronous rule: write `start` and `exchange`. Each step takes a uniform edge.

    With `actor = Actor.NODE` a uniform node wakes, as `pair.first`, and draws a neighbour. An end
    that calls `send` is charged for those messages. For an end that does not, jaxcd infers each
    message from the values that the receiving node uses.

    >>> import jaxcd
    >>> class Lazy(Exchanges):
    ...     share: float = 0.25
    ...
    ...     def start(self, net):
    ...         return net.first_argmins
    ...
    ...     def exchange(self, pair, a, b):
    ...         return a + self.share * (b - a), b + self.share * (a - b)
    >>> values, ring = jaxcd.problems.averaging([1.0, 2.0, 6.0, 3.0]), jaxcd.graphs.ring(4)
    >>> int(jaxcd.solve(Lazy(), values, ring, jax.random.key(0), steps=10).trace.vectors[-1])
    20
    """

    actor, heeds_loss = Actor.EDGE, True
    tolerates: ClassVar[tuple[str, ...]] = ("changes",)

    @abc.abstractmethod
    def exchange(self, pair: Pair, first: PyTree, second: PyTree) -> tuple[PyTree, PyTree]:
        """Returns the two ends' new states, from their rows of the state."""

    def network_use(self, problem: Problem) -> tuple[Collection[str], Collection[str]]:
        has_noise = self._swaps_states(cast(Consensus, problem))
        return ["changes", "noise"] if has_noise else ["changes"], self.tolerates

    def _swaps_states(self, problem: Consensus) -> bool:
        """Returns whether each message is an end's whole state, to which noise can be added."""
        used, state, *_ = self._signature(problem)
        return len(jax.tree.leaves(state)) == 1 and not used & {*EVALUATIONS, "send"}

    def states_messages(self, problem: Consensus) -> bool:
        """Returns whether some end says what it sends, so that its messages are not inferred."""
        return "send" in self._signature(problem).used

    def step(
        self, problem: Consensus, graph: Graph, state: TracedState, turn: Turn
    ) -> tuple[TracedState, Info]:
        if self.actor is Actor.NODE:
            drawn = random_link(graph, turn.actor, turn)
        else:
            drawn = either_way(graph.edge_link(turn.actor), turn)
        link = link_that_is_up(graph, turn, drawn)
        turn, is_up = drop_if_down(link, turn)
        pair = Pair(problem.n, problem.dim, problem.dtype)
        old = rows_at(state.own, link.node), rows_at(state.own, link.partner)

        program, _ = traced(lambda *ends: self.exchange(pair, *ends), *old)
        handler = Handler(problem, graph, state.constants, turn.iteration, turn.seed, link[:2])
        before_calls = HandlerState(state.warm_starts, state.gradient_table)
        # The program also returns the branches that it took, since they decide what was sent.
        with_choices, choices = with_branch_indices(program)
        rows = jax.tree.leaves(old)
        after_calls, results = interpret_jaxpr(with_choices, handler, before_calls, *rows)
        branches, results = results[:choices], results[choices:]
        if turn.links is not None and turn.links.is_noisy and self._swaps_states(problem):
            heard = [x + turn.links.noise(x, end) for end, x in enumerate(rows)]
            results = [
                interpret_jaxpr(program, handler, before_calls, *seen)[1][end]
                for end, seen in enumerate([(rows[0], heard[1]), (heard[0], rows[1])])
            ]
        new = jax.tree.unflatten(jax.tree.structure(old), results)
        new = settled(where(turn.delivered, cast_like(old, new), old))
        own = jax.tree.map(lambda rows, *ends: set_ends(rows, link, *ends), state.own, *new)

        inferred: PyTree = message_table(program)
        sizes = functools.reduce(row, branches, inferred) if choices else inferred.tolist()
        numbers, rounds = sizes
        if self.states_messages(problem):
            rounds = jnp.where(
                numbers + after_calls.numbers_per_link > 0, jnp.maximum(rounds, 1), 0
            )
        else:  # A zero that has passed through a `cond` would no longer be known to be zero.
            after_calls = after_calls._replace(numbers_per_link=0, bits_saved_per_link=0.0)
        costs, remainder = after_calls.send(numbers).total_costs(1, problem, state.remainder)
        info = idle_unless(is_up, Info.of(costs.replace(rounds=rounds), link, Reach.PAIR))
        return state.after(own, after_calls, where(is_up, remainder, state.remainder)), info

    def _trace_step(self, net: Net, state: PyTree) -> tuple[ClosedJaxpr, PyTree]:
        if odd := [leaf.shape for leaf in jax.tree.leaves(state) if leaf.shape[:1] != (net.n,)]:
            hint = "give it a row for each node"
            raise InputError(f"start returns an array of shape {odd[0]}; {hint}")
        own = jax.tree.map(lambda leaf: leaf.update(shape=leaf.shape[1:]), state)
        pair = Pair(net.n, net.dim, net.dtype)
        jaxpr, ends = traced(lambda *x: self.exchange(pair, *x), own, own)
        is_pair = isinstance(ends, tuple | list) and len(ends) == 2
        shapes = [jax.tree.flatten(jax.tree.map(jnp.shape, end)) for end in ends] if is_pair else []
        if not is_pair or shapes[0] != shapes[1]:
            raise InputError("exchange must return the two ends' new states, shaped alike")

        def whole(a: Array, b: Array) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct((net.n, *a.shape), jnp.result_type(a, b))

        return jaxpr, jax.tree.map(whole, *ends)
