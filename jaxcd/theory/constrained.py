"""The bounds of Reddi et al. on the expected gap of `rules.pairwise` after k steps.

All depend on the radius of the initial level set, which is known if f is strongly convex. The μ_i
that the caller gives must make f(x) - Σ μ_i |x_i|²/2 convex. These functions run on the host.
"""

from typing import Literal, cast

import numpy as np
from jaxtyping import ArrayLike

from jaxcd import limits
from jaxcd.errors import ArgumentError, InputError, require_choice, require_count, require_number
from jaxcd.graphs import Graph, Network
from jaxcd.kernels.pairs import relative_probabilities
from jaxcd.problems import Problem
from jaxcd.problems.constraints.blocks import BlockProblem, SeparableBlocks
from jaxcd.problems.constraints.coupling import DenseCoupling, DiagonalCoupling
from jaxcd.problems.constraints.lasso import GeneralizedLasso
from jaxcd.problems.problem import HINT, UNCERTIFIED
from jaxcd.problems.validation import as_constants
from jaxcd.solvers.penalty import ElasticBox

_MAX_VARIABLES = 4000  # of a dense eigenproblem
_VALUES_AT_ONCE = 2**22


def pairwise_radius(
    problem: Problem,
    graph: Network,
    strong_convexity: ArrayLike,
    *,
    curvature: Literal["sum", "max"] = "sum",
    probabilities: ArrayLike | None = None,
) -> float:
    """Returns a bound on R(x⁰) of equation 6, which is exact if f is Σ μ_i |x_i - c_i|²/2.

    R² = 2 Δ₀ / σ, where σ is the least positive eigenvalue of K in the metric of the μ_i. K is the
    mean over edges of the projection on the pair's feasible moves, over L_ij. With A_i = I that is
    the paper's Laplacian. `curvature` and `probabilities` must be the rule's, whose selection must
    be "uniform".

    >>> from jaxcd import graphs, problems
    >>> cost, centres = lambda x, c: (x - c) ** 2 / 2, np.array([1.0, -1.0])
    >>> problem = problems.constrained(cost, np.zeros(2), smoothness=1, blocks=centres)
    >>> round(pairwise_radius(problem, graphs.clique(2), 1.0), 4)
    2.0
    """
    problem = _smooth_blocks(problem)
    problem.require_fit(graph)
    convexity = _convexity(problem, strong_convexity)
    families = _independent_constraints(problem)
    edges, shares = _edges(graph, probabilities)
    separable = isinstance(problem, SeparableBlocks)
    require_choice("curvature", curvature, ("sum", "max") if separable else ("sum",))
    ends = np.asarray(problem.smoothness, float)[edges]
    weights = shares / (ends.max(axis=1) if curvature == "max" else ends.sum(axis=1))
    sigma = min(_least_eigenvalue(each, edges, weights, convexity) for each in families)
    return float(np.sqrt(2 * _initial_gap(problem) / sigma))


def pairwise_smooth_bound(k: ArrayLike, radius: float) -> np.ndarray:
    """Returns Theorem 3's bound 2R²/k, for α = 1."""
    require_number("radius", radius, above=0)
    with np.errstate(divide="ignore"):
        return 2 * radius**2 / _iterations(k)


def pairwise_stale_step(staleness: int) -> float:
    """Returns the longest α that Theorem 4 allows at any ρ, less 0.1% as its limits are strict.

    >>> [float(f"{pairwise_stale_step(tau):.2g}") for tau in (0, 1, 10)]
    [0.18, 0.04, 0.0015]
    """
    return 0.999 * float(_stale_conditions(staleness)[0].max())


def pairwise_stale_bound(
    k: ArrayLike, radius: float, staleness: int, step: float | None = None
) -> np.ndarray:
    """Returns Theorem 4's bound R²/(μk) at the best ρ. The default step is `pairwise_stale_step`.

    Its proof has one L: each L_ij must bound how the pair's gradient changes with all of x. That
    holds for a separable f with equal L_i.
    """
    longest = pairwise_stale_step(staleness)
    step = longest if step is None else step
    require_number("step", step, above=0)
    allowed, delay_factor = _stale_conditions(staleness)
    if step >= allowed.max():
        why = f"is too long for Theorem 4 at this staleness; use pairwise_stale_step, {longest:.4g}"
        raise ArgumentError("step", step, why)
    mu = step**2 / 2 * (1 / step - delay_factor[step < allowed].min() / 2)
    return pairwise_smooth_bound(k, radius) / (2 * mu)


def pairwise_stochastic_step(problem: Problem, gradient_bound: float) -> float:
    """Returns Theorem 5's α₀ = √(Δ₀ L) / M. M bounds each sample's gradient at every iterate."""
    require_number("gradient_bound", gradient_bound, above=0)
    problem = _smooth_blocks(problem)
    return float(np.sqrt(_initial_gap(problem) * _least_smoothness(problem)) / gradient_bound)


def pairwise_stochastic_bound(
    k: ArrayLike, radius: float, problem: Problem, gradient_bound: float, step: float | None = None
) -> np.ndarray:
    """Returns Theorem 5's bound on the best iterate so far, with the constants of its proof:

        R √((Δ₀ + 4M² Σ α_i² / L) / Σ α_i),   where α_i = α₀/√(i + 1) for i < k.

    `step` is α₀, by default `pairwise_stochastic_step`.
    """
    from scipy import special

    require_number("radius", radius, above=0)
    require_number("gradient_bound", gradient_bound, above=0)
    problem, k = _smooth_blocks(problem), _iterations(k)
    step = pairwise_stochastic_step(problem, gradient_bound) if step is None else step
    require_number("step", step, above=0)
    squares = step**2 * (special.digamma(k + 1) + np.euler_gamma)
    total = 2 * step * (np.sqrt(k + 1) - 1)  # the integral, which is below the sum
    noise = 4 * gradient_bound**2 * squares / _least_smoothness(problem)
    with np.errstate(divide="ignore"):
        return radius * np.sqrt((_initial_gap(problem) + noise) / total)


def pairwise_composite_bound(
    k: ArrayLike, problem: Problem, strong_convexity: ArrayLike
) -> np.ndarray:
    """Returns Theorem 6's bound b²LR² / (2k + b²LR²/Δ₀).

    It holds for α = 1 and uniform pairs on a clique of b nodes, and h must be separable entry by
    entry. L is the largest L_i + L_j. R² = 2 Δ₀ / min μ_i is Euclidean, as in the theorem's proof:
    its statement points to equation 6, which holds L already.
    """
    problem = _blocks(problem)
    if isinstance(problem.coupling, DenseCoupling) and problem.coupling.basis.shape[1] > 1:
        raise InputError("Theorem 6 needs one constraint or diagonal A_i: use Theorem 3's bound")
    if problem.is_composite and problem.dim > 1 and not isinstance(problem.penalty, ElasticBox):
        raise InputError("Theorem 6 needs an h that is separable entry by entry: use elastic_net")
    smoothness = np.sort(np.asarray(problem.smoothness, float))
    condition = smoothness[-2:].sum() / _convexity(problem, strong_convexity).min()
    return _initial_gap(problem) / (1 + _iterations(k) / (len(smoothness) ** 2 * condition))


def _stale_conditions(staleness: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns Theorem 4's limit on α, and 1 + τ + τρ^τ, on a fine grid of ρ > 1."""
    require_count("staleness", staleness, least=0)
    tau = staleness
    rho = np.exp(np.geomspace(1e-6, 30, 20_000) / (tau + 1))
    delay_factor = 1 + tau + tau * rho**tau
    stability_limit = (rho - 1) / (np.sqrt(2) * (tau + 2) * (rho ** (tau + 1) + rho))
    return np.minimum(2 / delay_factor, stability_limit), delay_factor


def _independent_constraints(problem: BlockProblem) -> list[np.ndarray]:
    """Returns the A_i as arrays of shape (n, m, d), one for each independent subproblem.

    Diagonal A_i decouple the coordinates, so each distinct column of their weights is listed once.
    """
    if isinstance(coupling := problem.coupling, DenseCoupling):
        families = [np.asarray(coupling.basis, float)]
    else:
        columns = np.unique(np.asarray(cast(DiagonalCoupling, coupling).weights, float), axis=1).T
        families = list(columns[..., None, None])
    n, _, dim = families[0].shape
    what = "coupled variables for the radius, a dense eigenproblem"
    limits.require_within(n * dim, _MAX_VARIABLES, what, "use fewer or smaller blocks")
    return families


def _edges(graph: Network, probabilities: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    """Returns the graph's edges, and the probability of drawing each."""
    if isinstance(graph, Graph):
        edges = np.asarray(graph.edges)[: graph.real_edges]
    else:
        edges = np.column_stack(np.triu_indices(graph.n, 1))
    shares = np.ones(len(edges)) if probabilities is None else relative_probabilities(probabilities)
    if len(shares) != len(edges):
        raise ArgumentError("probabilities", "[...]", f"give one for each of {len(edges)} edges")
    return edges, np.asarray(shares / shares.sum(), float)


def _least_eigenvalue(
    A: np.ndarray, edges: np.ndarray, weights: np.ndarray, convexity: np.ndarray
) -> float:
    """Returns the σ of `pairwise_radius` for one array of constraints."""
    n, constraints, dim = A.shape
    K = np.zeros((n * dim, n * dim))
    size = max(1, _VALUES_AT_ONCE // (2 * dim) ** 2)
    for part in (slice(first, first + size) for first in range(0, len(edges), size)):
        pairs = np.concatenate(A[edges[part].T], axis=2)
        normals = np.linalg.qr(pairs.swapaxes(1, 2))[0]
        projections = np.eye(2 * dim) - normals @ normals.swapaxes(1, 2)
        indices = (edges[part, :, None] * dim + np.arange(dim)).reshape(len(pairs), -1)
        terms = weights[part, None, None] * projections
        np.add.at(K, (indices[:, :, None], indices[:, None]), terms)
    roots = np.repeat(np.sqrt(convexity), dim)
    values = np.linalg.eigvalsh(roots[:, None] * K * roots)
    if values[constraints] <= 1e-12 * values[-1]:
        raise InputError("the radius is lost in rounding: scale the blocks more evenly")
    return float(values[constraints])  # each constraint gives one zero


def _blocks(problem: Problem) -> BlockProblem:
    if not isinstance(problem, BlockProblem) or isinstance(problem, GeneralizedLasso):
        raise InputError("these bounds need a strongly convex f from problems.constrained: use one")
    return problem


def _smooth_blocks(problem: Problem) -> BlockProblem:
    if (problem := _blocks(problem)).is_composite:
        raise InputError("Theorems 3 to 5 allow no penalty: use pairwise_composite_bound")
    return problem


def _convexity(problem: BlockProblem, strong_convexity: ArrayLike) -> np.ndarray:
    smoothness = np.asarray(problem.smoothness, float)
    values = as_constants("strong_convexity", strong_convexity, len(smoothness), float)
    if values is None or not np.all((values > 0) & (values <= smoothness * (1 + 1e-6))):
        shown = "[...]" if np.ndim(strong_convexity) else strong_convexity
        raise ArgumentError("strong_convexity", shown, "must be above 0, and at most each L_i")
    return np.asarray(values, float)


def _least_smoothness(problem: BlockProblem) -> float:
    """Returns a lower bound on every L_i + L_j."""
    return float(np.sort(np.asarray(problem.smoothness))[:2].sum())


def _initial_gap(problem: BlockProblem) -> float:
    """Returns Δ₀, the objective at the start less its minimum."""
    solution = problem.solution()
    if not solution.certified:
        raise InputError(f"{UNCERTIFIED}, so no bound can be trusted: {HINT}")
    return max(0.0, float(problem.value(problem.start) - solution.minimum))


def _iterations(k: ArrayLike) -> np.ndarray:
    counts = np.asarray(k)
    if counts.dtype.kind not in "iuf" or not np.all(counts >= 0):
        raise ArgumentError("k", "[...]" if counts.ndim else k, "must count steps, from 0 up")
    return counts.astype(float)
