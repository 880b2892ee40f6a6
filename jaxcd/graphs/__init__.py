"""Communication graphs: generators, conversions and files."""

from jaxcd.graphs.convert import from_edges, from_networkx
from jaxcd.graphs.formats import read
from jaxcd.graphs.graph import Graph, Link, stack
from jaxcd.graphs.lattices import complete, grid, regular, ring, star, torus
from jaxcd.graphs.random import erdos_renyi, geometric, random_regular, scale_free, small_world

__all__ = [
    "Graph",
    "Link",
    "complete",
    "erdos_renyi",
    "from_edges",
    "from_networkx",
    "geometric",
    "grid",
    "random_regular",
    "read",
    "regular",
    "ring",
    "scale_free",
    "small_world",
    "stack",
    "star",
    "torus",
]
