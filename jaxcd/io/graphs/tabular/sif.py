"""Reads Cytoscape's SIF, in which a line holds a node, a relation and the node's neighbours."""

from collections.abc import Iterator

from jaxcd.errors import InputError
from jaxcd.io.delimited import Record
from jaxcd.io.graphs.edges import EdgeList
from jaxcd.io.graphs.rows import nonblank
from jaxcd.io.graphs.source import GraphSource
from jaxcd.io.graphs.tabular.adjacency_list import collect_neighbours

_INTERACTIONS = {"pp", "pd", "pr", "rc", "cr", "gl", "pm", "mp"}


def is_sif(source: GraphSource) -> bool:
    kinds = {fields[1] for _, fields in source.table.sample if len(fields) > 2}
    starts = {fields[0] for _, fields in source.table.sample}
    is_plain = all(len(fields) != 2 for _, fields in source.table.sample)
    is_known = is_plain and kinds <= _INTERACTIONS - starts
    return bool(kinds) and (source.suffix == ".sif" or is_known)


def read_sif(source: GraphSource) -> EdgeList:
    def rows() -> Iterator[Record]:
        for number, fields in source.table.rows():
            if len(fields := nonblank(fields)) == 2:
                raise InputError(f"line {number} is not SIF: give a node, a relation and nodes")
            yield number, fields[:1] + fields[2:]

    return collect_neighbours(rows(), source)
