"""Reads edges in two rows, the sources above the targets, as PyTorch Geometric keeps them."""

from jaxcd.errors import InputError
from jaxcd.io.cells import is_running_count, sort_names
from jaxcd.io.graphs.edges import EdgeCollector, EdgeList
from jaxcd.io.graphs.rows import nonblank
from jaxcd.io.graphs.source import GraphSource

_WIDEST_EDGE = 4


def is_edge_index(source: GraphSource) -> bool:
    rows = _rows(source)
    if len(rows) != 2 or not _WIDEST_EDGE < len(rows[0]) == len(rows[1]):
        return False
    return isinstance(sort_names(rows[0] + rows[1])[0][0], int)


def read_edge_index(source: GraphSource) -> EdgeList:
    rows = _rows(source)
    if len(rows) != 2 or len(rows[0]) != len(rows[1]):
        raise InputError("is not two rows of equal length: mend them, or set graph.format")
    collector = EdgeCollector()
    for ends in zip(*rows, strict=True):
        collector.add_edge(*ends)
    source.notes.append("read its two rows as the sources and the targets")
    return collector.edges().without_mirrors()


def _rows(source: GraphSource) -> list[list[str]]:
    """Returns the first rows, without the numbers that pandas puts above them and to their left."""
    records = [fields for _, fields in source.table.sample[:4]]
    top = nonblank(records[0]) if len(records) == 3 else []
    if len(top) > _WIDEST_EDGE and top[0] == "0" and is_running_count(top):
        return [nonblank(fields[not records[0][0] :]) for fields in records[1:]]
    return list(map(nonblank, records))
