"""Finds where an edge list's edges start, and which two columns hold their ends."""

import itertools
import re
from typing import NamedTuple

from jaxcd.errors import ArgumentError, InputError
from jaxcd.io.cells import is_number, is_running_count
from jaxcd.io.delimited import COMMENTS, WHITESPACE, Record
from jaxcd.io.graphs.source import GraphSource, TextRows, nonblank
from jaxcd.io.graphs.tabular.headers import Ends, end_columns, labels_rows, paired_columns
from jaxcd.io.messages import listed

FIRST_COLUMNS = (0, 1)
_MAX_HEADINGS = 20
_FRACTION = re.compile(r"[-+]?\d*\.0*[1-9]\d*")
_ARROW = re.compile(r"<?[-=]{1,3}>|--+|[-–—→↔~]")


class EdgeLayout(NamedTuple):
    """Where the edges of an edge list are.

    Attributes:
        start: The number of sampled records above the edges.
        names: The names of the columns, or an empty list if there is no header.
        ends: The two columns that hold the edges' ends.
        is_guess: Whether `ends` are the first two columns only for lack of evidence.
        ambiguity: How the file may have been misread, or an empty string.
    """

    start: int
    names: list[str]
    ends: Ends
    is_guess: bool = False
    ambiguity: str = ""


def find_edge_layout(source: GraphSource) -> EdgeLayout:
    table, chosen = source.table, source.columns
    if chosen and any(isinstance(column, str) for column in chosen):
        start, names = _header_with(source)
    else:
        given = (int(chosen[0]) - 1, int(chosen[1]) - 1) if chosen else None
        start = _count_headings(table, source.header, given)
        names = table.sample[start - 1][1] if start else _commented_header(source)
    body = [fields for _, fields in table.sample[start:]]
    if not body:
        raise InputError("the file has a header and no edges: add them")
    if names and _has_row_names(table, names, body):
        names = ["", *names]
    if chosen:
        first, second = (names.index(c) if isinstance(c, str) else c - 1 for c in chosen)
        width = len(body[0])
        if first == second or max(first, second) >= width:
            raise ArgumentError("columns", chosen, f"give two of the {width} columns, from 1")
        return EdgeLayout(start, names, (first, second))
    if ends := end_columns(names):
        return EdgeLayout(start, names, ends)
    return _by_values(EdgeLayout(start, names, FIRST_COLUMNS, is_guess=True), body, source)


def _header_with(source: GraphSource) -> tuple[int, list[str]]:
    wanted = [column for column in source.columns or () if isinstance(column, str)]
    rows = [fields for _, fields in source.table.sample[:_MAX_HEADINGS]]
    if source.header is False:
        raise ArgumentError("columns", source.columns, "with no header, give numbers from 1")
    for start, names in enumerate([_last_comment(source), *rows]):
        if set(wanted) <= set(names):
            return start, names
    missing = next(name for name in wanted if name not in rows[0])
    complaint = f"no column is named {missing}; choose from {listed(rows[0])}, or count from 1"
    raise ArgumentError("columns", source.columns, complaint)


def _last_comment(source: GraphSource) -> list[str]:
    """Returns the fields of the comment right above the first row, if it is as wide as that row."""
    number, fields = source.table.sample[0]
    above = "\n".join(source.head.split("\n", number)[: number - 1]).rstrip().rpartition("\n")[2]
    names = source.table.split(above.lstrip("#% \t"))
    return names if above.lstrip().startswith(COMMENTS) and len(names) == len(fields) else []


def _commented_header(source: GraphSource) -> list[str]:
    """Returns a header in a comment, as SNAP and NumPy write it, but not 'from A to B'."""
    names = [] if source.header is False else _last_comment(source)
    ends = end_columns(names)
    return names if ends and abs(ends[0] - ends[1]) == 1 else []


def _count_headings(table: TextRows, header: bool | None, given: Ends | None) -> int:
    """Returns how many records stand above the edges."""
    sample = table.sample
    top, columns = sample[0][1], given or FIRST_COLUMNS
    if header is False:
        return 0
    for place, record in enumerate(sample[:_MAX_HEADINGS]):
        is_plain = end_columns(record[1], shortest=3)
        ends = is_plain if place else end_columns(top)
        if ends and (
            header or ((is_plain or len(sample) > 1) and not _recurs(table, record, ends))
        ):
            return place + 1
    if header or (not top[0] and len(top) > 2 and len(sample) > 1):
        return 1
    if len(sample) > 1 and len(top) <= len(sample[1][1]):
        is_default = top[:2] == ["V1", "V2"] or is_pandas_header(table, top)
        is_worded = len(top) > 2 and not any(is_number(name) or "{" in name for name in top)
        paired = paired_columns(top) if is_worded else None
        if (is_default or paired) and not any(
            _recurs(table, sample[0], ends) for ends in {columns, paired or columns}
        ):
            return 1

    def has_numbers(record: Record, indices: tuple[int, ...]) -> bool:
        return all(place < len(record[1]) and is_number(record[1][place]) for place in indices)

    # Words above columns of numbers are a heading, unless they are nodes.
    for indices in (columns, (2,), *([(0,), (len(top) - 1,)] if len(top) > 2 else [])):
        above = list(itertools.takewhile(lambda row: not has_numbers(row, indices), sample))  # noqa: B023
        below = sample[len(above) :]
        if (
            0 < len(above) <= _MAX_HEADINGS
            and below
            and all(has_numbers(record, indices) for record in below)
            and not any(len(nonblank(row[1])) > 1 and _recurs(table, row, columns) for row in above)
            and len(above[-1][1]) > max(indices)
        ):
            return len(above)
    return 0


def is_pandas_header(table: TextRows, fields: list[str]) -> bool:
    """Returns whether the fields are 0, 1, 2, ..., as pandas calls columns that have no names."""
    return table.separator != WHITESPACE and fields == list(map(str, range(len(fields))))


def _recurs(table: TextRows, record: Record, columns: Ends) -> bool:
    """Returns whether a later edge names either node. If none does, the record is not an edge."""
    number, fields = record
    names = {fields[c] for c in columns if c < len(fields) and table.text.count(fields[c]) > 1}
    return bool(names) and any(
        field.strip() in names
        for _, later in table.rows(number + 1)
        if [field.strip() for field in later] != fields
        for field in later[: max(columns) + 1]
    )


def _has_row_names(table: TextRows, names: list[str], body: list[list[str]]) -> bool:
    """Returns whether the rows start with labels that the header omits, as R's write.table does.

    A header is also one name short if a last column of weights has no name.
    """
    starts = [fields[0] for fields in body]
    if any(len(fields) != len(names) + 1 for fields in body) or len({*starts}) < len(starts):
        return False
    if all(map(str.isdecimal, starts)) and table.lines[-1].startswith(f'"{starts[-1]}"'):
        return True
    if not is_running_count(starts) or starts[0] not in ("0", "1"):
        return False
    seconds, thirds = ([fields[place] for fields in body] for place in (1, 2))
    if any(map(str.__eq__, starts, seconds)) or not any(map(is_number, seconds + thirds)):
        return _could_be_joined(seconds, thirds)
    is_path = all(map(str.__eq__, starts[1:], seconds))
    return _could_be_ends(seconds, thirds) and not is_path


def _by_values(layout: EdgeLayout, body: list[list[str]], source: GraphSource) -> EdgeLayout:
    """Keeps the first two columns as the ends, unless the values point to other columns."""
    names, width = layout.names, min(map(len, body))
    if width < 3:
        return layout
    values = [[fields[place] for fields in body] for place in range(min(width, 50))]
    first, second, third = values[:3]
    if all(map(_ARROW.fullmatch, second)):
        return layout._replace(ends=(0, 2), is_guess=False)
    are_apart = not {*first} & {*second}
    is_count = len(first) > 2 and is_running_count(first)
    paired = paired_columns(names[:width])
    is_after_count = is_count and paired == (1, 2) and _could_be_joined(second, third)
    is_confirmed = paired and _could_be_ends(*(values[c] for c in paired))
    if paired and (is_after_count or (is_confirmed and (are_apart or is_count))):
        return layout._replace(ends=paired, is_guess=False)
    labels = len(list(itertools.takewhile(labels_rows, names[: width - 2])))
    if labels and len({*first}) == len(first):
        ends = paired if paired and min(paired) >= labels else (labels, labels + 1)
        return layout._replace(ends=ends, is_guess=False)
    if paired == FIRST_COLUMNS:
        return layout._replace(is_guess=False)
    if source.format:
        return layout
    is_relation = are_apart and not any(map(is_number, second)) and len({*second}) < len(second)
    if is_relation and _could_be_ends(first, third):
        raise InputError(_choice("column 2 may name a relation", "[1,3]"))
    if not _could_be_joined(second, third):
        return layout
    nodes, shared = {*second, *third}, {*second} & {*third}
    ambiguity = _choice("column 1 may label the rows", "[2,3]")
    if shared and are_apart and len({*first}) > 1:
        are_words = not any(map(is_number, nodes))
        is_mostly_shared = len(body) > 4 and 3 * len(shared) > len(nodes)
        if are_words or is_count or (is_mostly_shared and len(body) > _MAX_HEADINGS):
            raise InputError(ambiguity)
        if is_mostly_shared:
            return layout._replace(ambiguity=ambiguity)
    if is_count and len({*third}) > 1:
        has_loops = any(a == b for a, b in zip(first, second, strict=True))
        are_distinct = 5 * len({*zip(second, third, strict=True)}) > 4 * len(body)
        is_path = is_running_count(second[:-1])
        could_be_tree = len(body) > 5 and len(nodes) <= len(body) + 1 and not is_path
        if are_distinct and (has_loops or (shared and (len(nodes) < len(body) or could_be_tree))):
            raise InputError(ambiguity)
        if are_distinct and (names or (shared and not is_path)):
            return layout._replace(ambiguity=ambiguity)
    return layout


def _could_be_ends(these: list[str], those: list[str]) -> bool:
    return bool({*these} & {*those}) and _could_be_joined(these, those)


def _could_be_joined(these: list[str], those: list[str]) -> bool:
    """Returns whether two columns hold names of one kind, which rarely coincide within a row."""
    loops = sum(a == b for a, b in zip(these, those, strict=True))
    is_one_kind = is_number(these[0]) == is_number(those[0]) and not those[0].startswith("{")
    return is_one_kind and not any(map(_FRACTION.fullmatch, those)) and 50 * loops < len(these)


def _choice(suspicion: str, columns: str) -> str:
    return f"{suspicion}: set graph.columns={columns} if so, or else graph.columns=[1,2]"
