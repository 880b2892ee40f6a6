"""ESDACD's momentum with a setwise greedy choice. This rule is not from a paper.

A greedy x-step beside a random v-step is Lu, Freund and Mirrokni's idea. ESDACD's proof needs v to
move along the drawn edge, and x to be sure of as much descent as that edge offers. The best edge at
one of its ends offers at least as much, so the guaranteed rate carries over.
"""

from typing import Literal, NamedTuple

import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxcd._arrays import Flag, Index, Number, Scalar, Vector, where
from jaxcd._xla.indexing import dot, row
from jaxcd._xla.loops import for_range, settled
from jaxcd.graphs import Graph, Link
from jaxcd.graphs.network import set_ends
from jaxcd.kernels.argmin_cache import ArgminCache
from jaxcd.problems import Consensus
from jaxcd.protocol import Info, Reach, Rule, Turn, named
from jaxcd.protocol.links import samples_around
from jaxcd.rules.accelerated.edge_values import EdgeValues
from jaxcd.rules.accelerated.esdacd import Esdacd, EsdacdState, esdacd
from jaxcd.rules.accelerated.momentum import Motion


class _Reply(NamedTuple):
    """A neighbour's θ, and the descent that a step along its link would give."""

    link: Link
    theta: Vector
    descent: Scalar


class _Poll(NamedTuple):
    """The best reply so far, and the reply along the edge that was drawn."""

    best: _Reply
    drawn: _Reply
    cache: ArgminCache


class SemiGreedy(Esdacd):
    name = "sgsa"
    probabilities: EdgeValues = EdgeValues("probabilities", "uniform")  # which is not a knob here

    def step(
        self, problem: Consensus, graph: Graph, state: EsdacdState, turn: Turn
    ) -> tuple[EsdacdState, Info]:
        momentum, guesses, steps, cache = state
        momentum = momentum.advanced(turn.delivered)
        ends = graph.edge_link(turn.actor)
        node = jnp.where(turn.draw < 0.5, ends.node, ends.partner)

        def solve(cache: ArgminCache, node: Index, live: ArrayLike) -> tuple[Vector, ArgminCache]:
            y = momentum.at(node).position
            answer = cache.solve(problem.objectives, node, y, row(guesses, node))
            return answer.theta, cache.update(problem.objectives, node, answer, live)

        def ask(slot: Index, live: Flag, poll: _Poll) -> _Poll:
            link = graph.link(node, slot)
            theta, cache = solve(poll.cache, link.partner, live)
            reply = _Reply(link, theta, row(steps, link.edge)[0] * dot(own - theta, own - theta))
            return _Poll(
                where(live & (reply.descent > poll.best.descent), reply, poll.best),
                where(live & (link.edge == turn.actor), reply, poll.drawn),
                cache,
            )

        own, cache = solve(cache, node, True)
        own = settled(own)
        nothing = _Reply(ends, own, jnp.full((), -1, own.dtype))
        poll = _Poll(nothing, nothing, cache)
        best, drawn, cache = for_range(*graph.slots(node), ask, poll, graph.max_degree)

        x_move = row(steps, best.link.edge)[0] * (best.theta - own) * turn.delivered
        v_move = row(steps, drawn.link.edge)[1] * (drawn.theta - own) * turn.delivered
        momentum = momentum.pushed(best.link, Motion(x_move, -x_move / 2))
        momentum = momentum.pushed(drawn.link, Motion(jnp.zeros_like(v_move), v_move / 2))
        guesses = set_ends(guesses, best.link, own, best.theta)

        polled = graph.degree(node)
        vectors = polled + 1 + (best.link.edge != drawn.link.edge)
        samples = samples_around(problem, graph, node, own=True)
        info = Info(best.link, vectors, polled + 1, Reach.NEIGHBOURHOOD, samples=samples)
        return EsdacdState(momentum, guesses, steps, cache), info


@named
def sgsa(sigma: Literal["global", "local"] = "global", *, convexity: Number = 1.0) -> Rule:
    """Accelerated greedy, not from the papers: `esdacd` with a Gauss-Southwell step in x.

    One end i of a uniformly drawn edge asks all its neighbours. v moves along the drawn edge, and x
    along i's edge with the largest |g|² / (1/μ_i + 1/μ_j). It sends N_i + 1 vectors, and one more
    if the two edges differ. Momentum moves every neighbour, so it takes N_i + 1 gradients.

    Args:
        sigma: As for `esdacd`.
        convexity: As for `esdacd`.
    """
    return SemiGreedy(**vars(esdacd(sigma=sigma, convexity=convexity)))
