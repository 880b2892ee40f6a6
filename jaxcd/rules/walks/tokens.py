"""Hendrikx's token algorithm."""

from typing import Literal, NamedTuple, cast

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxcd._arrays import Flag, Index, PerNodeVectors, Scalar, where
from jaxcd._pytree import static
from jaxcd._random import pick_index
from jaxcd._xla.indexing import row, set_row
from jaxcd._xla.loops import settled
from jaxcd.errors import require_choice, require_count
from jaxcd.graphs import Graph, Link, Network
from jaxcd.kernels.dual import first_theta
from jaxcd.problems import Consensus, Problem
from jaxcd.problems.problem import known
from jaxcd.protocol import Actor, Info, Rule, Turn, incompatibilities, named
from jaxcd.protocol.costs import Costs
from jaxcd.protocol.knobs import knob
from jaxcd.protocol.links import no_link, random_link


class TokensState(NamedTuple):
    """With h_i = f_i - μ|·|²/2, `grad` holds ∇h_i(z_i), so that a step takes one gradient."""

    theta: PerNodeVectors
    z: PerNodeVectors
    grad: PerNodeVectors
    tokens: Float[Array, "K d"]
    nodes: Int[Array, " K"]
    mu: Scalar
    share: Scalar
    rho: Scalar


class Tokens(Rule[Consensus, Graph]):
    actor, heeds_loss = Actor.TOKEN, True
    count: int = knob(1, options=(1, 4, 16))
    paired: bool = static(default=True)

    def objection(self, problem: Problem, graph: Network) -> str | None:
        return incompatibilities.no_dual(problem, "strong_convexity", "smoothness")

    def actors(self, graph: Graph) -> int:
        return self.count

    def holder(self, state: TokensState, actor: Index) -> Index:
        return row(state.nodes, actor)

    def setup_costs(self, problem: Problem, graph: Network, state: TokensState) -> Costs:
        return Costs.implied_by(gradients=len(state.z))

    def start_reads(self, problem: Consensus) -> list[str]:
        return ["first_theta"]

    def init(self, problem: Consensus, graph: Graph) -> TokensState:
        mu = jnp.min(known(problem, "strong_convexity"))
        share = mu * graph.n / (graph.n + self.count)
        rho = share / (2 * share + jnp.max(known(problem, "smoothness")) - mu)
        z = first_theta(problem, graph)
        grad = problem.gradients(z) - mu * z
        tokens = jnp.zeros((self.count, problem.dim), z.dtype)
        nodes = jnp.linspace(0, graph.n, self.count, endpoint=False).astype(jnp.int32)
        return TokensState(-grad / share, z, grad, tokens, nodes, mu, share, rho)

    def step(
        self, problem: Consensus, graph: Graph, state: TokensState, turn: Turn
    ) -> tuple[TokensState, Info]:
        origin = row(state.nodes, turn.actor)
        if self.paired:
            link = random_link(graph, origin, turn)
            computes = moves = cast(Flag, True)  # which lets `where` choose while tracing
        else:
            link, computes = _alternate(graph, origin, state.rho, turn)
            moves = ~computes
        node, token = link.partner, row(state.tokens, turn.actor)
        theta, z, grad = (row(array, node) for array in (state.theta, state.z, state.grad))
        new_z = z + state.rho * (theta - z)
        new_grad = problem.local(node).gradient(new_z) - state.mu * new_z
        stepped = theta - (new_grad - grad) / state.share, new_z, new_grad
        theta, z, grad = where(computes & turn.delivered, stepped, (theta, z, grad))
        mean, unmoved = (token + theta) / 2, (theta, token, origin)
        theta, token, holder = where(moves & turn.delivered, (mean, mean, node), unmoved)
        theta, z, grad, token, holder, link = settled((theta, z, grad, token, holder, link))

        state = state._replace(
            theta=set_row(state.theta, link.partner, theta),
            z=set_row(state.z, link.partner, z),
            grad=set_row(state.grad, link.partner, grad),
            tokens=set_row(state.tokens, turn.actor, token),
            nodes=set_row(state.nodes, turn.actor, holder),
        )
        sent = jnp.int32(link.node != link.partner)
        samples = jnp.int32(computes) * problem.rows_read(link.partner)
        return state, Info(link, sent, jnp.int32(computes), rounds=sent, samples=samples)


def _alternate(graph: Graph, origin: Index, rho: Scalar, turn: Turn) -> tuple[Link, Array]:
    """Returns a link, and whether a uniform node computes. Otherwise the token moves, or stays."""
    coin, draw = turn.draws(2)
    computes = coin < 1 / (2 - rho)  # (s + L) / (s + 2L)
    degree = graph.degree(origin)
    position = pick_index(draw, degree + 1)
    hop = graph.link_at(origin, jnp.minimum(position, degree - 1))
    node = jnp.where(computes, pick_index(draw, graph.n), origin)
    return where(computes | (position == degree), no_link(node), hop), computes


@named
def tokens(count: int = 1, order: Literal["paired", "separate"] = "paired") -> Rule:
    """Hendrikx's token algorithm. With s = μn/(n + K), h_i = f_i - μ|·|²/2 and ρ = s/(2s + M - μ):

        compute:      z_i ← z_i + ρ(θ_i - z_i),   θ_i ← θ_i - (the change in ∇h_i(z_i))/s
        communicate:  a token u moves to a neighbour i,   θ_i = u ← (θ_i + u)/2

    Args:
        count: K, the number of tokens.
        order: With "paired", a uniform token moves, and its new node computes and then averages.
            With "separate", as in the author's code, each step does one or the other.
    """
    require_count("count", count, most=10**6)
    require_choice("order", order, ("paired", "separate"))
    return Tokens(count, order == "paired")
