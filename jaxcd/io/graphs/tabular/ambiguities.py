"""Checks for signs that rows which were read as edges are something else.

A strong sign raises an `InputError`. For a weak sign, a `check_` function returns a sentence that
says what may be wrong and how to settle it. Otherwise it returns an empty string.
"""

import re

from jaxcd.errors import InputError
from jaxcd.io.cells import is_number, whole_numbers
from jaxcd.io.delimited import COMMENTS, WHITESPACE, Record
from jaxcd.io.graphs.edges import EdgeList
from jaxcd.io.graphs.source import GraphSource, nonblank
from jaxcd.io.graphs.tabular.layout import is_pandas_header
from jaxcd.io.messages import Notes, listed, quoted
from jaxcd.io.text import line_at

_NAMES_SEEN, _MAX_EDGE_COLUMNS = 20, 8


def check_rows(body: list[Record], separator: str) -> str:
    """Checks rows whose first two columns were taken as the ends only by default."""
    rows = [_without_comment(fields) for _, fields in body]
    widths = {len(fields) for fields in rows}
    _refuse_lists_in_cells(body)
    if max(widths) < 3:
        return ""
    if separator == WHITESPACE:
        _refuse_spaces_in_names(body, rows)
    if any("{" in field for fields in rows for field in fields[2:3]):
        return ""
    widest = max(rows, key=len)
    number = body[rows.index(widest)][0]
    starts, nodes = {row[0] for row in rows}, {field for row in rows for field in row[:2]}
    are_sets = len(starts) == len(rows) and all(len({*row}) == len(row) for row in rows)
    are_nodes = all({*row} <= nodes for row in rows)
    ambiguity = (
        f"line {number} may list a node's neighbours: set graph.format=adjacency_list if so, "
        "or graph.format=edges to ignore all but two columns"
    )
    if len(widths - {1}) > 2 and ({*widest} <= nodes or all(map(str.isdecimal, widest))):
        raise InputError(ambiguity)
    if are_sets and are_nodes and (len(widths) > 1 or len(widest) > 3):
        raise InputError(ambiguity)
    if _are_neighbours_by_place(rows):
        raise InputError(
            f"line {body[0][0]} may list the first node's neighbours, and so on: start each line "
            "with its node, or set graph.format=edges"
        )
    if len(rows) == 2 and len(widths) == 1 and all(map(str.isdecimal, rows[0] + rows[1])):
        return (
            "its two rows may be the sources above the targets: set graph.format=edge_index if so"
        )
    return ambiguity if are_sets and are_nodes and len(rows) > 3 else ""


def _refuse_lists_in_cells(body: list[Record]) -> None:
    starts = {fields[0] for _, fields in body}
    cells = [(number, re.findall(r"[^\s,;\[\]{}']+", "".join(row[1:2]))) for number, row in body]
    lists = [number for number, names in cells if len(names) > 1 and starts.issuperset(names)]
    if 2 * len(lists) > len(body):
        raise InputError(
            f"line {lists[0]} lists neighbours in one cell: put one separator between all names, "
            "or set graph.format=edges"
        )


def _are_neighbours_by_place(rows: list[list[str]]) -> bool:
    """Returns whether row j names k wherever row k names j, as in METIS without its first line."""
    numbers = list(map(whole_numbers, rows))
    if not all(numbers) or any(len({*row}) < len(row) for row in numbers):
        return False
    first = min(1, *map(min, numbers))
    pairs = {(k, j) for k, row in enumerate(numbers, first) for j in row if j < len(rows) + first}
    return len(pairs) > 2 * len(rows) and all(j != k and (j, k) in pairs for k, j in pairs)


def _without_comment(fields: list[str]) -> list[str]:
    fields = nonblank(fields)
    ends = [place for place, field in enumerate(fields) if place > 1 and field.startswith(COMMENTS)]
    return fields[: min(ends, default=None)]


def _refuse_spaces_in_names(body: list[Record], rows: list[list[str]]) -> None:
    """Refuses rows of which only some have more than two words, since names may hold spaces."""
    counts = []
    for fields in rows:
        before = next((k for k, field in enumerate(fields) if field.startswith("{")), None)
        words = [k for k, field in enumerate(fields[:before]) if not is_number(field)]
        counts.append(max(2, before or max(words, default=0) + 1))
    are_named = any(not is_number(field) for fields in rows for field in fields[:2])
    if are_named and min(counts) < max(counts):
        raise InputError(
            f"line {body[counts.index(max(counts))][0]} may have spaces in its names: quote them "
            "or separate them by commas, or set graph.format=edges or adjacency_list"
        )


def check_other_columns(body: list[Record]) -> str:
    """Checks whether the ends may be in other columns. It matters only to a disconnected graph."""
    if min(len(_without_comment(fields)) for _, fields in body) < 3:
        return ""
    first, second, third = ({fields[place] for _, fields in body} for place in range(3))
    has_words = any(not (is_number(cell) or cell.startswith("{")) for cell in third)
    if not first & second and (has_words or second & third):
        return (
            "columns 1 and 2 share no node: set graph.columns to the ends, "
            "or quote any spaces in its names"
        )
    return ""


def refuse_matrices(body: list[Record], edge_list: EdgeList) -> None:
    """Refuses a matrix that was read as edges because a wrong row, name or cell hid its shape."""
    number, fields = body[0]
    count = sum(map(is_number, fields))
    if count > max(_MAX_EDGE_COLUMNS, len(body)) and count == len(nonblank(fields)):
        raise InputError(
            f"line {number} has {count} numbers, in neither a square matrix nor plain edges: "
            "mend the rows, or set graph.columns"
        )
    if len(body) < 3 or len(fields) < 3:
        return
    names = list(map(str, edge_list.names[:_NAMES_SEEN]))
    has_fractions = any(is_number(name) and not name.lstrip("-").isdecimal() for name in names)
    # The cells of a matrix take few values, which as nodes join themselves again and again.
    loops = (edge_list.pairs[:, 0] == edge_list.pairs[:, 1]).sum()
    are_cells = {"0", "1"} <= {*names} or loops > 1 or len(fields) >= len(body)
    is_few = len(names) == 2 or (len(names) <= 4 and loops and len(fields) >= len(body) > 3)
    if (count > 2 and has_fractions) or names == ["-1", "0", "1"] or (is_few and are_cells):
        raise InputError(
            f"as edges, the rows from line {number} join nodes {listed(names, 4)}: "
            "set graph.format=adjacency if they are a matrix, or graph.format=edges"
        )


def note_bipartite(names: list[str], edge_list: EdgeList, notes: Notes) -> None:
    """Notes a self-loop under a header such as user,item, whose columns may have separate ids."""
    if names and (edge_list.pairs[:, 0] == edge_list.pairs[:, 1]).any():
        notes.append(
            f"took {listed(names[:2])} to name the same nodes: "
            "if each has nodes of its own, add the first line '% bip'"
        )


def check_names(text: str, names: list[str], notes: Notes) -> str:
    """Checks node names that the file does not declare, and adds a notice for odd ones."""
    if marked := {name for name in names if name.startswith(COMMENTS)}:
        for found in re.finditer(r"(?m)^[ \t]*([#%][^\s,;|]*)", text):
            if found[1] in marked:
                raise InputError(
                    f"line {line_at(text, found.start())} could be a comment or an edge of node "
                    f"{quoted(found[1])}: put the name in double quotes, or remove the line"
                )
    words = [name for name in names if not name.isdecimal()]
    ambiguity = ""
    if 2 * len(words) < len(names) and (odd := [word for word in words if not is_number(word)]):
        notes.append(f"read {listed(odd, 3)} as node names, though most nodes are numbers")
        ambiguity = f"{listed(odd, 3)} may be no node, as most are numbers: remove its line if so"
    spellings: dict[str, str] = {}
    for word in words:
        if (other := spellings.setdefault(word.casefold(), word)) != word:
            ambiguity = (
                f"nodes {quoted(other)} and {quoted(word)} differ only in case: "
                "spell them alike if they are one, or tell them apart"
            )
            notes.append(ambiguity)
            break
    return ambiguity


def check_first_line(source: GraphSource, edge_list: EdgeList) -> str:
    """Checks a first line that was read as an edge, and may be a header or a line of sizes."""
    number, fields = source.table.sample[0]
    pairs, names = edge_list.pairs, edge_list.names
    own_nodes = sum(int(node not in pairs[1:]) for node in set(pairs[0].tolist()))
    nodes, edges = len(names) - own_nodes, len(pairs) - 1
    if fields == [str(nodes), str(edges)]:
        ambiguity = f"line {number} could count the nodes and edges"
        if edges > nodes and pairs[0, 1] not in pairs[1:]:
            raise InputError(f"{ambiguity}, or be an edge: set graph.header=true or false")
        source.notes.append(f"{ambiguity}, and was read as an edge; graph.header=true skips it")
    elif number == 1 and is_pandas_header(source.table, fields):
        is_repeated = any((pairs[1:] == ends).all(1).any() for ends in (pairs[0], pairs[0, ::-1]))
        if edges and not is_repeated:
            source.notes.append(
                "line 1 could be the header that pandas writes, and was read as an edge; "
                "graph.header=true skips it, and graph.header=false keeps it"
            )
    is_like_the_rest = all(map(str.isdecimal, fields[:2])) and str(edges) not in fields
    if own_nodes == 2 and not is_like_the_rest:
        return (
            f"line {number} joins nothing else, and may be no edge: set graph.header=true or false"
        )
    return ""
