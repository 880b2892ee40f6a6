"""Reads adjacency lists and SIF, with a node's neighbours on its line or on the lines below it."""

import itertools
import re
from collections.abc import Iterable, Iterator

from jaxcd.errors import InputError
from jaxcd.io import delimited
from jaxcd.io.cells import whole_numbers
from jaxcd.io.delimited import Record
from jaxcd.io.graphs.attributes import parse_attributes, weights_as_delays
from jaxcd.io.graphs.edges import EdgeCollector, EdgeList, GraphBuilder
from jaxcd.io.graphs.source import GraphSource, TextRows, nonblank
from jaxcd.io.graphs.tabular import ambiguities
from jaxcd.io.graphs.tabular.headers import end_columns

_NETWORKX_STAMP = re.compile(r"#.*\n+# GMT \w{3} \w{3} ")
_COLON = re.compile(r"\s*[^\s:,;]+ ?:(\s|$)")
_INTERACTIONS = {"pp", "pd", "pr", "rc", "cr", "gl", "pm", "mp"}


def is_adjacency_list(source: GraphSource) -> bool:
    """Returns whether each node starts one line, and the lines are not edges with extra numbers."""
    table = source.table
    if _NETWORKX_STAMP.match(source.head) or _has_colons(table) or _is_multiline(table):
        return True
    sample = [nonblank(fields) for _, fields in table.sample[int(_has_header(source)) :]]
    is_repeated = len({fields[0] for fields in sample}) < len(sample)
    if is_repeated or any(len({*fields}) < len(fields) for fields in sample):
        return False
    if not sample or any("{" in line for line in table.lines):
        return False
    collector, starts, widths = EdgeCollector(), set(), set()
    for _, fields in _rows(source):
        if fields[0] in starts:
            return False
        _add_row(collector, fields)
        starts.add(fields[0])
        widths.add(len(fields))
    if max(widths) < 3 and (widths == {2} or {len(row) for _, row in table.sample} == {2}):
        return False
    if len(collector.indices) > len(starts):
        return source.suffix == ".adjlist"
    return len(widths) > 1 or source.suffix == ".adjlist" or collector.edges().is_mirrored()


def read_adjacency_list(source: GraphSource) -> EdgeList:
    if _is_multiline(source.table):
        return _read_multiline(source)
    if source.header is None and _has_header(source):
        source.notes.append(delimited.skipped_note(source.table.sample[:1]))
    edges = _collect_neighbours(_rows(source), source)
    if _NETWORKX_STAMP.match(source.head):
        _require_own_lines(source)
    return edges


def _has_colons(table: TextRows) -> bool:
    return len(table.lines) > 1 and all(map(_COLON.match, table.lines))


def _has_header(source: GraphSource) -> bool:
    """Returns the user's `header`, or else whether a row of words stands above only numbers."""
    if source.header is not None or len(source.table.sample) < 2:
        return bool(source.header)
    top, *body = (nonblank(fields) for _, fields in source.table.sample)
    is_worded = not any(map(str.isdecimal, top)) and not end_columns(top)
    return is_worded and all(map(whole_numbers, body))


def _rows(source: GraphSource) -> Iterator[Record]:
    """Yields the rows without the titles, which are lone words at the top that never recur."""
    table = source.table
    if _has_colons(table):
        table = TextRows(re.sub(r"(?m)(?<!\S):(?!\S)|:(?=\s|$)|[\[\]{}',]", " ", table.text))
    mentioned = {field for _, fields in table.sample for field in fields}
    has_no_titles = table is not source.table or _NETWORKX_STAMP.match(source.head)
    titles = {
        number for number, fields in table.titles if not (has_no_titles or fields[0] in mentioned)
    }
    if table.sample and _has_header(source):
        titles.add(table.sample[0][0])
    for number, fields in table.rows():
        if number not in titles:
            yield number, [*itertools.takewhile(lambda name: name != "#", nonblank(fields))]


def _add_row(collector: EdgeCollector, fields: list[str]) -> None:
    collector.add_node(fields[0])
    for neighbour in fields[1:]:
        collector.add_edge(fields[0], neighbour)


def _collect_neighbours(rows: Iterable[Record], source: GraphSource) -> EdgeList:
    """Returns the edges from the first field of each row to each of its other fields."""
    if source.delay is not None:  # refused before any row is read
        weights_as_delays(None, source.delay)
    collector = EdgeCollector()
    for _, fields in rows:
        _add_row(collector, fields)
    ambiguity = ambiguities.check_names(source.table.text, list(collector.indices), source.notes)
    return collector.edges().without_mirrors()._replace(ambiguity=ambiguity)


def _require_own_lines(source: GraphSource) -> None:
    """Checks that each node starts exactly one line, which fails if names hold unquoted spaces."""
    starts, neighbours = set(), {}
    for number, (start, *others) in _rows(source):
        if start in starts:
            raise InputError(_spaces_message(number))
        starts.add(start)
        neighbours.update(dict.fromkeys(others, number))
    if unlisted := neighbours.keys() - starts:
        raise InputError(_spaces_message(min(neighbours[name] for name in unlisted)))


def _spaces_message(number: int) -> str:
    return (
        f"line {number} of this adjacency list may have spaces in its names, or the file is cut "
        "short: write it with delimiter=',', or as GraphML"
    )


def _is_multiline(table: TextRows) -> bool:
    """Returns whether a node and its degree are followed by a neighbour and its attributes."""
    rows = itertools.dropwhile(lambda row: row[1][-1] == "0", table.sample)
    top, below = (next(rows, (0, [""]))[1] for _ in range(2))
    is_degree = top[-1].isdecimal() and len(top) > 1 and "{" not in "".join(top)
    return is_degree and len(below) > 1 and below[1].startswith("{")


def _read_multiline(source: GraphSource) -> EdgeList:
    graph, rows = GraphBuilder(source), source.table.rows()
    for number, fields in rows:
        if len(fields) != 2 or not (degree := whole_numbers(nonblank(fields[1:]))):
            raise InputError(_spaces_message(number))
        graph.add_node(fields[0])
        for _ in range(degree[0]):
            line, (neighbour, *rest) = next(rows, (number, [""]))
            if not (attributes := source.table.separator.join(rest).strip()).startswith("{"):
                raise InputError(_spaces_message(line))
            try:
                graph.add_edge(fields[0], neighbour, parse_attributes(attributes))
            except InputError as error:
                raise InputError(f"line {line} {error}") from None
    return graph.edges()


def is_sif(source: GraphSource) -> bool:
    kinds = {fields[1] for _, fields in source.table.sample if len(fields) > 2}
    starts = {fields[0] for _, fields in source.table.sample}
    is_plain = all(len(fields) != 2 for _, fields in source.table.sample)
    is_known = is_plain and kinds <= _INTERACTIONS - starts
    return bool(kinds) and (source.suffix == ".sif" or is_known)


def read_sif(source: GraphSource) -> EdgeList:
    """Reads Cytoscape's SIF, in which a line holds a node, a relation and its neighbours."""

    def rows() -> Iterator[Record]:
        for number, fields in source.table.rows():
            if len(fields := nonblank(fields)) == 2:
                raise InputError(f"line {number} is not SIF: give a node, a relation and nodes")
            yield number, fields[:1] + fields[2:]

    return _collect_neighbours(rows(), source)
