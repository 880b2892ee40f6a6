"""Graph files."""

import io
from pathlib import Path
from typing import Any

from jaxcd.errors import InputError
from jaxcd.files import PathLike, read_bytes, reading
from jaxcd.graphs.convert import from_networkx
from jaxcd.graphs.graph import Graph


def read(path: PathLike, *, largest_component: bool = False) -> Graph:
    """Read GraphML (`.graphml`), GML (`.gml`) or, under any other name, an edge list."""
    import networkx as nx

    content = io.BytesIO(read_bytes(path))
    format_name, parse = {
        ".graphml": ("GraphML", nx.read_graphml),
        ".gml": ("GML", lambda file: nx.read_gml(file, label="id")),
    }.get(Path(path).suffix.lower(), ("edge list", _read_edge_list))
    with reading(path, format_name):
        graph = parse(content)
        if all(str(name).isdecimal() for name in graph):  # so that node 10 comes after node 9
            graph = nx.relabel_nodes(graph, int)
        return from_networkx(graph, largest_component=largest_component)


def _read_edge_list(file: io.BytesIO) -> Any:
    import networkx as nx

    graph = nx.Graph()
    for number, line in enumerate(file.read().decode("utf-8-sig").splitlines(), start=1):
        fields = line.replace(",", " ").split()
        if not fields or fields[0].startswith(("#", "%")):
            continue
        if len(fields) < 2:
            raise InputError(f"line {number} names one node: give two on each line")
        graph.add_edge(*fields[:2])
    return graph
