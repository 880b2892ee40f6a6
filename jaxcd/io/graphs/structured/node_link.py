"""Reads JSON in the node-link layout of networkx and D3, and in similar layouts."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from jaxcd.errors import InputError
from jaxcd.io.graphs.edges import EdgeList, GraphBuilder
from jaxcd.io.graphs.source import GraphSource
from jaxcd.io.messages import parsing

_HINT = "save it with networkx.node_link_data, or its edges as CSV"
# A JSON object. Values of an unexpected type raise errors that `parsing` reports.
_Object = dict[str, Any]


def read_json(source: GraphSource) -> EdgeList:
    graph = GraphBuilder(source)
    with parsing("JSON", _HINT):
        content = json.loads(source.text)
    with parsing("node-link JSON", _HINT):
        try:
            _add_content(content, graph)
        except InputError as error:
            raise InputError(f"the JSON {error}") from None
    return graph.edges()


def _add_content(content: list[object] | _Object, graph: GraphBuilder) -> None:
    if isinstance(content, list):
        content = {"edges": content}
    graph.directed = content.get("directed") is True
    if "elements" in content:  # Cytoscape's
        content = {key: [each["data"] for each in v] for key, v in content["elements"].items()}
    nodes = [each if isinstance(each, dict) else {"id": each} for each in content.get("nodes", [])]
    # D3 refers to nodes without ids by their places.
    has_ids = any("id" in node for node in nodes)
    ids = [node.get("id") for node in nodes] if has_ids else range(len(nodes))
    edges = list(_edges(content, ids))
    if not has_ids and nodes and any(isinstance(edge.get("source"), str) for edge in edges):
        has_ids, ids = True, [node.get("name") for node in nodes]
    for id, node in zip(ids, nodes, strict=True):
        graph.add_node(_name(id), None if has_ids else _name(node.get("name")))
    for edge in edges:
        ends = edge.get("source", edge.get("from")), edge.get("target", edge.get("to"))
        values = {key: str(value) for key, value in edge.items() if value is not None}
        graph.add_edge(_name(ends[0]), _name(ends[1]), values)


def _edges(content: _Object, ids: Iterable[object]) -> Iterator[_Object]:
    if "adjacency" in content:
        for id, neighbours in zip(ids, content["adjacency"], strict=True):
            yield from (each | {"source": id, "target": each["id"]} for each in neighbours)
        return
    edges = content.get("edges", content.get("links"))
    if not isinstance(edges, list):
        raise InputError(f"has no list of 'edges' or 'links': {_HINT}")
    for edge in edges:
        if isinstance(edge, list) and len(edge) == 2:
            yield {"source": edge[0], "target": edge[1]}
        elif isinstance(edge, list) and len(edge) == 3 and isinstance(edge[2], dict):
            yield edge[2] | {"source": edge[0], "target": edge[1]}
        elif isinstance(edge, dict):
            yield edge
        else:
            raise InputError(f"has an edge that is neither a pair nor an object: {_HINT}")


def _name(id: object) -> str | None:
    """Returns a node's id as text. A list is written as the tuple that JSON turned into it."""
    if isinstance(id, dict):  # D3 puts the node itself in a link
        return _name(id.get("id", id.get("index")))
    return None if id is None else str(_tuples(id))


def _tuples(value: object) -> object:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
