"""The constants, norms and rates of Costantini et al."""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcd._arrays import Scalar
from jaxcd.graphs import Graph
from jaxcd.graphs.network import Lists
from jaxcd.graphs.spectrum import largest_eigenvalue, second_eigenvalue
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.problem import known
from jaxcd.problems.server import Server


def smoothness(problem: Consensus, graph: Graph) -> Scalar:
    """Returns the dual's smoothness L = γ_max / min μ_i. The γ are the Laplacian's eigenvalues."""
    return largest_eigenvalue(graph) / known(problem, "strong_convexity").min()


def strong_convexity(problem: Consensus | Server, graph: Lists) -> Scalar:
    """Returns σ_A = γ_2 / max M_i, the dual's strong convexity in the directions it depends on.

    For a parameter server it is the strong convexity of F.

    >>> from jaxcd import graphs, problems
    >>> round(float(strong_convexity(problems.averaging([0.0] * 5), graphs.complete(5))), 9)
    5.0
    """
    if isinstance(problem, Server):
        return known(problem, "strong_convexity")
    return second_eigenvalue(cast(Graph, graph)) / known(problem, "smoothness").max()


def uniform_rate(problem: Consensus | Server, graph: Lists, step: float | None = None) -> float:
    """Returns Theorem 1's rate 2ησ_A / (n Nmax), for `su` and `sgs` with the step η.

    By default η = 1 / max L_ℓ. A longer step is credited with less, and one twice as long with
    nothing. For a parameter server's sets, the 2 becomes the fewest sets that hold a coordinate.
    """
    share = np.bincount(_slots(graph)[1]).min() / (graph.n * int(graph.degrees.max()))
    return float(_effective_step(problem, graph, step) * strong_convexity(problem, graph) * share)


def lipschitz_rate(problem: Consensus | Server, graph: Lists) -> float:
    """Returns Theorem 4's rate σ_A min(1/L^(i) + 1/L^(j)) / n, for `sl` and `sgsl`.

    L^(i) sums L_ℓ over node i's edges.
    """
    nodes, edges = _slots(graph)
    totals = np.bincount(nodes, np.asarray(problem.edge_smoothness(cast(Graph, graph)))[edges])
    lowest = np.bincount(edges, 1 / totals[nodes]).min()
    return float(strong_convexity(problem, graph) * lowest / graph.n)


def greedy_rate_range(
    problem: Consensus | Server, graph: Lists, step: float | None = None
) -> tuple[float, float]:
    """Returns the range of Theorem 2's rate ησ_SM / n for `sgs`, where σ_A / Nmax ≤ σ_SM ≤ 2σ_A.

    That is from half of `uniform_rate` to Nmax times it, and Corollary 3 rules out the part below
    `uniform_rate`. σ_A only bounds F's strong convexity, so a run can beat the upper end.

    >>> from jaxcd import graphs, problems
    >>> np.round(greedy_rate_range(problems.averaging([0.0] * 5), graphs.complete(5)), 9).tolist()
    [0.125, 1.0]
    """
    effective = _effective_step(problem, graph, step)
    return _set_max_range(problem, graph, effective, effective)


def greedy_lipschitz_rate_range(problem: Consensus | Server, graph: Lists) -> tuple[float, float]:
    """Returns the range of Theorem 6's rate σ_SML / n for `sgsl`.

    The theorem's σ_SML ≥ σ_SM / L holds with max L_ℓ for L. It states no upper end, but the same
    comparison of norms gives σ_SML ≤ σ_SM / min L_ℓ. Corollary 7 adds `lipschitz_rate` as a floor.
    """
    constants = np.asarray(problem.edge_smoothness(cast(Graph, graph)))[_slots(graph)[1]]
    return _set_max_range(problem, graph, 1 / constants.max(), 1 / constants.min())


def _set_max_range(
    problem: Consensus | Server, graph: Lists, shortest: float, longest: float
) -> tuple[float, float]:
    """Returns the least rate at the `shortest` step, and the greatest at the `longest`."""
    per_node = strong_convexity(problem, graph) / graph.n
    owners = np.bincount(_slots(graph)[1]).max()  # 2, unless a server's sets overlap more
    return float(shortest * per_node / int(graph.degrees.max())), float(longest * per_node * owners)


def _effective_step(problem: Consensus | Server, graph: Lists, step: float | None) -> float:
    """Returns the η that the rates credit to a step, which is by default 1 / max L_ℓ."""
    largest = float(problem.edge_smoothness(cast(Graph, graph)).max())
    return descent_share(1.0 if step is None else step * largest) / largest


def descent_share(relaxation: float) -> float:
    """Returns the descent guaranteed at the step `relaxation` / L, relative to that at 1/L."""
    return relaxation * min(1, max(0, 2 - relaxation))


@jax.jit
def set_max_norm(
    graph: Lists, x: Float[ArrayLike, "E d"], constants: Float[ArrayLike, " E"] | None = None
) -> Scalar:
    """Returns ‖x‖_SM, whose square sums over nodes the largest |x_ℓ|² among each node's edges.

    Given each L_ℓ as `constants`, it is ‖x‖_SML, with |x_ℓ|² / L_ℓ in place of |x_ℓ|².
    """
    squares = _squared_rows(x) / (1 if constants is None else constants)
    slots = jnp.arange(len(graph.slot_edges))
    nodes = jnp.searchsorted(graph.offsets, slots, side="right") - 1  # padding falls outside
    return jnp.sqrt(jax.ops.segment_max(squares[graph.slot_edges], nodes, graph.n).sum())


@jax.jit
def non_overlapping_dual_norm(
    graph: Lists, z: Float[ArrayLike, "E d"], owners: Int[ArrayLike, " E"]
) -> Scalar:
    """Returns ‖z‖*_SMNO of Lemma 6, where each edge belongs to the one end that `owners` names.

    It bounds the dual of `set_max_norm` from above, which has no closed form.
    """
    return jnp.linalg.norm(jax.ops.segment_sum(jnp.sqrt(_squared_rows(z)), owners, graph.n))


def _squared_rows(x: ArrayLike) -> Array:
    return jnp.sum(jnp.reshape(x, (jnp.shape(x)[0], -1)) ** 2, axis=1)


def _slots(graph: Lists) -> tuple[np.ndarray, np.ndarray]:
    """Returns the node and the edge of each slot of the neighbour lists that is not padding."""
    nodes = np.repeat(np.arange(graph.n), graph.degrees)
    return nodes, np.asarray(graph.slot_edges)[: len(nodes)]
