"""Gossip with momentum."""

import jax.numpy as jnp

from jaxcd._arrays import Number, PerNodeVectors
from jaxcd.graphs import Graph, Network
from jaxcd.kernels.dual import first_dual_point
from jaxcd.problems import Consensus, Problem
from jaxcd.protocol import Actor, Info, Rule, Turn, incompatibilities, named
from jaxcd.protocol.arguments import checked_float
from jaxcd.protocol.knobs import knob, relaxation_knob
from jaxcd.protocol.links import drop_if_down, either_way, idle_unless, link_that_is_up
from jaxcd.rules.accelerated.momentum import Momentum, Motion


class HeavyBall(Rule[Consensus, Graph]):
    actor, dual, heeds_loss = Actor.EDGE, True, True
    tolerates = ("changes",)

    momentum: Number = knob(0.4, 0.02, 0.98, below=1)
    relaxation: Number = relaxation_knob()

    def objection(self, problem: Problem, graph: Network) -> str | None:
        return incompatibilities.not_averaging(problem) or incompatibilities.no_dual(problem)

    def init(self, problem: Consensus, graph: Graph) -> Momentum:
        decay = jnp.maximum(self.momentum, jnp.finfo(problem.dtype).tiny)
        return Momentum.at_rest(first_dual_point(problem, graph).theta, jnp.log(decay))

    def step(
        self, problem: Consensus, graph: Graph, state: Momentum, turn: Turn
    ) -> tuple[Momentum, Info]:
        link = graph.edge_link(turn.actor)
        if turn.links is not None:
            link = link_that_is_up(graph, turn, either_way(link, turn))
        turn, is_up = drop_if_down(link, turn)
        difference = state.at(link.node).position - state.at(link.partner).position
        move = -self.relaxation / 2 * difference * turn.delivered
        # Later steps repeat the move, scaled by β, β², and so on.
        push = Motion(move, move * self.momentum / (1 - self.momentum))
        info = idle_unless(is_up, Info(link, vectors=2, gradients=0))
        return state.advanced(turn.delivered).pushed(link, push), info

    def theta(self, problem: Consensus, state: Momentum) -> PerNodeVectors:
        return state.positions()


@named
def heavy_ball(momentum: Number = 0.4, relaxation: Number = 1.0) -> Rule:
    """Heavy-ball gossip (Loizou and Richtárik). With the edge (i, j), and x⁻ the iterate before:

        x ← x - ω/2 · (e_i - e_j)(x_i - x_j) + β(x - x⁻)

    Solves only `problems.averaging`. Sends 2 vectors. The momentum moves every node, but a step
    touches only two, as the others catch up when they are next needed.

    Args:
        momentum: β. On a large graph it must stay below 1 - ω/2, or runs stall or diverge.
        relaxation: ω.
    """
    momentum = checked_float("momentum", momentum, least=0, below=1)
    return HeavyBall(momentum, checked_float("relaxation", relaxation, above=0, below=2))
