"""The symmetric mixing weights W_ij. What a row lacks of 1 stays with its node."""

from typing import Any, Literal, get_args

from jaxcd._arrays import namespace
from jaxcd.errors import InputError
from jaxcd.graphs import Graph, spectrum

Weights = Literal["metropolis", "lazy", "max_degree", "best_constant", "own"]
WEIGHTS = get_args(Weights)


def fixed_weights(graph: Graph, name: Weights | None) -> Any:
    """Each edge's weight, or None where it follows the degrees of the step."""
    if name == "own" and graph.weights is None:
        raise InputError(
            "network.weights=own needs a graph with weights: read a file with graph.weighted=true"
        )
    if name in (None, "own"):
        return graph.weights
    if name in ("metropolis", "lazy"):
        return None
    if name == "max_degree":
        weight: Any = 1 / (1 + graph.degrees.max())
    else:  # Xiao and Boyd's, which makes λ_2(W) = -λ_n(W)
        weight = 2 / sum(spectrum.eigenvalue_range(graph))
    return namespace(graph).full(graph.num_edges, weight)
