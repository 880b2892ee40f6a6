"""Edge lists, with any separator, and with or without a header."""

import dataclasses
import itertools
import re
from array import array
from collections.abc import Iterator

import numpy as np

from jaxcd.errors import InputError, suggest
from jaxcd.files import delimited
from jaxcd.files.delimited import COMMENTS, WHITESPACE, Record
from jaxcd.files.names import sort_names
from jaxcd.files.numbers import is_number
from jaxcd.files.reading import counted, quoted
from jaxcd.files.text import line_at, lines
from jaxcd.graphs.formats import ambiguities
from jaxcd.graphs.formats.delays import WEIGHT, Delays
from jaxcd.graphs.formats.headers import end_columns, weight_column
from jaxcd.graphs.formats.layout import Layout, find_layout
from jaxcd.graphs.formats.listing import Collector, Listing, require_size, to_weight
from jaxcd.graphs.formats.source import Source, Table, attributes_in
from jaxcd.graphs.graph import sort_edges

KONECT = re.compile(r'(?im)^"?%[ \t]*(sym|asym|bip)(?:artite)?(?:[ \t]+[\w-]+)*"?[ \t,;]*$')
_MARKED = re.compile(r"(?m)^[ \t]*([#%][^\s#%].*)")


def read_edges(source: Source) -> Listing:
    table, notes = source.table, source.notes
    if not table.sample:
        lone = table.titles and f"line {table.titles[0][0]} names one node"
        raise InputError(
            f"{lone or 'every line is a comment'}: give two nodes on each line, or set graph.format"
        )
    _refuse_spaced_names(table)
    top = table.sample[0]
    is_bare_header = len(table.sample) == 1 and end_columns(top[1], shortest=3)
    if is_bare_header and (marked := _marked_below(table, top, _marked(table, top))):
        return read_edges(_with_quoted_names(source, marked))
    layout = find_layout(source)
    headings, body = table.sample[: layout.start], table.sample[layout.start :]
    if headings and (source.header or not layout.is_guess):
        headings.pop()
    kind = (konect := KONECT.search(source.head)) and konect[1].lower()
    is_open = layout.is_guess and not (source.format or kind)
    doubt = layout.doubt or (ambiguities.of_rows(body, table.separator) if is_open else "")
    first_line = table.sample[layout.start - 1][0] + 1 if layout.start else body[0][0]
    collector, others = _gather(source, layout, first_line)
    if marked := _marked_rows(source, layout, collector):
        return read_edges(_with_quoted_names(source, marked))
    notes.extend(filter(None, [_other_columns(source, layout, others), doubt]))
    if source.delays:
        _read_delays(table.rows(first_line), layout, source.delays)
    doubt = ambiguities.of_names(table.text, list(collector.places), notes) or doubt
    listing = _two_modes(collector) if kind == "bip" else collector.listing()
    if not (source.format or source.columns or kind or end_columns(layout.names)):
        ambiguities.refuse_matrices(body, listing)
    if is_open:
        ambiguities.note_two_modes(layout.names, listing, notes)
        doubt = doubt or ambiguities.of_other_columns(body)
    if source.header is None and not (layout.start or layout.names or kind):
        doubt = ambiguities.of_first_line(source, listing) or doubt
    if titles := table.titles + headings:
        notes.append(delimited.skipped(titles))
    return others.added_to(listing)._replace(directed=kind not in ("sym", "bip"), doubt=doubt)


def _refuse_spaced_names(table: Table) -> None:
    """networkx ends each line with its attributes, and quotes no name."""
    for number, fields in table.sample if table.separator == WHITESPACE else ():
        words = next((at for at, field in enumerate(fields) if field.startswith("{")), 0)
        if words > 2 and fields[-1].endswith("}"):
            raise InputError(
                f"line {number} has spaces in its names, with {words} words before its attributes: "
                "write the file with delimiter=',' and data=False, or as GraphML"
            )


class _Others:
    """Gathers what the rows hold beside their ends: the weights, and how many hold anything."""

    def __init__(self, layout: Layout, body: list[Record]) -> None:
        self.count = self.first_line = 0
        self._values = array("d")
        self._column = weight_column(layout.names)
        self._is_declared = self._column not in (None, *layout.ends)
        after = max(layout.ends) + 1
        cells = [fields[after] for _, fields in body if len(fields) > after]
        has_attributes = any(cell.startswith("{") for cell in cells)
        if not self._is_declared:
            is_weight = cells and all(map(is_number, cells)) and len(layout.names) <= after + 1
            self._column = after if is_weight else None
        self.has_weights = self._column is not None or has_attributes

    def add(self, fields: list[str]) -> None:
        if self._column is not None:
            self._values.append(
                to_weight(fields[self._column] if len(fields) > self._column else "")
            )
        else:
            is_empty = fields[-1] == "{}"
            weight = None if is_empty else attributes_in(" ".join(fields[2:])).get(WEIGHT)
            self._values.append(to_weight(weight))

    def added_to(self, listing: Listing) -> Listing:
        if not self._values:
            return listing
        weights, n = np.asarray(self._values), len(listing.names)
        # A list of all pairs is a matrix, in which only 0 can say that an edge is absent.
        is_matrix = n > 3 and n * (n - 1) <= 2 * len(weights) and not weights.all()
        if is_matrix:
            joining = listing.pairs[listing.pairs[:, 0] != listing.pairs[:, 1]]
            is_matrix = 2 * len(sort_edges(joining)) == n * (n - 1)
        is_declared = self._is_declared or self._column is None
        return listing._replace(weights=weights, zero_is_absent=is_declared or is_matrix)


def _gather(source: Source, layout: Layout, first_line: int) -> tuple[Collector, _Others]:
    collector, others = Collector(), _Others(layout, source.table.sample[layout.start :])
    first, second = layout.ends
    last, has_weights = max(layout.ends), others.has_weights
    for number, fields in source.table.rows(first_line):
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
        if has_weights:
            others.add(fields)
        if len(fields) > 2 and (last > 1 or _has_extras(fields)):
            others.count, others.first_line = others.count + 1, others.first_line or number
    return collector, others


def _has_extras(fields: list[str]) -> bool:
    third = fields[2].strip()
    if not third:
        return any(map(str.strip, fields[3:]))
    return third != "{}" and not third.startswith(COMMENTS)


def _other_columns(source: Source, layout: Layout, others: _Others) -> str:
    if not others.count or source.delays or source.columns or source.weighted:
        return ""
    first, second = layout.ends
    return (
        f"took the ends from columns {first + 1} and {second + 1}, and ignored the other "
        f"columns of {counted(others.count, 'line')}, starting at line {others.first_line}; "
        "graph.columns chooses others"
    )


def _marked_rows(source: Source, layout: Layout, collector: Collector) -> list[re.Match[str]]:
    """The lines that start as comments do and are edges, of nodes such as #cats.

    Only a header shows that. Without one they stay comments, with a note.
    """
    table, nodes = source.table, collector.places
    marked = _marked(table, table.sample[layout.start])
    edges = []
    if layout.start:
        edges = [
            found
            for found in _marked_below(table, table.sample[layout.start - 1], marked)
            if (fields := table.split(found[1]))[0][1:] not in nodes
            and (table.separator != WHITESPACE or fields[1] in nodes or fields[1][0] in COMMENTS)
        ]
    skipped = (found for found in marked if table.split(found[1])[1] in nodes)
    if not edges and (found := next(skipped, None)):
        source.notes.append(
            f"took line {line_at(table.text, found.start())} ({quoted(found[1])}) for a "
            "comment: if such lines are edges, put their names in double quotes"
        )
    return edges


def _marked(table: Table, like: Record) -> list[re.Match[str]]:
    """The comments that are as wide as a row, with a word right after the mark."""
    if not any(mark in table.text for mark in COMMENTS):
        return []
    return [
        found
        for found in _MARKED.finditer(table.text)
        if len(fields := table.split(found[1])) == len(like[1]) > 1
        and not end_columns(fields, shortest=3)
        and not is_number(fields[0][1:])
    ]


def _marked_below(table: Table, header: Record, marked: list[re.Match[str]]) -> list[re.Match[str]]:
    top = sum(len(line) + 1 for line in itertools.islice(lines(table.text), header[0]))
    return [found for found in marked if found.start() >= top]


def _with_quoted_names(source: Source, marked: list[re.Match[str]]) -> Source:
    table, starts = source.table, {found.start() for found in marked}

    def protect(found: re.Match[str]) -> str:
        name = table.split(found[1])[0]
        protected = '"' + name.replace('"', '""') + '"' + found[1][len(name) :]
        return protected if found.start() in starts else found[0]

    source.notes.append(
        f"read {counted(len(marked), 'line')} that the header shows to be no comment, "
        f"starting at line {line_at(table.text, marked[0].start())}"
    )
    return dataclasses.replace(source, text=_MARKED.sub(protect, table.text))


def _two_modes(collector: Collector) -> Listing:
    """Each column numbers nodes of its own."""
    written, pairs = list(collector.places), collector.pairs().copy()
    names: list[str] = []
    for side, ends in zip(("left", "right"), pairs.T, strict=True):
        used, inverse = np.unique(ends, return_inverse=True)
        own, places = sort_names([written[place] for place in used.tolist()])
        ends[:] = len(names) + places[inverse]
        names += [f"{side} {name}" for name in own]
    require_size(len(names), len(pairs))
    return Listing(pairs, names)


def _read_delays(rows: Iterator[Record], layout: Layout, delays: Delays) -> None:
    """From a named or numbered column, or from the attributes that networkx writes."""
    name, names = delays.name, layout.names
    column = name - 1 if isinstance(name, int) else names.index(name) if name in names else None
    if column is None and name == WEIGHT and not layout.start:
        column = max(layout.ends) + 1
    if column in layout.ends:
        raise InputError(f"graph.delay={name} is a column of nodes: name that of the delays")
    for number, fields in rows:
        if "{" in (rest := " ".join(fields[2:])) and name in (found := attributes_in(rest)):
            delays.add_at(number, found[str(name)])
        elif column is None and "{" not in rest:
            offer = suggest(name, names) if names else "give a column's number, such as 3"
            raise InputError(f"graph.delay={name} names no column; {offer}")
        else:
            delays.add_at(number, None if column is None else "".join(fields[column : column + 1]))
