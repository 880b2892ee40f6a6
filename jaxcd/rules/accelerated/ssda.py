"""SSDA and MSDA: Nesterov's method on the dual, with every node in every round.

Scaman, Bach, Bubeck, Lee and Massoulié, "Optimal Algorithms for Smooth and Strongly Convex
Distributed Optimization in Networks".
"""

import math
from typing import Any, NamedTuple, Self

from jaxtyping import ArrayLike

from jaxcd._arrays import Number, Scalar, namespace
from jaxcd._pytree import static
from jaxcd.errors import require_count, require_number
from jaxcd.graphs import Graph, Network, spectrum
from jaxcd.problems import Problem
from jaxcd.problems.consensus.problem import Consensus, PerNodeVectors
from jaxcd.protocol import incompatibilities
from jaxcd.protocol.knobs import Knobs, convexity
from jaxcd.protocol.net import Net
from jaxcd.protocol.rounds import Rounds
from jaxcd.protocol.rule import Rule, named
from jaxcd.rules.accelerated.chebyshev import Polynomial
from jaxcd.rules.accelerated.stiffness import mention_stiffness


class Tuning(NamedTuple):
    polynomial: Polynomial
    step: Scalar
    rate: Scalar


class Chebyshev(Rounds):
    dual = True
    rounds: ArrayLike | None
    convexity: Number = 1.0
    tuning: Tuning | None = None
    once: bool = static(default=False, repr=False)

    def objection(self, problem: Problem, graph: Network) -> str | None:
        return incompatibilities.no_dual(problem, "strong_convexity", "smoothness")

    def network_use(self, problem: Problem) -> tuple[list[str], list[str]]:
        """Its calls cannot be traced until it is prepared. It sends by the Laplacian alone."""
        return ["changes", "noise", "directions"], []

    def prepare(self, problem: Consensus, graph: Graph) -> Self:
        if self.tuning is not None:
            return self
        mention_stiffness(problem, "ssda or msda")
        xp = namespace(self, problem, graph)
        lowest, highest = spectrum.eigenvalue_range(graph)
        root = xp.sqrt(lowest / highest)  # √γ
        rounds = xp.floor(1 / root + 1e-9) if self.rounds is None else self.rounds
        polynomial = Polynomial(
            xp.asarray(rounds).astype("int32"),
            centre=(highest + lowest) / 2,
            radius=(highest - lowest) / (highest + lowest),
        )
        q = ((1 - root) / (1 + root)) ** rounds
        mu = xp.asarray(problem.strong_convexity, float).min()
        kappa = xp.asarray(problem.smoothness, float).max() / mu
        step, rate = mu * (1 + q**2) / (1 + q) ** 2, (1 - q) / ((1 + q) * xp.sqrt(kappa))
        rate = xp.minimum(1, rate * xp.sqrt(self.convexity))
        return Rounds.prepare(self.replace(tuning=Tuning(polynomial, step, rate)), problem, graph)

    def knobs(self, problem: Problem) -> Knobs:
        return {"convexity": convexity(self.convexity)}

    def start(self, net: Net) -> Any:
        return net.first_y, net.first_y

    def round(self, net: Net, state: Any) -> Any:
        assert self.tuning is not None
        (y, x), (polynomial, step, rate) = state, self.tuning
        new_y = x - step * polynomial.apply(net.laplacian, net.argmins(x), once=self.once)
        return new_y, new_y + (1 - rate) / (1 + rate) * (new_y - y)

    def estimate(self, net: Net, state: Any) -> PerNodeVectors:
        return net.argmins(state[0])

    def guaranteed_rate(self, problem: Consensus, graph: Graph) -> float:
        tuning = self.prepare(problem, graph).tuning
        assert tuning is not None
        return float(tuning.rate) if self.convexity <= 1 else math.nan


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
    require_number("convexity", convexity, above=0)
    return Chebyshev(rounds, convexity * 1.0, once=isinstance(rounds, int) and rounds == 1)
