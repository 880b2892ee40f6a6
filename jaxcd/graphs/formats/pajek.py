"""Pajek. networkx reads one section of edges, and needs a line for every vertex."""

import re
from array import array

import numpy as np

from jaxcd import limits
from jaxcd.errors import InputError
from jaxcd.files.numbers import to_number
from jaxcd.files.reading import quoted
from jaxcd.files.text import lines
from jaxcd.graphs.formats.delays import Delays
from jaxcd.graphs.formats.listing import (
    IGNORED_DIRECTIONS,
    Listing,
    labelled,
    require_size,
    to_weight,
)
from jaxcd.graphs.formats.source import Source

_LABEL = re.compile(r'\S+\s+(?:"([^"]*)"|(\S+))')
_SECTIONS = ("*network", "*vertices", "*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_VERTEX_DATA = ("*partition", "*vector", "*permutation", "*cluster")


class _Network:
    """Takes a file's lines one at a time."""

    def __init__(self, delays: Delays | None) -> None:
        self.delays = delays
        if delays:
            delays.require_weight()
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
            if len(fields) < 2 or not re.fullmatch(r"\d{1,30}", fields[1]):
                raise InputError("does not count the vertices: write *vertices and their number")
            self.n = int(fields[1])
            if self.n > limits.NODES:
                raise InputError(
                    f"counts {self.n:,} nodes, and the limit is {limits.NODES:,}: "
                    "use a smaller graph"
                )
            if len(fields) > 2 and re.fullmatch(r"\d{1,30}", fields[2]):
                self.first_mode = int(fields[2])
                if self.first_mode >= self.n:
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
        self.weights.append(to_weight(weight))
        is_square = self.section == "*matrix" and not self.first_mode
        self.arcs.append(is_square or self.section.startswith("*arcs"))
        if self.delays:
            self.delays.add(weight)

    @property
    def matrix_shape(self) -> tuple[int, int]:
        """With two modes, the rows are the first and the columns the second."""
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


def read_pajek(source: Source) -> Listing:
    network, number, notes = _Network(source.delays), 0, source.notes
    try:
        for number, line in enumerate(lines(source.text), start=1):  # noqa: B007
            fields = line.split()
            if fields and fields[0].startswith("*"):
                network.start(fields)
            elif fields and not fields[0].startswith(("%", "#")):
                network.add(line, fields)
        network.require_whole_matrix()
    except InputError as error:
        raise InputError(f"line {number} {error}") from None
    notes.extend(sorted(network.ignored))
    pairs = np.frombuffer(network.ends, np.intc).reshape(-1, 2)
    require_size(network.n, len(pairs))
    labels = [label for _, label in sorted(network.labels.items()) if label]
    listing = labelled(pairs, labels, network.n, notes) or Listing(pairs, range(1, network.n + 1))
    return listing._replace(
        weights=np.asarray(network.weights), directed=np.asarray(network.arcs, bool)
    )
