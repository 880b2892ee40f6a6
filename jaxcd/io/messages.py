"""Builds the one-line errors and notices about users' files."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import SupportsInt

from jaxcd.errors import ArgumentError, InputError, notify

PathLike = str | os.PathLike[str]
# The notices of a reader: what it dropped, ignored or assumed.
Notes = list[str]


@contextlib.contextmanager
def reading(path: PathLike) -> Iterator[Notes]:
    """Puts the file's name before each `InputError`, and provides a list for notices.

    The notices become warnings only if the block succeeds, so that an error stays one line long.
    """
    notes: Notes = []
    try:
        yield notes
    except ArgumentError:
        raise
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for note in notes:
        notify(f"{path}: {note}")


@contextlib.contextmanager
def parsing(format_name: str, hint: str) -> Iterator[None]:
    """Turns any exception from a library's parser into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the parsers share no exception type
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"not valid {format_name} ({cause}): {hint}") from None


def counted(count: SupportsInt, noun: str) -> str:
    """Returns a count with its noun, such as "1 row" or "1,200 rows"."""
    return f"1 {noun}" if count == 1 else f"{int(count):,} {noun}s"


def quoted(text: object) -> str:
    """Returns text from a file in quotes, shortened and with its control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(values: Sequence[object], most: int = 8) -> str:
    """Returns the first `most` values, separated by commas, with any text in quotes."""
    shown = [quoted(value) if isinstance(value, str) else str(value) for value in values[:most]]
    return ", ".join([*shown, "..."] if len(values) > most else shown)
