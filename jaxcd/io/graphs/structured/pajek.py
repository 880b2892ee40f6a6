"""Reads Pajek. networkx reads only one section of edges, and needs a line for every vertex."""

import re
from array import array

import numpy as np

from jaxcd import limits
from jaxcd.errors import InputError
from jaxcd.io.cells import to_number
from jaxcd.io.delimited import COMMENTS
from jaxcd.io.graphs.attributes import parse_delay, parse_weight, require_delay_is_weight
from jaxcd.io.graphs.edges import IGNORED_DIRECTIONS, EdgeList, require_size, with_labels
from jaxcd.io.graphs.source import GraphSource
from jaxcd.io.messages import quoted
from jaxcd.io.text import tracked_lines

_LABEL = re.compile(r'\S+\s+(?:"([^"]*)"|(\S+))')
_SIZES = re.compile(r"(\d{1,30}) (?:(\d{1,30}) )?")  # all vertices, and those of the first mode
_SECTIONS = ("*network", "*vertices", "*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_VERTEX_DATA = ("*partition", "*vector", "*permutation", "*cluster")


class _PajekParser:
    """Parses a file line by line: `start` takes a section's heading, and `add` any other line."""

    def __init__(self, delay: str | int | None) -> None:
        require_delay_is_weight(delay)
        self.delay, self.delays = delay, array("d")
        self.n, self.section, self.matrix_cells = 0, "*network", 0
        self.labels: dict[int, str] = {}
        self.first_mode = 0  # how many vertices it has, in a two-mode network
        self.ends, self.weights, self.arcs = array("i"), array("d"), array("b")
        self.ignored: set[str] = set()

    def start(self, fields: list[str]) -> None:
        section = fields[0].lower()
        if section == "*vertices" and self.section in _VERTEX_DATA:
            return
        self.require_whole_matrix()
        if section not in _SECTIONS + _VERTEX_DATA:
            raise InputError(f"starts the unknown section {quoted(fields[0])}: remove it")
        if section == "*vertices":
            if self.n:
                raise InputError("starts a second network: keep one in the file")
            if not (sizes := _SIZES.match(" ".join(fields[1:3]) + " ")):
                raise InputError("does not count the vertices: write *vertices and their number")
            self.n, self.first_mode = map(int, sizes.groups("0"))
            if self.n > limits.NODES:
                raise InputError(
                    f"counts {self.n:,} nodes, and the limit is {limits.NODES:,}: "
                    "use a smaller graph"
                )
            if sizes[2] and self.first_mode >= self.n:
                raise InputError("leaves no vertex for the second mode: mend its numbers")
        elif section.startswith("*arcs"):
            self.ignored.add(IGNORED_DIRECTIONS)
        elif section in _VERTEX_DATA:
            self.ignored.add(f"ignored the {section} section")
        self.section, self.matrix_cells = section, 0

    def add(self, line: str, fields: list[str]) -> None:
        if self.section == "*vertices":
            vertex = self.vertex(fields[0])
            if label := _LABEL.match(line.strip()):
                self.labels[vertex] = label[1] or label[2]
        elif self.section in ("*edges", "*arcs"):
            if len(fields) < 2:
                raise InputError("names one vertex: give two on each line")
            self.add_edge(*map(self.vertex, fields[:2]), weight="".join(fields[2:3]))
        elif self.section.endswith("list"):
            first, *others = map(self.vertex, fields)
            for other in others:
                self.add_edge(first, other, weight=None)
        elif self.section == "*matrix":
            for field in fields:
                self.add_cell(field)
        elif self.section == "*network":
            raise InputError("comes before *vertices: remove it, or set graph.format")

    def add_edge(self, *ends: int, weight: str | None) -> None:
        self.ends.extend(ends)
        self.weights.append(parse_weight(weight))
        is_square = self.section == "*matrix" and not self.first_mode
        self.arcs.append(is_square or self.section.startswith("*arcs"))
        if self.delay is not None:
            self.delays.append(parse_delay(weight, self.delay))

    @property
    def matrix_shape(self) -> tuple[int, int]:
        """The shape of *Matrix. With two modes, rows are the first mode and columns the second."""
        return self.first_mode or self.n, self.n - self.first_mode

    def add_cell(self, field: str) -> None:
        rows, columns = self.matrix_shape
        weight = 0 if field == "0" else to_number(field)
        if weight is None or self.matrix_cells >= rows * columns:
            raise InputError(f"does not fit a matrix of {rows} x {columns} numbers: mend it")
        if weight:
            row, column = divmod(self.matrix_cells, columns)
            self.add_edge(row, self.first_mode + column, weight=field)
        self.matrix_cells += 1

    def require_whole_matrix(self) -> None:
        rows, columns = self.matrix_shape
        if self.section == "*matrix" and self.matrix_cells < rows * columns:
            raise InputError(f"ends the matrix short of {rows} x {columns} numbers: complete it")

    def vertex(self, field: str) -> int:
        if not (field.isdecimal() and len(field) < 20 and 1 <= (number := int(field)) <= self.n):
            raise InputError(
                f"names vertex {quoted(field)}: number them from 1 to the {self.n} of *vertices"
            )
        return number - 1


def read_pajek(source: GraphSource) -> EdgeList:
    parser, notes = _PajekParser(source.delay), source.notes
    with tracked_lines(source.text) as text_lines:
        for line in text_lines:
            fields = line.split()
            if fields and fields[0].startswith("*"):
                parser.start(fields)
            elif fields and not fields[0].startswith(COMMENTS):
                parser.add(line, fields)
        parser.require_whole_matrix()
    notes.extend(sorted(parser.ignored))
    pairs = np.frombuffer(parser.ends, np.intc).reshape(-1, 2)
    require_size(parser.n, len(pairs))
    labels = [label for _, label in sorted(parser.labels.items()) if label]
    edges = with_labels(pairs, labels, parser.n, notes) or EdgeList(pairs, range(1, parser.n + 1))
    weights, directed = np.asarray(parser.weights), np.asarray(parser.arcs, bool)
    delays = None if parser.delay is None else np.asarray(parser.delays)
    return edges._replace(weights=weights, directed=directed, delays=delays)
