"""The input of every graph reader, which is the user's options and a file's text and rows."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from jaxcd.io import delimited
from jaxcd.io.cells import is_number
from jaxcd.io.delimited import COMMENTS, WHITESPACE, Record
from jaxcd.io.messages import Notes
from jaxcd.io.text import HEAD

_ATTRIBUTES = re.compile(r"[\s,;|]\{.*\}\s*$")  # as networkx writes them
_TWO_NUMBERS = re.compile(r"\s*\d+ +\d+(\s|$)")
_GROUP = r'\((?:[^()\n"]|\((?:[^()\n"]|\([^()\n"]*\))*+\))*+\)'
_TUPLE = re.compile(rf"(?<![^\s,;|]){_GROUP}(?![^\s,;|])")
_STARTS_WITH_TUPLE = re.compile(rf"\s*([^\s,;|]+ )?(?=\([^)]*,){_GROUP}(?![^\s,;|])")
_LONE_PAIR = re.compile(r"(?m)^[ \t]*[(\[]([^()\[\]\n]+,[^()\[\]\n]+)[)\]],?[ \t]*$")
_ARROW = re.compile(
    r"(?m)^[ \t]*([^\s#%][^\n]*?)(?: {0,9}(?:<?--?>|→) *| {1,9}-- +)([^\s;][^\n;]*+);?"
)


@dataclass
class GraphOptions:
    """The arguments of `graphs.read` that decide how a file is read."""

    format: str | None = None
    header: bool | None = None
    encoding: str | None = None
    delay: str | int | None = None
    columns: Sequence[str | int] | None = None
    directed: bool = False
    weighted: bool = False


@dataclass(kw_only=True)
class GraphSource(GraphOptions):
    """The input of a text format's reader, which appends its notices to `notes`."""

    text: str
    suffix: str
    notes: Notes

    @cached_property
    def head(self) -> str:
        """The start of the text, in which signatures are sought."""
        return self.text[:HEAD]

    @cached_property
    def table(self) -> "TextRows":
        """The text as delimited rows, allowing for tuples and arrows, for the `tabular` formats."""
        return TextRows(_split_at_arrows(_quote_tuples(self.text)))


class TextRows:
    """Delimited text, and a sample of its first rows.

    `lines` holds the first lines that are not comments. `titles` holds the records of one cell at
    the top, and `sample` the records that follow those.
    """

    def __init__(self, text: str) -> None:
        self.text, self.lines = text, delimited.sample_lines(text)
        plain = [_ATTRIBUTES.sub("", line) for line in self.lines]
        is_spaced = 2 * sum(bool(_TWO_NUMBERS.match(line)) for line in plain) > len(plain)
        self.separator = WHITESPACE if is_spaced else delimited.find_separator(plain)
        sample = delimited.sample_records(self.rows())
        self.titles = list(itertools.takewhile(_is_title, sample))
        self.sample = sample[len(self.titles) :]

    def rows(self, start: int = 1) -> Iterator[Record]:
        """Yields the records from line `start` on."""
        for number, fields in delimited.records(self.text, self.separator, COMMENTS):
            if number >= start:
                yield number, fields if len(fields) > 1 else _split_again(fields[0])

    def split(self, line: str) -> list[str]:
        """Splits one line at the separator, without regard to quotes."""
        parts = line.split(None if self.separator == WHITESPACE else self.separator)
        return [part.strip() for part in parts]


def nonblank(fields: list[str]) -> list[str]:
    """Returns the trimmed fields that are not empty."""
    return [field for field in map(str.strip, fields) if field]


def _is_title(record: Record) -> bool:
    cells = nonblank(record[1])
    # A matrix with empty cells may start with a lone number.
    return len(cells) < 2 and not (cells and is_number(cells[0]) and not record[1][0])


def _split_again(line: str) -> list[str]:
    """Splits a line that lacks the file's separator, if it starts with two numbered nodes."""
    parts = re.split(r"[\s,;]+", line.strip())
    return parts if all(map(str.isdecimal, parts[:2])) else [line]


def _quote_tuples(text: str) -> str:
    """Puts node names such as (0, 1) in quotes.

    If every line is a single tuple, each is an edge as Python prints it, and loses its brackets.
    """
    lines = delimited.sample_lines(text)
    if lines and all(map(_LONE_PAIR.match, lines)):
        return _LONE_PAIR.sub(lambda pair: pair[1].replace("'", '"'), text)
    if any(map(_STARTS_WITH_TUPLE.match, lines)) and not any('"' in line for line in lines):
        return _TUPLE.sub(r'"\g<0>"', text)
    return text


def _split_at_arrows(text: str) -> str:
    """Makes the arrow in `a -> b` a column of its own, or a colon before a list of neighbours."""
    lines = delimited.sample_lines(text)
    if not lines or any("\t" in line or len(line) > HEAD for line in lines):
        return text
    found = [arrow for line in lines if (arrow := _ARROW.match(line))]
    if len(found) < len(lines) or any({*arrow[1]} & {*',;|"'} for arrow in found):
        return text
    if any(", " in arrow[2] and "{" not in arrow[2] for arrow in found):
        return _ARROW.sub(r"\1: \2", text)
    has_spaces = any(" " in arrow[1] for arrow in found)
    return _ARROW.sub(r"\1\t->\t\2" if has_spaces else r"\1 -> \2", text)
