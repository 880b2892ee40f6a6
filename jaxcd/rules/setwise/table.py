"""The setwise rules: a table of selections and steps."""

from typing import Literal

from jaxcd import kernels
from jaxcd._arrays import Number
from jaxcd.errors import ArgumentError, require_choice, require_flag
from jaxcd.protocol import Rule, named
from jaxcd.protocol.arguments import checked_float
from jaxcd.rules.setwise import steps
from jaxcd.rules.setwise.descent import Setwise
from jaxcd.rules.setwise.selections import NAMED, CachedSelection, Choose, Selection

FixedStepLike = Number | Literal["max_edge", "global"]
SearchStart = Number | Literal["warm"]
_RELAXED = {
    "max_edge": steps.FixedStep,
    "global": steps.GlobalStep,
    "edge": steps.EdgeStep,
    "newton": steps.NewtonStep,
}


@named
def su(step: FixedStepLike = "max_edge", *, relaxation: Number = 1.0) -> Rule:
    """SU-CD: a uniformly drawn edge and a fixed step. Sends 2 vectors.

    Args:
        step: A number, "max_edge" for the experiments' 1 / max L_ℓ, or "global" for the
            theorems' 1/L.
        relaxation: A factor between 0 and 2 on the step.
    """
    return Setwise(NAMED["uniform"], _fixed(step, relaxation))


@named
def sgs(step: FixedStepLike = "max_edge", *, relaxation: Number = 1.0) -> Rule:
    """SGS-CD: the edge with the largest |g|, and a fixed step as in `su`. Sends N_i + 1 vectors.

    >>> import jax, jaxcd
    >>> problem = jaxcd.problems.averaging([0.0, 1.0, 8.0])
    >>> star = jaxcd.graphs.star(3)
    >>> result = jaxcd.solve(sgs(), problem, star, jax.random.key(0), steps=1, activations=[0])
    >>> result.theta.tolist()
    [[4.0], [1.0], [4.0]]
    """
    return Setwise(NAMED["greedy"], _fixed(step, relaxation))


@named
def sl(*, relaxation: Number = 1.0) -> Rule:
    """SL-CD: an edge drawn in proportion to L_ℓ, and the step 1/L_ℓ. Sends 2 vectors."""
    return pairing("lipschitz", "edge", relaxation=relaxation)


@named
def sgsl(*, relaxation: Number = 1.0) -> Rule:
    """SGSL-CD: the edge with the largest |g|²/L_ℓ, and the step 1/L_ℓ. Sends N_i + 1 vectors."""
    return pairing("greedy_lipschitz", "edge", relaxation=relaxation)


@named
def sel(start: SearchStart = "warm", *, estimate: Number = 1e-2) -> Rule:
    """SeL-CD: `sl` on estimates of L_ℓ, with a searched step. Each trial sends 2 more vectors.

    Args:
        start: The number that every search starts from (the authors use 1e-3), or "warm" for half
            the edge's estimate, which needs fewer trials and suits a problem of any scale.
        estimate: Every edge's first estimate. Far below L_ℓ, it makes untried edges seldom drawn.
    """
    return Setwise(NAMED["lipschitz"], _searched(start, estimate))


@named
def sgsel(start: SearchStart = "warm", *, estimate: Number = 1e-2) -> Rule:
    """SGSeL-CD: `sgsl` on estimates of L_ℓ, with a step searched as in `sel`."""
    return Setwise(NAMED["greedy_lipschitz"], _searched(start, estimate))


@named
def sgsc(explore: Number = 0.1, *, relaxation: Number = 1.0) -> Rule:
    """Cached greedy, not from the papers: `sgsl` on remembered values. Sends 2 vectors.

    Neighbours swap their θ once at the start. After an exchange, each end stores the θ that it
    received less its own change, since the other end moved the opposite way.

    Args:
        explore: The probability of a uniform choice, which keeps the rate linear.
        relaxation: A factor between 0 and 2 on the step.
    """
    return Setwise(_cached(explore), steps.EdgeStep(_factor(relaxation)))


@named
def sgsq(*, relaxation: Number = 1.0) -> Rule:
    """Greedy block Newton, not from the papers: the largest gᵀ W_ℓ g, and the step W_ℓ g.

    W_ℓ = (H_i⁻¹ + H_j⁻¹)⁻¹, and a matrix counts as d vectors. Quadratics send their H⁻¹ once.
    Other problems send the current one with each θ, and halve the step until F falls.
    """
    return pairing("greedy_newton", "newton", relaxation=relaxation)


@named
def pairing(
    selection: str | Choose = "uniform",
    step: str | Number = "edge",
    *,
    relaxation: Number = 1.0,
    polls: bool | None = None,
) -> Rule:
    """A setwise rule from any selection and any step.

    Args:
        selection: "uniform", "lipschitz", "greedy", "greedy_lipschitz", "greedy_newton" or
            "cached", or your own function from `kernels.Candidates` and a uniform draw to a link.
        step: A number, "max_edge", "global", "edge" for 1/L_ℓ, "search" or "newton".
        relaxation: A factor between 0 and 2 on any step but "search".
        polls: Whether your function looks at the neighbours' θ, which they must then send. By
            default it is taken to.
    """
    if callable(selection):
        require_flag("polls", polls is None or polls)
        baseline = next((x.baseline for x in NAMED.values() if x.choose is selection), None)
        chooser = Selection(selection, polls is not False, uses_constants=None, baseline=baseline)
    else:
        require_choice("selection", selection, [*NAMED, "cached"])
        if polls is not None:
            raise ArgumentError("polls", polls, "applies only to your own selection; leave it out")
        chooser = _cached(0.1) if selection == "cached" else NAMED[selection]
    if not isinstance(step, str):
        return Setwise(chooser, _fixed(step, relaxation))
    require_choice("step", step, [*_RELAXED, "search"])
    if step != "search":
        return Setwise(chooser, _RELAXED[step](_factor(relaxation)))
    if relaxation != 1:
        raise ArgumentError("relaxation", relaxation, "a searched step has none; leave it out")
    return Setwise(chooser, steps.SearchedStep())


def _cached(explore: Number) -> Selection:
    explore = checked_float("explore", explore, least=0, most=1)
    choose = kernels.select_greedy_lipschitz
    return CachedSelection(choose, uses_constants=True, baseline="explored", explore=explore)


def _fixed(step: FixedStepLike, relaxation: Number) -> steps.Step:
    if not isinstance(step, str):
        return steps.FixedStep(_factor(relaxation), checked_float("step", step, above=0))
    if step not in ("max_edge", "global"):
        raise ArgumentError("step", step, "must be a positive number, max_edge or global")
    return _RELAXED[step](_factor(relaxation))


def _searched(start: SearchStart, estimate: Number) -> steps.Step:
    estimate = checked_float("estimate", estimate, above=0)
    if not isinstance(start, str):
        return steps.SearchedStep(checked_float("start", start, above=0), estimate)
    if start != "warm":
        raise ArgumentError("start", start, "must be a positive number or warm")
    return steps.SearchedStep(estimate=estimate)


def _factor(relaxation: Number) -> Number:
    return checked_float("relaxation", relaxation, above=0, below=2)
