"""ADMM+ on a graph: in synchronous rounds (DADMM+), or at the nodes that wake (DAPD).

Bianchi, Hachem and Iutzeler, "A Coordinate Descent Primal-Dual Algorithm and Application to
Distributed Asynchronous Optimization".
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcd import limits
from jaxcd._arrays import Index, Number, PerNodeVectors, Scalar, Vector
from jaxcd._xla.indexing import row, set_row
from jaxcd._xla.loops import settled
from jaxcd.graphs import Graph, Network
from jaxcd.kernels.dual import first_theta
from jaxcd.problems import Consensus, Problem
from jaxcd.problems.problem import known
from jaxcd.protocol import Actor, Estimator, Info, Net, Reach, Rule, StepSize, Turn, named
from jaxcd.protocol.arguments import checked_float
from jaxcd.protocol.incompatibilities import no_proximal
from jaxcd.protocol.knobs import knob
from jaxcd.protocol.links import no_link
from jaxcd.rules.gradient_method import GradientRounds, PrimalRule

# The condition on the steps is strict.
_MARGIN = 0.99


class AdmmState(NamedTuple):
    """For the edge ℓ between i and j, `lam` holds λ_ij in row 2ℓ if i < j, or else in 2ℓ + 1."""

    theta: PerNodeVectors
    lam: Float[Array, "rows d"]
    tau: Scalar
    rho: Scalar


class DadmmState(NamedTuple):
    """In rounds λ_ji = -λ_ij throughout, so a node keeps only `lam` = Σ_j λ_ij."""

    theta: PerNodeVectors
    lam: PerNodeVectors
    tau: Scalar


class AdmmPlus(PrimalRule):
    ratio: Number = knob(2.0, 1.1, 4000, above=1)

    def tau(self, smoothness: Callable[[], Array], degrees: Array) -> Scalar:
        """Returns τ. By default it is just within the condition at every node."""
        room = _MARGIN * 2 * (1 - 1 / self.ratio) * degrees
        return self.step_size.initial(lambda: 1 / jnp.max(smoothness() / room))


class Dadmm(AdmmPlus, GradientRounds):
    def start(self, net: Net) -> DadmmState:
        def smoothness() -> Array:
            return net.local_smoothness if self.batch is None else self.estimator.smoothness(net)

        tau = self.tau(smoothness, net.degrees)
        theta = self.estimator.start_at(net, net.prox(net.first_theta, tau / net.degrees))
        return DadmmState(theta, jnp.zeros_like(theta), tau)

    def round(self, net: Net, state: DadmmState) -> DadmmState:
        theta, lam, tau = state
        disagreement, steps = net.laplacian(theta) / (self.ratio * tau), tau / net.degrees
        direction = lam + disagreement + self.estimator.gradients(net, theta)
        return DadmmState(net.prox(theta - steps * direction, steps), lam + disagreement / 2, tau)


class AsyncAdmm(AdmmPlus):
    """The forms in which only some nodes wake, so that every λ_ij must be kept."""

    def objection(self, problem: Problem, graph: Network) -> str | None:
        return no_proximal(problem, *self.required_constants)

    def prepare(self, problem: Consensus, graph: Graph) -> Self:
        values = 2 * graph.num_edges * problem.dim
        hint = "use a sparser graph, or rule=dadmm, which keeps one vector per node"
        limits.require_within(values, limits.STATE_VALUES, "values in the multipliers", hint)
        return self

    def start_reads(self, problem: Consensus) -> list[str]:
        return ["first_theta"]

    def init(self, problem: Consensus, graph: Graph) -> AdmmState:
        tau = self.tau(lambda: known(problem, "smoothness"), graph.degrees)
        tau = jnp.asarray(tau, problem.dtype)
        theta = problem.proxes(first_theta(problem, graph), tau / graph.degrees)
        lam = jnp.zeros((2 * graph.num_edges, problem.dim), theta.dtype)
        return AdmmState(theta, lam, tau, self.ratio * tau)


class Dapd(AsyncAdmm):
    heeds_loss = True

    def step(
        self, problem: Consensus, graph: Graph, state: AdmmState, turn: Turn
    ) -> tuple[AdmmState, Info]:
        node, degree = turn.actor, graph.degree(turn.actor)
        own = row(state.theta, node)

        def exchange(slot: Index, lam: Array) -> tuple[Index, Vector, Vector]:
            _, partner, edge = graph.link(node, slot)
            ours = 2 * edge + (node > partner)
            difference = (own - row(state.theta, partner)) / state.rho
            theirs = row(lam, ours ^ 1)
            return ours, (row(lam, ours) - theirs + difference) / 2, theirs - difference

        slots, zeros = graph.slot_range(node), jnp.zeros_like(own)
        lam, pull = slots.write(exchange, state.lam, zeros, turn.delivered)
        size = state.tau / degree
        moved = problem.prox(own + size * (pull - problem.local(node).gradient(own)), size, node)
        theta = set_row(state.theta, node, settled(moved), turn.delivered)
        info = Info(no_link(node), 2 * degree, gradients=1, reach=Reach.NEIGHBOURHOOD)
        return state._replace(theta=theta, lam=lam), info


class SubsetDapd(AsyncAdmm):
    actor = Actor.ALL
    probability: Number = 1.0

    def step(
        self, problem: Consensus, graph: Graph, state: AdmmState, turn: Turn
    ) -> tuple[AdmmState, Info]:
        awake = turn.draws(graph.n) < self.probability
        ends = jnp.sort(graph.edges, axis=1)
        ours = state.lam.reshape(-1, 2, problem.dim)
        theirs = ours[:, ::-1]
        difference = (state.theta[ends] - state.theta[ends[:, ::-1]]) / state.rho
        pull = jnp.zeros_like(state.theta).at[ends].add(theirs - difference)

        lam = jnp.where(awake[ends][..., None], (ours - theirs + difference) / 2, ours)
        sizes = state.tau / graph.degrees
        centres = state.theta + sizes[:, None] * (pull - problem.gradients(state.theta))
        theta = jnp.where(awake[:, None], problem.proxes(centres, sizes), state.theta)
        vectors, samples = 2 * jnp.sum(awake * graph.degrees), awake * problem.rows_per_gradient
        info = Info(no_link(jnp.int32(0)), vectors, awake.sum(), Reach.ALL, samples=samples.sum())
        return state._replace(theta=theta, lam=lam.reshape(state.lam.shape)), info


@named
def dapd(
    scale: Number = 1.0,
    *,
    step: Number | None = None,
    ratio: Number = 2.0,
    probability: Number | None = None,
) -> Rule:
    """DAPD (Bianchi, Hachem and Iutzeler). A node i of degree d_i wakes, and from old values sets

        λ_ij ← (λ_ij - λ_ji)/2 + (θ_i - θ_j)/(2ρ)   for each neighbour j,
        θ_i ← prox_{τg_i/d_i}(θ_i + (τ/d_i) (Σ_j [λ_ji + (θ_j - θ_i)/ρ] - ∇f_i(θ_i))).

    It takes one gradient, and sends θ_i and λ_ij to each neighbour. It needs no strong convexity,
    and converges if 1/τ - 1/ρ > M_i/(2 d_i) at every node.

    Args:
        scale: A factor on τ and ρ, such as `jaxcd.tune` finds.
        step: τ. By default, 0.99 of the largest that the condition allows.
        ratio: ρ/τ.
        probability: If given, each node wakes with this probability at every step.
    """
    step_size, ratio = StepSize.of(scale, step), checked_float("ratio", ratio, above=1)
    if probability is None:
        return Dapd(step_size, ratio)
    return SubsetDapd(step_size, ratio, checked_float("probability", probability, above=0, most=1))


@named
def dadmm(
    scale: Number = 1.0,
    *,
    step: Number | None = None,
    ratio: Number = 2.0,
    estimator: str | None = None,
) -> Rule:
    """DADMM+: `dapd` with every node awake. Then a node sends only θ_i, and keeps only Σ_j λ_ij.

    `estimator` is as for `extra`, and the other arguments are those of `dapd`.
    """
    ratio = checked_float("ratio", ratio, above=1)
    return Dadmm(StepSize.of(scale, step), Estimator.of(estimator), ratio)
