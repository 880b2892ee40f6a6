"""Gossip: the two ends of a uniformly drawn edge move towards each other."""

from jaxcd._arrays import PerNodeVectors, Vector
from jaxcd.graphs import Graph, spectrum
from jaxcd.problems import Consensus
from jaxcd.protocol import Net, Pair, Rule, named
from jaxcd.protocol.exchanges import Exchanges


class Gossip(Exchanges):
    dual = True  # values that keep their sum are the θ of a dual point
    tolerates = ("changes", "noise")

    def start(self, net: Net) -> PerNodeVectors:
        return net.first_argmins

    def exchange(self, pair: Pair, first: Vector, second: Vector) -> tuple[Vector, Vector]:
        mean = (first + second) / 2
        return mean, mean

    def guaranteed_rate(self, problem: Consensus, graph: Graph) -> float:
        return float(spectrum.second_eigenvalue(graph) / (2 * graph.real_edges))


@named
def gossip() -> Rule:
    """Pairwise gossip (Boyd, Ghosh, Prabhakar and Shah): x_i = x_j ← (x_i + x_j)/2.

    Solves only `problems.averaging`, at a rate of at least λ_2 / (2|E|). Sends 2 vectors.

    >>> from jaxcd import graphs, problems
    >>> round(gossip().guaranteed_rate(problems.averaging([0.0] * 5), graphs.complete(5)), 9)
    0.25
    """
    return Gossip()
