"""Setwise coordinate descent on the dual: a selection times a step.

Costantini, Liakopoulos, Mertikopoulos and Spyropoulos, "Set-wise Coordinate Descent for Dual
Asynchronous Decentralized Optimization". A node i wakes, picks an edge (i, j), and with
g = θ_i - θ_j and a step η sets

    y_i ← y_i - ηg,    y_j ← y_j + ηg,    θ_k ← ∇f_k*(y_k) for k = i, j.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple, Self

from jaxtyping import Array, ArrayLike, Float

from jaxcd import kernels
from jaxcd._arrays import Scalar, Vector
from jaxcd._pytree import static
from jaxcd.errors import ArgumentError, require_number
from jaxcd.graphs import Graph, Link
from jaxcd.problems import Problem
from jaxcd.rules.rule import Info, Rule, Turn
from jaxcd.rules.steps import EdgeStep, FixedStep, GlobalStep, SearchedStep, SetwiseState, Step

StepSize = ArrayLike | Literal["max_edge", "global"]
SearchStart = ArrayLike | Literal["warm"]


class Selection(NamedTuple):
    """A selection kernel, and whether every neighbour must send its θ for it."""

    choose: Callable[[kernels.Candidates, Scalar], Link]
    polls: bool


UNIFORM = Selection(kernels.select_uniform, polls=False)
LIPSCHITZ = Selection(kernels.select_lipschitz, polls=False)
GREEDY = Selection(kernels.select_greedy, polls=True)
GREEDY_LIPSCHITZ = Selection(kernels.select_greedy_lipschitz, polls=True)


class Setwise(Rule):
    selection: Selection = static()
    stepper: Step

    def prepare(self, problem: Problem, graph: Graph) -> Self:
        problem.require_strong_convexity()
        return self.replace(stepper=self.stepper.prepare(problem, graph))

    def init(self, problem: Problem, graph: Graph, dual_init: Array) -> SetwiseState:
        return self.stepper.init(problem, graph, kernels.dual_point(problem, graph, dual_init))

    def step(
        self, problem: Problem, graph: Graph, state: SetwiseState, turn: Turn
    ) -> tuple[SetwiseState, Info]:
        candidates = kernels.Candidates(graph, turn.node, state.point, state.constants)
        link = self.selection.choose(candidates, turn.draw)
        state, searched = self.stepper.take(problem, state, link)
        received = candidates.count if self.selection.polls else 1
        return state, Info(link, vectors=received + 1 + searched)

    def theta(self, problem: Problem, state: SetwiseState) -> Float[Array, "n d"]:
        return state.point.theta

    def gap(self, problem: Problem, state: SetwiseState, optimum: Vector) -> Scalar:
        return state.point.gap(problem, optimum)


def su(step: StepSize = "max_edge") -> Rule:
    """SU-CD: a uniformly drawn edge and a fixed step. Sends 2 vectors.

    Args:
        step: A number, "max_edge" for the experiments' 1 / max L_ℓ, or "global" for the
            theorems' 1/L.
    """
    return Setwise(UNIFORM, _fixed(step))


def sgs(step: StepSize = "max_edge") -> Rule:
    """SGS-CD: the edge with the largest |g|, and a fixed step as in `su`. Sends N_i + 1 vectors.

    >>> import jax, jaxcd
    >>> problem = jaxcd.problems.averaging([0.0, 1.0, 8.0])
    >>> star = jaxcd.graphs.star(3)
    >>> result = jaxcd.solve(sgs(), problem, star, jax.random.key(0), steps=1, activations=[0])
    >>> result.theta.tolist()
    [[4.0], [1.0], [4.0]]
    """
    return Setwise(GREEDY, _fixed(step))


def sl() -> Rule:
    """SL-CD: an edge drawn in proportion to L_ℓ, and the step 1/L_ℓ. Sends 2 vectors."""
    return Setwise(LIPSCHITZ, EdgeStep())


def sgsl() -> Rule:
    """SGSL-CD: the edge with the largest |g|²/L_ℓ, and the step 1/L_ℓ. Sends N_i + 1 vectors."""
    return Setwise(GREEDY_LIPSCHITZ, EdgeStep())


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


def _fixed(step: StepSize) -> Step:
    if not isinstance(step, str):
        require_number("step", step, above=0)
        return FixedStep(step * 1.0)
    if step not in ("max_edge", "global"):
        raise ArgumentError("step", step, "must be a positive number, max_edge or global")
    return GlobalStep() if step == "global" else FixedStep()


def _searched(start: SearchStart) -> Step:
    if not isinstance(start, str):
        require_number("start", start, above=0)
        return SearchedStep(start * 1.0)
    if start != "warm":
        raise ArgumentError("start", start, "must be a positive number or warm")
    return SearchedStep()
