"""Communication graphs, which are generated, converted or read from files."""

from jaxcd.graphs.cliques import clique
from jaxcd.graphs.convert import from_edges, from_networkx
from jaxcd.graphs.directed import directed_ring, exponential, random_digraph
from jaxcd.graphs.files import read
from jaxcd.graphs.graph import Graph, stack
from jaxcd.graphs.lattices import complete, grid, regular, ring, star, star_ring, torus, tree_ring
from jaxcd.graphs.network import Link, Network, from_sets
from jaxcd.graphs.random import erdos_renyi, geometric, random_regular, scale_free, small_world

__all__ = [
    "Graph",
    "Link",
    "Network",
    "clique",
    "complete",
    "directed_ring",
    "erdos_renyi",
    "exponential",
    "from_edges",
    "from_networkx",
    "from_sets",
    "geometric",
    "grid",
    "random_digraph",
    "random_regular",
    "read",
    "regular",
    "ring",
    "scale_free",
    "small_world",
    "stack",
    "star",
    "star_ring",
    "torus",
    "tree_ring",
]
