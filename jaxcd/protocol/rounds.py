"""Rules in which all nodes act at once."""

import abc
import functools
from collections.abc import Collection
from typing import cast

import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr
from jaxtyping import PyTree

from jaxcd.graphs import Graph
from jaxcd.problems import Consensus, Problem
from jaxcd.protocol.links import no_link
from jaxcd.protocol.net import Net
from jaxcd.protocol.rule import Actor, Info, Reach, Turn
from jaxcd.protocol.tracing.channel import SYMMETRIC, Channel
from jaxcd.protocol.tracing.handler import Handler, HandlerState
from jaxcd.protocol.tracing.operations import interpret, traced
from jaxcd.protocol.tracing.traced_rule import TracedRule, TracedState, cast_like, net_of


class Rounds(TracedRule):
    """A synchronous rule: write `start` and `round`. Each call of `net` is charged and timed.

    >>> import jax, jaxcd
    >>> class Diffusion(Rounds):
    ...     step: float = 0.1
    ...
    ...     def start(self, net):
    ...         return net.first_theta
    ...
    ...     def round(self, net, x):
    ...         return net.mix(x - self.step * net.gradients(x))
    >>> values, ring = jaxcd.problems.averaging([1.0, 2.0, 6.0, 3.0]), jaxcd.graphs.ring(4)
    >>> trace = jaxcd.solve(Diffusion(), values, ring, jax.random.key(0), steps=10).trace
    >>> int(trace.vectors[-1]), int(trace.gradients[-1])
    (80, 40)
    """

    actor = Actor.ALL

    @abc.abstractmethod
    def round(self, net: Net, state: PyTree) -> PyTree:
        """Returns the state after one round."""

    def network_use(self, problem: Problem) -> tuple[Collection[str], Collection[str]]:
        """Returns the features that are simulated and tolerated, given the rule's operations."""
        used = self._signature(cast(Consensus, problem)).used
        simulated, tolerated = ["changes", "noise", "directions"], [*self.tolerates, "weights"]
        if "disagreement" in used:
            simulated.append("weights")
        if not used & SYMMETRIC:
            tolerated.append("directions")
        return simulated, tolerated

    def step(
        self, problem: Consensus, graph: Graph, state: TracedState, turn: Turn
    ) -> tuple[TracedState, Info]:
        channel = Channel.of(graph, turn.links)
        one_round = functools.partial(self.round, net_of(problem))
        handler = Handler(
            problem, graph, state.constants, turn.iteration, turn.seed, channel=channel
        )
        before_calls = HandlerState(state.warm_starts, state.gradient_table)
        after_calls, own = interpret(one_round, handler, before_calls, state.own)
        costs, remainder = after_calls.total_costs(channel.messages, problem, state.remainder)
        info = Info.of(costs, no_link(jnp.int32(0)), Reach.ALL)
        return state.after(cast_like(state.own, own), after_calls, remainder), info

    def _trace_step(self, net: Net, state: PyTree) -> tuple[ClosedJaxpr, PyTree]:
        return traced(lambda own: self.round(net, own), state)
