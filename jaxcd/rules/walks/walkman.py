"""Walkman: ADMM along a random walk."""

from typing import Literal, NamedTuple

import jax.numpy as jnp

from jaxcd._arrays import Index, Number, PerNodeVectors, Scalar, Vector, where
from jaxcd._pytree import static
from jaxcd._xla.indexing import add_row, row, set_row
from jaxcd._xla.loops import settled
from jaxcd.errors import require_choice
from jaxcd.graphs import Graph, Network
from jaxcd.kernels.argmin_cache import ArgminCache, InverseHessianCache, init_cache
from jaxcd.kernels.dual import first_theta, shared_theta
from jaxcd.problems import Consensus, Problem
from jaxcd.problems.consensus.penalized import NodeTerms
from jaxcd.problems.problem import known
from jaxcd.protocol import Actor, Info, Rule, Turn, incompatibilities, named
from jaxcd.protocol.arguments import optional_float
from jaxcd.protocol.knobs import Knob, knob, rounded
from jaxcd.protocol.links import random_link


class WalkmanState(NamedTuple):
    """The token is the mean of y - z/β. A node's θ is the estimate that it last passed on.

    `cache` serves the prox of f_i, which is an argmin of f_i + β|·|²/2.
    """

    token: Vector
    node: Index
    y: PerNodeVectors
    z: PerNodeVectors
    theta: PerNodeVectors
    beta: Scalar
    cache: ArgminCache


def _beta_range(rule: "Walkman", problem: Problem) -> Knob:
    beta = rounded(float(rule._beta(problem)))
    return Knob(beta, beta / 4000, beta * 16)


class Walkman(Rule[Consensus, Graph]):
    actor, heeds_loss = Actor.TOKEN, True
    update: str = static()
    beta: Number | None = knob(None, when=lambda rule, _: rule.beta is None, search=_beta_range)

    def objection(self, problem: Problem, graph: Network) -> str | None:
        if isinstance(problem, NodeTerms):
            return "needs one non-smooth term that all nodes share, and each has its own"
        return incompatibilities.no_proximal(problem, *["smoothness"] if self.beta is None else [])

    def actors(self, graph: Graph) -> int:
        return 1

    def holder(self, state: WalkmanState, actor: Index) -> Index:
        return state.node

    def _beta(self, problem: Problem) -> Number:
        if self.beta is not None:
            return self.beta
        largest = known(problem, "smoothness").max()
        return 2 * largest + 2 if self.update == "prox" else 3 * largest

    def start_reads(self, problem: Consensus) -> list[str]:
        return ["first_theta"]

    def init(self, problem: Consensus, graph: Graph) -> WalkmanState:
        y = first_theta(problem, graph)
        beta = jnp.asarray(self._beta(problem), y.dtype)
        theta = problem.proxes(y, 1 / beta)
        cache = init_cache(problem.objectives, y, beta) if self.update == "prox" else ArgminCache()
        # No node knows the mean of the local minimisers, so z takes up their distance from the
        # shared point, and the token starts there.
        shared = shared_theta(problem, graph)
        token, z = shared.mean(axis=0), beta * (y - shared)
        return WalkmanState(token, jnp.int32(0), y, z, theta, beta, cache)

    def step(
        self, problem: Consensus, graph: Graph, state: WalkmanState, turn: Turn
    ) -> tuple[WalkmanState, Info]:
        token, node, y, z, theta, beta, cache = state
        local, own_y = problem.local(node), row(y, node)
        x = problem.prox(token, 1 / beta)
        centre = x + row(z, node) / beta
        if isinstance(cache, InverseHessianCache):
            answer = cache.solve(problem.objectives, node, beta * centre, own_y)
            new_y, cache = answer.theta, cache.update(problem.objectives, node, answer)
        elif self.update == "prox":
            new_y = local.prox(centre, 1 / beta, own_y)
        else:
            new_y = centre - local.gradient(own_y) / beta
        # The change in y - z/β, where z gains β(x - new y).
        token = where(turn.delivered, token + (2 * new_y - own_y - x) / graph.n, token)
        token, new_y = settled((token, new_y))

        y = set_row(y, node, new_y, turn.delivered)
        z = add_row(z, node, beta * (x - row(y, node)), turn.delivered)
        theta = set_row(theta, node, problem.prox(token, 1 / beta), turn.delivered)
        link = random_link(graph, node, turn)
        node = where(turn.delivered, link.partner, node)
        state = WalkmanState(token, node, y, z, theta, beta, cache)
        return state, Info(link, vectors=1, gradients=1)


@named
def walkman(update: Literal["prox", "gradient"] = "prox", beta: Number | None = None) -> Rule:
    """Walkman (Mao, Yuan, Hu, Gu, Sayed and Yin). At the node i that holds the token x:

        y_i ← prox_{f_i/β}(x + z_i/β),   or   y_i ← x + (z_i - ∇f_i(y_i))/β
        z_i ← z_i + β(x - y_i),   and x follows the mean of y - z/β.

    With a penalty g, which all nodes must share, x is prox_{g/β} of that mean.
    The token starts at node 0, and moves to a uniformly drawn neighbour. Sends 1 vector.

    Args:
        update: Which of the two updates of y_i to take.
        beta: The inverse of the step. By default 2M + 2 for "prox", and 3M for "gradient".
    """
    require_choice("update", update, ("prox", "gradient"))
    return Walkman(update, optional_float("beta", beta, above=0))
