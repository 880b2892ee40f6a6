"""OPAPC: acceleration in both the gradients and the gossip, with no local argmin."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxcd._arrays import Number, PerNodeVectors
from jaxcd.graphs import Network
from jaxcd.problems import Consensus, Problem
from jaxcd.protocol import Net, Rule, incompatibilities, named
from jaxcd.protocol.arguments import checked_float
from jaxcd.protocol.knobs import convexity_knob, knob
from jaxcd.protocol.rounds import Rounds
from jaxcd.rules.accelerated.chebyshev import ChebyshevGossip


class OpapcState(NamedTuple):
    theta: PerNodeVectors
    ahead: PerNodeVectors
    dual: PerNodeVectors


class Opapc(Rounds):
    scale: Number = knob(1.0, 0.1, 4000)
    convexity: Number = convexity_knob()

    def objection(self, problem: Problem, graph: Network) -> str | None:
        singular = incompatibilities.singular(problem) if isinstance(problem, Consensus) else None
        return super().objection(problem, graph) or singular

    def start(self, net: Net) -> OpapcState:
        return OpapcState(net.first_theta, net.first_theta, jnp.zeros_like(net.first_theta))

    def round(self, net: Net, state: OpapcState) -> OpapcState:
        lowest, highest = 1 - net.spectrum.mixing_second, 1 - net.spectrum.mixing_lowest
        polynomial, q = ChebyshevGossip.between(lowest, highest)
        smoothness, mu = net.smoothness / self.scale, net.strong_convexity
        tau = jnp.minimum(1, (1 + q) / (2 - 2 * q) * jnp.sqrt(self.convexity * mu / smoothness))
        step = 1 / (4 * tau * smoothness)

        theta, ahead, dual = state
        between = tau * theta + (1 - tau) * ahead
        half = theta - step * (net.gradients(between) - mu * between + dual)
        spread = polynomial.apply(net.disagreement, half / (1 + step * mu))
        push = (1 + q**2) / (1 + q) ** 2 * spread
        new = (half - push) / (1 + step * mu)
        return OpapcState(new, between + 2 * tau / (2 - tau) * (new - theta), dual + push / step)


@named
def opapc(scale: Number = 1.0, *, convexity: Number = 1.0) -> Rule:
    """The optimal accelerated PAPC (Kovalev, Salim and Richtárik). With P the Chebyshev polynomial
    of I - W, of depth T = ⌊√χ⌋ for its condition number χ, and q = ((√χ - 1)/(√χ + 1))^T,

        z = τθ + (1 - τ)a,    b = θ - η(∇f(z) - μz),    y ← y + σ P((b - ηy)/(1 + ημ)),
        θ' = (b - ηy)/(1 + ημ),    a ← z + 2τ/(2 - τ) (θ' - θ),

    where τ = min(1, (1 + q)/(2√κ (1 - q))), η = 1/(4τM) and σ = (1 + q²)/(η(1 + q)²).

    Args:
        scale: M is taken to be this many times smaller.
        convexity: A factor on the μ within τ, whose bound is often loose.
    """
    scale = checked_float("scale", scale, above=0)
    return Opapc(scale, checked_float("convexity", convexity, above=0))
