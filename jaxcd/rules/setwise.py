"""Setwise coordinate descent on the dual: a selection times a step.

Costantini, Liakopoulos, Mertikopoulos and Spyropoulos, "Set-wise Coordinate Descent for Dual
Asynchronous Decentralized Optimization". A node i wakes, picks an edge (i, j), and with
g = θ_i - θ_j and a step η sets

    y_i ← y_i - ηg,    y_j ← y_j + ηg,    θ_k ← ∇f_k*(y_k) for k = i, j.

On a parameter server the same rules move one coordinate of the primal.
"""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array

from jaxcd import kernels, theory
from jaxcd._arrays import Number, Scalar
from jaxcd._pytree import static
from jaxcd.errors import ArgumentError, require_number
from jaxcd.graphs import Link
from jaxcd.kernels.dual import first_dual_point
from jaxcd.kernels.point import ServerPoint
from jaxcd.problems.server import Server
from jaxcd.rules import objections
from jaxcd.rules.rule import Info, Reach, Rule, Turn
from jaxcd.rules.steps import EdgeStep, FixedStep, GlobalStep, SearchedStep, SetwiseState, Step

StepSize = Number | Literal["max_edge", "global"]
SearchStart = Number | Literal["warm"]


class Selection(NamedTuple):
    """A selection kernel, and whether every neighbour must send its θ for it."""

    choose: Callable[[kernels.Candidates, Scalar], Link]
    polls: bool


UNIFORM = Selection(kernels.select_uniform, polls=False)
LIPSCHITZ = Selection(kernels.select_lipschitz, polls=False)
GREEDY = Selection(kernels.select_greedy, polls=True)
GREEDY_LIPSCHITZ = Selection(kernels.select_greedy_lipschitz, polls=True)


class Setwise(Rule):
    dual = heeds_loss = True
    selection: Selection = static()
    stepper: Step

    def objection(self, problem: Any, graph: Any) -> str | None:
        needed = self.stepper.needs_constants
        if not isinstance(problem, Server):
            return objections.no_dual(problem, *["strong_convexity"] * needed)
        if isinstance(self.stepper, GlobalStep):
            return "has no global step on a parameter server: use step=max_edge"
        return objections.unknown(problem, *["smoothness"] * needed)

    def prepare(self, problem: Any, graph: Any) -> Self:
        return self.replace(stepper=self.stepper.prepare(problem, graph))

    def init(self, problem: Any, graph: Any) -> SetwiseState:
        if isinstance(problem, Server):
            x = jnp.asarray(problem.start)
            return self.stepper.init(problem, graph, ServerPoint(x, problem.gradient(x)))
        return self.stepper.init(problem, graph, first_dual_point(problem, graph))

    def step(
        self, problem: Any, graph: Any, state: SetwiseState, turn: Turn
    ) -> tuple[SetwiseState, Info]:
        candidates = kernels.Candidates(graph, turn.actor, state.point, state.constants)
        link = self.selection.choose(candidates, turn.draw)
        state, trials = self.stepper.take(problem, state, link, turn.delivered)

        received = candidates.count if self.selection.polls else 1
        info = Info(
            link,
            vectors=received + 1 + 2 * trials,
            gradients=state.point.evaluations * jnp.maximum(trials, 1),
            reach=Reach.NEIGHBOURHOOD if self.selection.polls else Reach.PAIR,
            rounds=1 + trials,
        )
        if isinstance(problem, Server):  # a worker talks to the server alone
            info = info._replace(link=link._replace(partner=link.node), reach=Reach.PAIR)
        return state, info

    def theta(self, problem: Any, state: SetwiseState) -> Array:
        return state.point.theta

    def guaranteed_rate(self, problem: Any, graph: Any) -> float:
        stepper: Any = self.prepare(problem, graph).stepper
        if objections.unknown(problem, "strong_convexity", "smoothness"):
            return math.nan
        if isinstance(stepper, FixedStep) and self.selection in (UNIFORM, GREEDY):
            size: Any = stepper.size or 1 / problem.edge_smoothness(graph).max()
            return theory.uniform_rate(problem, graph, float(stepper.relaxation * size)) or math.nan
        if isinstance(stepper, EdgeStep) and self.selection in (LIPSCHITZ, GREEDY_LIPSCHITZ):
            share = theory.descent_share(float(stepper.relaxation))
            return share * theory.lipschitz_rate(problem, graph)
        return math.nan


def su(step: StepSize = "max_edge", *, relaxation: Number = 1.0) -> Rule:
    """SU-CD: a uniformly drawn edge and a fixed step. Sends 2 vectors.

    Args:
        step: A number, "max_edge" for the experiments' 1 / max L_ℓ, or "global" for the
            theorems' 1/L.
        relaxation: A factor between 0 and 2 on the step.
    """
    return Setwise(UNIFORM, _fixed(step, relaxation))


def sgs(step: StepSize = "max_edge", *, relaxation: Number = 1.0) -> Rule:
    """SGS-CD: the edge with the largest |g|, and a fixed step as in `su`. Sends N_i + 1 vectors.

    >>> import jax, jaxcd
    >>> problem = jaxcd.problems.averaging([0.0, 1.0, 8.0])
    >>> star = jaxcd.graphs.star(3)
    >>> result = jaxcd.solve(sgs(), problem, star, jax.random.key(0), steps=1, activations=[0])
    >>> result.theta.tolist()
    [[4.0], [1.0], [4.0]]
    """
    return Setwise(GREEDY, _fixed(step, relaxation))


def sl(*, relaxation: Number = 1.0) -> Rule:
    """SL-CD: an edge drawn in proportion to L_ℓ, and the step 1/L_ℓ. Sends 2 vectors."""
    return Setwise(LIPSCHITZ, EdgeStep(_relaxation(relaxation)))


def sgsl(*, relaxation: Number = 1.0) -> Rule:
    """SGSL-CD: the edge with the largest |g|²/L_ℓ, and the step 1/L_ℓ. Sends N_i + 1 vectors."""
    return Setwise(GREEDY_LIPSCHITZ, EdgeStep(_relaxation(relaxation)))


def sel(start: SearchStart = "warm") -> Rule:
    """SeL-CD: `sl` on estimates of L_ℓ, with a searched step. Each trial sends 2 more vectors.

    Args:
        start: The number that every search starts from (the authors use 1e-3), or "warm" for half
            the edge's estimate, which needs fewer trials and suits a problem of any scale.
    """
    return Setwise(LIPSCHITZ, _searched(start))


def sgsel(start: SearchStart = "warm") -> Rule:
    """SGSeL-CD: `sgsl` on estimates of L_ℓ, with a step searched as in `sel`."""
    return Setwise(GREEDY_LIPSCHITZ, _searched(start))


def _fixed(step: StepSize, relaxation: Number) -> Step:
    if not isinstance(step, str):
        require_number("step", step, above=0)
        return FixedStep(_relaxation(relaxation), step * 1.0)
    if step not in ("max_edge", "global"):
        raise ArgumentError("step", step, "must be a positive number, max_edge or global")
    return (GlobalStep if step == "global" else FixedStep)(_relaxation(relaxation))


def _relaxation(factor: Number) -> Number:
    require_number("relaxation", factor, above=0, below=2)
    return factor * 1.0


def _searched(start: SearchStart) -> Step:
    if not isinstance(start, str):
        require_number("start", start, above=0)
        return SearchedStep(start * 1.0)
    if start != "warm":
        raise ArgumentError("start", start, "must be a positive number or warm")
    return SearchedStep()
