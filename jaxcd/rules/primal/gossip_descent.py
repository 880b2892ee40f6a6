"""ABG and PWG, the asynchronous baselines of Bianchi, Hachem and Iutzeler.

With a constant step they stall near the optimum, so the step γ_k shrinks, and no rate is linear.
"""

import abc
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcd._arrays import Index, Number, PerNodeVectors, Scalar, Vector, where
from jaxcd._pytree import static
from jaxcd._xla.indexing import row
from jaxcd._xla.loops import settled
from jaxcd.errors import require_flag
from jaxcd.graphs import Graph, Network
from jaxcd.graphs.network import set_ends
from jaxcd.kernels.dual import first_theta
from jaxcd.problems import Consensus, Problem
from jaxcd.problems.problem import known
from jaxcd.protocol import Info, Reach, Rule, Schedule, ScheduleLike, StepSize, Turn, named
from jaxcd.protocol.incompatibilities import no_proximal, nonsmooth
from jaxcd.protocol.links import no_link, random_link, samples_around
from jaxcd.rules.gradient_method import PrimalRule


class DescentState(NamedTuple):
    """`sizes` holds each node's step before the schedule shrinks it."""

    theta: PerNodeVectors
    sizes: Float[Array, " n"]


class GossipDescent(PrimalRule):
    """What ABG and PWG share: each node's step, corrected for how often the node is active.

    Without the correction, a node that takes q_i times as many gradients weighs q_i times as much.
    """

    heeds_loss = True
    corrected: bool = static(default=True)

    def objection(self, problem: Problem, graph: Network) -> str | None:
        return nonsmooth(problem) or no_proximal(problem, *self.required_constants)

    @abc.abstractmethod
    def activity(self, graph: Graph) -> Array:
        """Returns each node's q_i."""

    def start_reads(self, problem: Consensus) -> list[str]:
        return ["first_theta"]

    def init(self, problem: Consensus, graph: Graph) -> DescentState:
        factors = jnp.ones(graph.n, problem.dtype)
        if self.corrected:
            activity = jnp.asarray(self.activity(graph), problem.dtype)
            factors = activity.mean() / activity
        step = self.step_size.initial(lambda: 1 / jnp.max(known(problem, "smoothness") * factors))
        return DescentState(first_theta(problem, graph), (factors * step).astype(problem.dtype))


def _descend(
    problem: Consensus, state: DescentState, node: Index, x: Vector, decay: Scalar
) -> Vector:
    return x - decay * row(state.sizes, node) * problem.local(node).gradient(x)


class Abg(GossipDescent):
    def activity(self, graph: Graph) -> Array:
        return graph.degrees

    def step(
        self, problem: Consensus, graph: Graph, state: DescentState, turn: Turn
    ) -> tuple[DescentState, Info]:
        node, degree = turn.actor, graph.degree(turn.actor)
        sent, decay = row(state.theta, node), self.step_size.decay(turn.iteration, problem.dtype)
        sent, decay = settled((sent, decay))

        def receive(slot: Index, theta: PerNodeVectors) -> tuple[Index, Vector, None]:
            partner = graph.link(node, slot).partner
            mean = (sent + row(theta, partner)) / 2
            return partner, _descend(problem, state, partner, mean, decay), None

        theta, _ = graph.slot_range(node).write(receive, state.theta, None, when=turn.delivered)
        samples = samples_around(problem, graph, node, own=False)
        info = Info(no_link(node), degree, degree, Reach.NEIGHBOURHOOD, samples=samples)
        return state._replace(theta=theta), info


class Pwg(GossipDescent):
    def activity(self, graph: Graph) -> Array:
        ends = jnp.asarray(graph.edges)
        chances = graph.edge_mask[:, None] / jnp.asarray(graph.degrees, float)[ends[:, ::-1]]
        return jnp.ones(graph.n).at[ends].add(chances)

    def step(
        self, problem: Consensus, graph: Graph, state: DescentState, turn: Turn
    ) -> tuple[DescentState, Info]:
        link = random_link(graph, turn.actor, turn)
        decay = self.step_size.decay(turn.iteration, problem.dtype)
        ends = [_descend(problem, state, end, row(state.theta, end), decay) for end in link[:2]]
        mean = (ends[0] + ends[1]) / 2
        rows = settled([where(turn.delivered, mean, row(state.theta, end)) for end in link[:2]])
        theta = set_ends(state.theta, link, *rows)
        return state._replace(theta=theta), Info(link, vectors=2, gradients=2)


@named
def abg(
    scale: Number = 1.0,
    *,
    step: Number | None = None,
    schedule: ScheduleLike = 0.75,
    corrected: bool = True,
) -> Rule:
    """Asynchronous broadcast gradient. A node i wakes and sends θ_i, and each neighbour j sets

        u = (θ_i + θ_j)/2,    θ_j ← u - γ_k ∇f_j(u).

    As published it minimises Σ d_i f_i. `corrected` multiplies node i's step by mean(d)/d_i, which
    removes that bias and changes nothing on a regular graph. The other arguments are `dgd`'s.
    """
    require_flag("corrected", corrected)
    return Abg(StepSize.of(scale, step, Schedule.of(schedule)), corrected)


@named
def pwg(
    scale: Number = 1.0,
    *,
    step: Number | None = None,
    schedule: ScheduleLike = 0.75,
    corrected: bool = True,
) -> Rule:
    """Pairwise gossip gradient. A node i wakes and draws a neighbour j, and

        θ_i = θ_j ← the mean over l = i, j of θ_l - γ_k ∇f_l(θ_l).

    As published it minimises Σ q_i f_i, with q_i = 1 + Σ 1/d_j over i's neighbours. `corrected`
    multiplies node i's step by mean(q)/q_i, as for `abg`. The other arguments are `dgd`'s.
    """
    require_flag("corrected", corrected)
    return Pwg(StepSize.of(scale, step, Schedule.of(schedule)), corrected)
