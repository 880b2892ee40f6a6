"""Decides which columns of a table are the target, the node and the features."""

import re
import shlex
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcd.errors import ArgumentError, InputError, suggest
from jaxcd.io.messages import Notes, listed, quoted

# A column's name, or its position from 0.
Column = str | int
Columns = Column | Sequence[Column]
# These options need a table. Separate arrays X and y have no use for them.
COLUMN_OPTIONS = ("node_column", "ignore", "categorical")

# What pandas and R call a column of row labels that they once wrote without a name.
_ROW_LABELS = re.compile(r"Unnamed: 0(\.\d+)*|\.\.\.1|__index_level_\d+__")
# The command line takes these for values, and not for text.
_VALUES = ("null", "true", "false", "inf", "nan")


class TableOptions(NamedTuple):
    """The arguments of `data.read` that decide how a file is read. None means not given."""

    target: Column | None = None
    node_column: Column | None = None
    ignore: Columns | None = None
    categorical: Columns | None = None
    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None

    def refuse(self, format_name: str, *keys: str) -> None:
        """Raises an error if any of these options, which the format cannot use, was given."""
        for key in keys:
            if (value := getattr(self, key)) is not None:
                use = {"encoding": "text", "header": "CSV", "decimal": "CSV"}.get(key, "tables")
                raise ArgumentError(key, value, f"is for {use}, not {format_name}; leave it out")


class ColumnSelection:
    """The use of each column, by position, from the user's options and the columns' names.

    Attributes:
        names: The columns' names, which are empty where the file gives none.
        options: The user's options.
        notes: The list that notices about the columns are appended to.
        target: The target's column.
        node: The column that names each row's node, if any does.
        ignored: The columns that the user left out.
        categorical: The columns that the user declared to be text.
        texts: All the columns that are known to be text. Reading the cells adds to them.
        features: The features' columns, without row labels. Reading the cells may remove some.
    """

    def __init__(self, names: list[str], options: TableOptions, notes: Notes) -> None:
        self.names, self.options, self.notes = names, options, notes
        taken: dict[int, str] = {}
        for key in ("target", "node_column", "ignore"):
            for place in self._places(key):
                if taken.setdefault(place, key) != key:
                    complaint = f"that column is also data.{taken[place]}; give it one role"
                    raise ArgumentError(key, getattr(options, key), complaint)
        self.node = next(iter(self._places("node_column")), None)
        self.ignored = self._places("ignore")
        self.categorical = set(self._places("categorical"))
        self.texts = set(self.categorical)
        if any(taken.get(place, "target") != "target" for place in self.categorical):
            complaint = "names no feature; leave it out"
            raise ArgumentError("categorical", options.categorical, complaint)
        free = [place for place in range(len(names)) if place not in taken]
        if any(names) and not names[0] and 0 in set(free) - self.categorical:
            notes.append("ignored the first column, which has no name, as row labels")
            free.remove(0)
        if labels := [p for p in free if _ROW_LABELS.fullmatch(names[p]) and p not in self.texts]:
            notes.append(f"ignored {listed([names[place] for place in labels])} as row labels")
            free = [place for place in free if place not in labels]
        if options.target is None and not free:
            raise InputError("no column is left for the target: shorten data.ignore")
        self.target = free.pop() if options.target is None else self._places("target")[0]
        self.set_features(free)

    def set_features(self, places: list[int]) -> None:
        """Makes these columns the features, of which there must be at least one."""
        if not places:
            raise InputError("no column is left for the features: add one, or shorten data.ignore")
        self.features = places

    def title(self, place: int) -> str:
        """Returns how a message names the column."""
        return quoted(self.names[place]) if self.names[place] else f"column {place}"

    def as_argument(self, place: int) -> str:
        """Returns a name or position by which the command line can refer to the column."""
        name = self.names[place]
        is_plain = re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII) and name.lower() not in _VALUES
        if is_plain and self.names.count(name) == 1:
            return name
        return str(place - len(self.names) if str(place) in self.names else place)

    def override(self, key: str, places: list[int]) -> str:
        """Returns the command-line override that adds columns to `ignore` or `categorical`."""
        given = self.ignored if key == "ignore" else sorted(self.categorical)
        words = [self.as_argument(place) for place in (*given, *places)]
        return shlex.quote(f"data.{key}=" + (f"[{','.join(words)}]" if words[1:] else words[0]))

    def _places(self, key: str) -> list[int]:
        """Returns the positions of the columns that an option names."""
        if (value := getattr(self.options, key)) is None:
            return []
        is_many = isinstance(value, list | tuple) and key in ("ignore", "categorical")
        return [_find_column(key, column, self.names) for column in (value if is_many else [value])]


def _find_column(key: str, column: Column, names: list[str]) -> int:
    def plain(name: str) -> str:
        return " ".join(unicodedata.normalize("NFC", name).casefold().split())

    written = str(column)
    found = [place for place, name in enumerate(names) if name and name == written] or [
        place for place, name in enumerate(names) if name and plain(name) == plain(written)
    ]
    is_position = isinstance(column, int | np.integer) and not isinstance(column, bool)
    if is_position and -len(names) <= int(column) < len(names):
        place = int(column) % len(names)
        if found and found != [place]:
            choices = f"{place - len(names)} for the position, or {found[0] - len(names)} for"
            raise ArgumentError(key, column, f"is a name and a position; write {choices} the name")
        return place
    if len(found) == 1:
        return found[0]
    if found:
        raise ArgumentError(key, column, f"names the columns at {listed(found)}; give a position")
    if is_position or not any(names):
        hint = f"give a position from 0 to {len(names) - 1}"
    elif (hint := suggest(column, filter(None, names))).startswith("choose"):
        hint = f"choose from {listed(names, 20)}"
    raise ArgumentError(key, column, f"no such column; {' '.join(hint.split())}")
