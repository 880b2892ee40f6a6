"""The time bound and the comparisons of Hendrikx, Bach and Massoulié, Section 4.

The corollaries say only that some constant exists for a family of graphs. These functions give the
constant that Theorems 1 and 2 yield on one graph, for `esdacd(weights="equal")`.
"""

import numpy as np
from numpy.typing import ArrayLike

from jaxcd.errors import InputError
from jaxcd.graphs import Graph, spectrum
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.problem import known

_CONSTANT, _REGULAR_CONSTANT = 14, 4


def esdacd_step_time(
    graph: Graph, delay: ArrayLike = 1.0, probabilities: ArrayLike | None = None
) -> float:
    """Returns Theorem 2's bound c p̄ τ_max on the mean time per step under `clocks.recursion`.

    p̄ is the largest probability that a step needs a node, and c is 14, or 4 if the graph is regular
    and the edges equally likely. With uniform edges p̄ = Nmax/E, which gives Corollary 1.

    Args:
        graph: The graph. If it has delays, they multiply `delay`.
        delay: One number, or one for each edge.
        probabilities: A number for each edge, in proportion to p_ij. By default all are equal.

    >>> from jaxcd import graphs
    >>> esdacd_step_time(graphs.ring(100))
    0.08
    """
    shares = np.ones(graph.num_edges) if probabilities is None else np.asarray(probabilities)
    if shares.shape != (graph.num_edges,) or np.shape(delay) not in ((), shares.shape):
        raise InputError(f"probabilities and a list of delays need {graph.num_edges} numbers each")
    busiest = np.bincount(np.ravel(graph.edges), shares.repeat(2)).max() / shares.sum()
    regular = np.ptp(shares) == 0 and np.ptp(graph.degrees) == 0
    slowest = np.max(np.multiply(delay, 1 if graph.delays is None else graph.delays))
    return float((_REGULAR_CONSTANT if regular else _CONSTANT) * busiest * slowest)


def esdacd_gossip_factor(graph: Graph) -> float:
    """Returns Corollary 2's c: in averaging, ESDACD's rate is at least c √(θ_gossip / n).

    θ_gossip is the paper's λ_2/E, which is twice `gossip`'s guaranteed rate.

    >>> from jaxcd import graphs
    >>> round(esdacd_gossip_factor(graphs.complete(5)) ** 2, 9)
    0.625
    """
    return float(np.sqrt(graph.n / (2 * graph.num_edges * spectrum.resistances(graph).max())))


def esdacd_ssda_factor(problem: Consensus, graph: Graph) -> float:
    """Returns Corollary 3's c: per unit of time, ESDACD's rate is at least c √(γ/κ) / τ.

    That is c times the rate of SSDA.
    """
    lowest = np.asarray(known(problem, "strong_convexity"))
    roughness = spectrum.resistances(graph) * (lowest.min() / lowest)[graph.edges].sum(axis=1)
    per_step = np.sqrt(spectrum.largest_eigenvalue(graph) / roughness.max()) / graph.num_edges
    return float(per_step / esdacd_step_time(graph.replace(delays=None)))
