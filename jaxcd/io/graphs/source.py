"""The input of every graph reader, which is a file's text and the user's options."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from jaxcd.io.graphs.rows import TextRows, quote_tuples, split_at_arrows
from jaxcd.io.messages import Notes
from jaxcd.io.text import HEAD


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
    def table(self) -> TextRows:
        """The text as delimited rows, for the formats in `tabular`."""
        return TextRows(split_at_arrows(quote_tuples(self.text)))
