"""Reads edge lists, with any separator and with or without a header, and edges in two rows."""

import dataclasses
import itertools
import re
from array import array
from collections.abc import Iterator

import numpy as np

from jaxcd._edges import sort_edges
from jaxcd.errors import InputError, suggest
from jaxcd.io import delimited
from jaxcd.io.cells import is_number, is_running_count, sort_names
from jaxcd.io.delimited import COMMENTS, WHITESPACE, Record
from jaxcd.io.graphs.attributes import WEIGHT, parse_attributes, parse_delay, parse_weight
from jaxcd.io.graphs.edges import EdgeCollector, EdgeList, require_size
from jaxcd.io.graphs.source import GraphSource, TextRows, nonblank
from jaxcd.io.graphs.tabular import ambiguities
from jaxcd.io.graphs.tabular.headers import Ends, end_columns, weight_column
from jaxcd.io.graphs.tabular.layout import EdgeLayout, find_edge_layout
from jaxcd.io.messages import counted, quoted
from jaxcd.io.text import line_at, lines

KONECT = re.compile(r'(?im)^"?%[ \t]*(sym|asym|bip)(?:artite)?(?:[ \t]+[\w-]+)*"?[ \t,;]*$')
# In place of a column, this says that the weights are among networkx's attributes.
_IN_ATTRIBUTES = -1
_COMMENT = re.compile(r"(?m)^[ \t]*([#%][^\s#%].*)")
_WIDEST_EDGE = 4


def read_edges(source: GraphSource) -> EdgeList:
    table, notes = source.table, source.notes
    if not table.sample:
        lone = table.titles and f"line {table.titles[0][0]} names one node"
        raise InputError(
            f"{lone or 'every line is a comment'}: give two nodes on each line, or set graph.format"
        )
    _refuse_spaced_names(table)
    top = table.sample[0]
    is_bare_header = len(table.sample) == 1 and end_columns(top[1], shortest=3)
    if is_bare_header and (comments := _below(table, top, _rowlike_comments(table, top))):
        return read_edges(_with_quoted_names(source, comments))
    layout = find_edge_layout(source)
    headings, body = table.sample[: layout.start], table.sample[layout.start :]
    if headings and (source.header or not layout.is_guess):
        headings.pop()
    kind = (konect := KONECT.search(source.head)) and konect[1].lower()
    is_unconfirmed = layout.is_guess and not (source.format or kind)
    ambiguity = layout.ambiguity
    if is_unconfirmed and not ambiguity:
        ambiguity = ambiguities.check_rows(body, table.separator)
    first_line = table.sample[layout.start - 1][0] + 1 if layout.start else body[0][0]
    column = _find_weights(layout, body)
    collector, weights, ignored = _collect(table.rows(first_line), layout.ends, column)
    if comments := _commented_edges(source, layout, collector):
        return read_edges(_with_quoted_names(source, comments))
    delay = source.delay
    is_asked_for = delay is not None or source.columns or source.weighted
    notes.extend(filter(None, ["" if is_asked_for else ignored, ambiguity]))
    delays = None if delay is None else _read_delays(table.rows(first_line), layout, delay)
    ambiguity = ambiguities.check_names(table.text, list(collector.indices), notes) or ambiguity
    edges = _bipartite(collector) if kind == "bip" else collector.edges()
    if not (source.format or source.columns or kind or end_columns(layout.names)):
        ambiguities.refuse_matrices(body, edges)
    if is_unconfirmed:
        ambiguities.note_bipartite(layout.names, edges, notes)
        ambiguity = ambiguity or ambiguities.check_other_columns(body)
    if source.header is None and not (layout.start or layout.names or kind):
        ambiguity = ambiguities.check_first_line(source, edges) or ambiguity
    if titles := table.titles + headings:
        notes.append(delimited.skipped_note(titles))
    directed = kind not in ("sym", "bip")
    if len(weights):
        is_declared = column in (_IN_ATTRIBUTES, weight_column(layout.names))
        is_absent = is_declared or (not weights.all() and _lists_all_pairs(edges))
        edges = edges._replace(weights=weights, zero_is_absent=is_absent)
    return edges._replace(directed=directed, ambiguity=ambiguity, delays=delays)


def _refuse_spaced_names(table: TextRows) -> None:
    """Refuses names with spaces in networkx's output, which quotes no name."""
    for number, fields in table.sample if table.separator == WHITESPACE else ():
        words = next((at for at, field in enumerate(fields) if field.startswith("{")), 0)
        if words > 2 and fields[-1].endswith("}"):
            raise InputError(
                f"line {number} has spaces in its names, with {words} words before its attributes: "
                "write the file with delimiter=',' and data=False, or as GraphML"
            )


def _find_weights(layout: EdgeLayout, body: list[Record]) -> int | None:
    """Returns the column of the weights, or `_IN_ATTRIBUTES`, or None if there are none."""
    if (column := weight_column(layout.names)) not in (None, *layout.ends):
        return column
    after = max(layout.ends) + 1
    cells = [fields[after] for _, fields in body if len(fields) > after]
    if cells and all(map(is_number, cells)) and len(layout.names) <= after + 1:
        return after
    return _IN_ATTRIBUTES if any(cell.startswith("{") for cell in cells) else None


def _lists_all_pairs(edges: EdgeList) -> bool:
    """Returns whether the list is a matrix, in which only 0 can say that an edge is absent."""
    pairs, n = edges.pairs, len(edges.names)
    is_long = n > 3 and n * (n - 1) <= 2 * len(pairs)
    return is_long and 2 * len(sort_edges(pairs[pairs[:, 0] != pairs[:, 1]])) == n * (n - 1)


def _collect(
    rows: Iterator[Record], ends: Ends, column: int | None
) -> tuple[EdgeCollector, np.ndarray, str]:
    """Returns the edges, their weights from `column`, and a notice about any other columns."""
    collector, weights = EdgeCollector(), array("d")
    (first, second), last = ends, max(ends)
    wide_rows = first_wide = 0
    for number, fields in rows:
        if len(fields) <= last:
            raise InputError(
                f"line {number} names one node ({quoted(fields[0])}): give two on each line, "
                "with the same separator throughout, or set graph.format"
            )
        start, end = fields[first].strip(), fields[second].strip()
        if not (start and end):
            raise InputError(f"line {number} names one node: give two on each line")
        if "\n" in start or "\n" in end:
            raise InputError(f"line {number} has a line break in a name: close its quote sooner")
        collector.add_edge(start, end)
        if column == _IN_ATTRIBUTES:
            attributes = {} if fields[-1] == "{}" else parse_attributes(" ".join(fields[2:]))
            weights.append(parse_weight(attributes.get(WEIGHT)))
        elif column is not None:
            weights.append(parse_weight(fields[column] if len(fields) > column else None))
        if len(fields) > 2 and (last > 1 or _has_extras(fields)):
            wide_rows, first_wide = wide_rows + 1, first_wide or number
    note = (
        f"took the ends from columns {first + 1} and {second + 1}, and ignored the other columns "
        f"of {counted(wide_rows, 'line')}, starting at line {first_wide}; "
        "graph.columns chooses others"
    )
    return collector, np.asarray(weights), note if wide_rows else ""


def _has_extras(fields: list[str]) -> bool:
    third = fields[2].strip()
    if not third:
        return any(map(str.strip, fields[3:]))
    return third != "{}" and not third.startswith(COMMENTS)


def _commented_edges(
    source: GraphSource, layout: EdgeLayout, collector: EdgeCollector
) -> list[re.Match[str]]:
    """Returns the lines that look like comments but are edges of nodes such as #cats.

    Only a header can show that. Without a header they stay comments, with a notice.
    """
    table, nodes = source.table, collector.indices
    comments = _rowlike_comments(table, table.sample[layout.start])
    below = _below(table, table.sample[layout.start - 1], comments) if layout.start else []
    edges = [
        found
        for found in below
        if (fields := table.split(found[1]))[0][1:] not in nodes
        and (table.separator != WHITESPACE or fields[1] in nodes or fields[1][0] in COMMENTS)
    ]
    skipped = (found for found in comments if table.split(found[1])[1] in nodes)
    if not edges and (found := next(skipped, None)):
        source.notes.append(
            f"took line {line_at(table.text, found.start())} ({quoted(found[1])}) for a "
            "comment: if such lines are edges, put their names in double quotes"
        )
    return edges


def _rowlike_comments(table: TextRows, like: Record) -> list[re.Match[str]]:
    """Returns the comments that are as wide as the row `like`, with a word right after the mark."""
    if not any(mark in table.text for mark in COMMENTS):
        return []
    return [
        found
        for found in _COMMENT.finditer(table.text)
        if len(fields := table.split(found[1])) == len(like[1]) > 1
        and not end_columns(fields, shortest=3)
        and not is_number(fields[0][1:])
    ]


def _below(table: TextRows, header: Record, comments: list[re.Match[str]]) -> list[re.Match[str]]:
    top = sum(len(line) + 1 for line in itertools.islice(lines(table.text), header[0]))
    return [found for found in comments if found.start() >= top]


def _with_quoted_names(source: GraphSource, comments: list[re.Match[str]]) -> GraphSource:
    """Returns the source with each of these lines' first name quoted, so that it is no comment."""
    table, starts = source.table, {found.start() for found in comments}

    def protect(found: re.Match[str]) -> str:
        name = table.split(found[1])[0]
        protected = '"' + name.replace('"', '""') + '"' + found[1][len(name) :]
        return protected if found.start() in starts else found[0]

    source.notes.append(
        f"read {counted(len(comments), 'line')} that the header shows to be no comment, "
        f"starting at line {line_at(table.text, comments[0].start())}"
    )
    return dataclasses.replace(source, text=_COMMENT.sub(protect, table.text))


def _bipartite(collector: EdgeCollector) -> EdgeList:
    """Returns the edges of a bipartite graph, in which each column has its own nodes."""
    written, pairs = list(collector.indices), collector.pairs().copy()
    names: list[str] = []
    for side, ends in zip(("left", "right"), pairs.T, strict=True):
        used, inverse = np.unique(ends, return_inverse=True)
        own, indices = sort_names([written[place] for place in used.tolist()])
        ends[:] = len(names) + indices[inverse]
        names += [f"{side} {name}" for name in own]
    require_size(len(names), len(pairs))
    return EdgeList(pairs, names)


def _read_delays(rows: Iterator[Record], layout: EdgeLayout, name: str | int) -> np.ndarray:
    """Reads the delays from a named or numbered column, or from networkx's attributes."""
    names, delays = layout.names, array("d")
    column = name - 1 if isinstance(name, int) else names.index(name) if name in names else None
    if column is None and name == WEIGHT and not layout.start:
        column = max(layout.ends) + 1
    if column in layout.ends:
        raise InputError(f"graph.delay={name} is a column of nodes: name that of the delays")
    for number, fields in rows:
        if "{" in (rest := " ".join(fields[2:])) and name in (found := parse_attributes(rest)):
            text = found[str(name)]
        elif column is None and "{" not in rest:
            offer = suggest(name, names) if names else "give a column's number, such as 3"
            raise InputError(f"graph.delay={name} names no column; {offer}")
        else:
            text = "" if column is None else "".join(fields[column : column + 1])
        try:
            delays.append(parse_delay(text, name))
        except InputError as error:
            raise InputError(f"line {number} {error}") from None
    return np.asarray(delays)


def is_edge_index(source: GraphSource) -> bool:
    rows = _index_rows(source)
    if len(rows) != 2 or not _WIDEST_EDGE < len(rows[0]) == len(rows[1]):
        return False
    return isinstance(sort_names(rows[0] + rows[1])[0][0], int)


def read_edge_index(source: GraphSource) -> EdgeList:
    """Reads two rows, the sources above the targets, as PyTorch Geometric keeps them."""
    rows = _index_rows(source)
    if len(rows) != 2 or len(rows[0]) != len(rows[1]):
        raise InputError("is not two rows of equal length: mend them, or set graph.format")
    collector = EdgeCollector()
    for ends in zip(*rows, strict=True):
        collector.add_edge(*ends)
    source.notes.append("read its two rows as the sources and the targets")
    return collector.edges().without_mirrors()


def _index_rows(source: GraphSource) -> list[list[str]]:
    """Returns the first rows, without the numbers that pandas puts above them and to their left."""
    records = [fields for _, fields in source.table.sample[:4]]
    top = nonblank(records[0]) if len(records) == 3 else []
    if len(top) > _WIDEST_EDGE and top[0] == "0" and is_running_count(top):
        return [nonblank(fields if records[0][0] else fields[1:]) for fields in records[1:]]
    return list(map(nonblank, records))
