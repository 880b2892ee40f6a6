"""Lists of each node's neighbours: on its line, on the lines below it, or as Cytoscape's SIF."""

import itertools
import re
from collections.abc import Iterable, Iterator

from jaxcd.errors import InputError
from jaxcd.files import delimited
from jaxcd.files.delimited import Record
from jaxcd.graphs.formats import ambiguities
from jaxcd.graphs.formats.declarations import Declarations
from jaxcd.graphs.formats.headers import end_columns
from jaxcd.graphs.formats.listing import Collector, Listing, whole_numbers
from jaxcd.graphs.formats.source import Source, Table, attributes_in, filled

_NETWORKX_STAMP = re.compile(r"#.*\n+# GMT \w{3} \w{3} ")
_COLON = re.compile(r"\s*[^\s:,;]+ ?:(\s|$)")
_INTERACTIONS = {"pp", "pd", "pr", "rc", "cr", "gl", "pm", "mp"}


def is_adjacency_list(source: Source) -> bool:
    """Whether each node starts one line, and the lines are no edges with numbers beside them."""
    table = source.table
    if _NETWORKX_STAMP.match(source.head) or _has_colons(table) or _is_multiline(table):
        return True
    sample = [filled(fields) for _, fields in table.sample[_has_header(source) :]]
    starts = {fields[0] for fields in sample}
    if len(starts) < len(sample) or any(len({*fields}) < len(fields) for fields in sample):
        return False
    if not sample or any("{" in line for line in table.lines):
        return False
    collector, widths = Collector(), set()
    starts.clear()
    for _, fields in _rows(source):
        if fields[0] in starts:
            return False
        _add(collector, fields)
        starts.add(fields[0])
        widths.add(len(fields))
    if max(widths) < 3 and (widths == {2} or {len(row) for _, row in table.sample} == {2}):
        return False
    if len(collector.places) > len(starts):
        return source.suffix == ".adjlist"
    return len(widths) > 1 or source.suffix == ".adjlist" or collector.listing().is_mirrored()


def read_adjacency_list(source: Source) -> Listing:
    if _is_multiline(source.table):
        return _read_multiline(source)
    if source.header is None and _has_header(source):
        source.notes.append(delimited.skipped(source.table.sample[:1]))
    listing = _collect(_rows(source), source)
    if _NETWORKX_STAMP.match(source.head):
        _require_own_lines(source)
    return listing


def is_sif(source: Source) -> bool:
    kinds = {fields[1] for _, fields in source.table.sample if len(fields) > 2}
    starts = {fields[0] for _, fields in source.table.sample}
    is_plain = all(len(fields) != 2 for _, fields in source.table.sample)
    is_known = is_plain and kinds <= _INTERACTIONS - starts
    return bool(kinds) and (source.suffix == ".sif" or is_known)


def read_sif(source: Source) -> Listing:
    def rows() -> Iterator[Record]:
        for number, fields in source.table.rows():
            if len(fields := filled(fields)) == 2:
                raise InputError(f"line {number} is not SIF: give a node, a relation and nodes")
            yield number, fields[:1] + fields[2:]

    return _collect(rows(), source)


def _has_colons(table: Table) -> bool:
    return len(table.lines) > 1 and all(map(_COLON.match, table.lines))


def _has_header(source: Source) -> bool:
    """Unless the user says, whether words stand above nothing but numbers."""
    if source.header is not None or len(source.table.sample) < 2:
        return bool(source.header)
    top, *body = (filled(fields) for _, fields in source.table.sample)
    is_worded = not any(map(str.isdecimal, top)) and not end_columns(top)
    return is_worded and all(map(whole_numbers, body))


def _rows(source: Source) -> Iterator[Record]:
    """Without the titles, which unlike nodes at the top are never named again."""
    table = source.table
    if _has_colons(table):
        table = Table(re.sub(r"(?m)(?<!\S):(?!\S)|:(?=\s|$)|[\[\]{}',]", " ", table.text))
    named = {field for _, fields in table.sample for field in fields}
    is_sure = table is not source.table or _NETWORKX_STAMP.match(source.head)
    titles = {number for number, fields in table.titles if not (is_sure or fields[0] in named)}
    if table.sample and _has_header(source):
        titles.add(table.sample[0][0])
    for number, fields in table.rows():
        if number not in titles:
            yield number, [*itertools.takewhile(lambda name: name != "#", filled(fields))]


def _add(collector: Collector, fields: list[str]) -> None:
    collector.add_node(fields[0])
    for neighbour in fields[1:]:
        collector.add_edge(fields[0], neighbour)


def _collect(rows: Iterable[Record], source: Source) -> Listing:
    if source.delays:
        source.delays.take(None)
    collector = Collector()
    for _, fields in rows:
        _add(collector, fields)
    doubt = ambiguities.of_names(source.table.text, list(collector.places), source.notes)
    return collector.listing().folded()._replace(doubt=doubt)


def _require_own_lines(source: Source) -> None:
    """networkx gives each node one line, and does not quote the spaces in a name."""
    starts, neighbours = set(), {}
    for number, (start, *others) in _rows(source):
        if start in starts:
            raise InputError(_spaces(number))
        starts.add(start)
        neighbours.update(dict.fromkeys(others, number))
    if strays := neighbours.keys() - starts:
        raise InputError(_spaces(min(neighbours[name] for name in strays)))


def _spaces(number: int) -> str:
    return (
        f"line {number} of this adjacency list may have spaces in its names, or the file is cut "
        "short: write it with delimiter=',', or as GraphML"
    )


def _is_multiline(table: Table) -> bool:
    """Whether a node and its degree come first, and then a neighbour and its attributes."""
    rows = itertools.dropwhile(lambda row: row[1][-1] == "0", table.sample)
    top, below = (next(rows, (0, [""]))[1] for _ in range(2))
    is_degree = top[-1].isdecimal() and len(top) > 1 and "{" not in "".join(top)
    return is_degree and len(below) > 1 and below[1].startswith("{")


def _read_multiline(source: Source) -> Listing:
    graph, rows = Declarations(source), source.table.rows()
    for number, fields in rows:
        if len(fields) != 2 or not (degree := whole_numbers(filled(fields[1:]))):
            raise InputError(_spaces(number))
        graph.add_node(fields[0])
        for _ in range(degree[0]):
            line, (neighbour, *rest) = next(rows, (number, [""]))
            if not (attributes := source.table.separator.join(rest).strip()).startswith("{"):
                raise InputError(_spaces(line))
            try:
                graph.add_edge(fields[0], neighbour, attributes_in(attributes))
            except InputError as error:
                raise InputError(f"line {line} {error}") from None
    return graph.listing()
