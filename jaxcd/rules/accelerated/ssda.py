"""SSDA and MSDA: Nesterov's method on the dual, with every node in every round.

Scaman, Bach, Bubeck, Lee and Massoulié, "Optimal Algorithms for Smooth and Strongly Convex
Distributed Optimization in Networks".
"""

import math
from typing import NamedTuple, Self

from jaxtyping import ArrayLike

from jaxcd._arrays import Number, PerNodeVectors, Scalar, namespace
from jaxcd._pytree import static
from jaxcd.errors import require_count
from jaxcd.graphs import Graph, Network, spectrum
from jaxcd.problems import Consensus, Problem
from jaxcd.protocol import Net, Rule, incompatibilities, named
from jaxcd.protocol.arguments import checked_float
from jaxcd.protocol.knobs import convexity_knob
from jaxcd.protocol.rounds import Rounds
from jaxcd.rules.accelerated.chebyshev import ChebyshevGossip
from jaxcd.rules.accelerated.momentum import warn_of_uneven_smoothness


class MsdaParameters(NamedTuple):
    polynomial: ChebyshevGossip
    step: Scalar
    rate: Scalar


class MsdaState(NamedTuple):
    """The dual iterate Y, and its extrapolation X."""

    y: PerNodeVectors
    x: PerNodeVectors


class Msda(Rounds):
    dual = True
    rounds: ArrayLike | None
    convexity: Number = convexity_knob()
    parameters: MsdaParameters | None = None
    once: bool = static(default=False, repr=False)

    def objection(self, problem: Problem, graph: Network) -> str | None:
        return incompatibilities.no_dual(problem, "strong_convexity", "smoothness")

    def network_use(self, problem: Problem) -> tuple[list[str], list[str]]:
        """Returns the features of `net.laplacian`, as the rule is traceable only once prepared."""
        return ["changes", "noise", "directions"], []

    def prepare(self, problem: Consensus, graph: Graph) -> Self:
        if self.parameters is not None:
            return self
        warn_of_uneven_smoothness(problem, "ssda or msda")
        xp = namespace(self, problem, graph)
        polynomial, q = ChebyshevGossip.between(*spectrum.eigenvalue_range(graph), self.rounds)
        mu = xp.asarray(problem.strong_convexity, float).min()
        kappa = xp.asarray(problem.smoothness, float).max() / mu
        step, rate = mu * (1 + q**2) / (1 + q) ** 2, (1 - q) / ((1 + q) * xp.sqrt(kappa))
        rate = xp.minimum(1, rate * xp.sqrt(self.convexity))
        ready = self.replace(parameters=MsdaParameters(polynomial, step, rate))
        return Rounds.prepare(ready, problem, graph)

    def start(self, net: Net) -> MsdaState:
        return MsdaState(net.first_y, net.first_y)

    def round(self, net: Net, state: MsdaState) -> MsdaState:
        assert self.parameters is not None
        (y, x), (polynomial, step, rate) = state, self.parameters
        new_y = x - step * polynomial.apply(net.laplacian, net.argmins(x), once=self.once)
        return MsdaState(new_y, new_y + (1 - rate) / (1 + rate) * (new_y - y))

    def estimate(self, net: Net, state: MsdaState) -> PerNodeVectors:
        return net.argmins(state.y)

    def guaranteed_rate(self, problem: Consensus, graph: Graph) -> float:
        parameters = self.prepare(problem, graph).parameters
        assert parameters is not None
        return float(parameters.rate) if self.convexity <= 1 else math.nan


@named
def ssda(*, convexity: Number = 1.0) -> Rule:
    """Single-Step Dual Accelerated (Scaman et al.). With W the Laplacian and G_i = ∇f_i*(X_i):

        Y' = X - μ W G / λ_max(W),    X' = Y' + (1 - ρ)/(1 + ρ) · (Y' - Y),    ρ = √(γ/κ)

    Here γ = λ_2(W)/λ_max(W) and κ = M/μ. The estimate is ∇f_i*(Y_i). An iteration takes a gradient
    at each node, and sends a vector each way along each edge.

    Args:
        convexity: A factor on the dual's strong convexity, and so on ρ². Above 1 no rate is
            guaranteed.
    """
    return msda(1, convexity=convexity)


@named
def msda(rounds: int | None = None, *, convexity: Number = 1.0) -> Rule:
    """Multi-Step Dual Accelerated (Scaman et al.): `ssda` with a Chebyshev polynomial of W for W.

    An iteration takes a gradient at each node, and then K rounds of gossip.

    Args:
        rounds: K. By default ⌊1/√γ⌋, which frees the number of gradients from the graph.
        convexity: As for `ssda`.

    >>> from jaxcd import graphs, problems
    >>> averaging, ring = problems.averaging([0.0] * 100), graphs.ring(100)
    >>> [round(rule.guaranteed_rate(averaging, ring), 3) for rule in (ssda(), msda())]
    [0.031, 0.75]
    """
    if rounds is not None:
        require_count("rounds", rounds, most=10**6)
    convexity = checked_float("convexity", convexity, above=0)
    return Msda(rounds, convexity, once=isinstance(rounds, int) and rounds == 1)
