"""Errors and notices about files, each one line long and naming the file."""

import contextlib
import os
import warnings
from collections.abc import Iterator, Sequence
from typing import SupportsInt

from jaxcd.errors import ArgumentError, InputError, InputNotice

PathLike = str | os.PathLike[str]
# The notices of a reader: what it dropped, ignored or assumed.
Notes = list[str]


@contextlib.contextmanager
def reading(path: PathLike) -> Iterator[Notes]:
    """Name the file in errors. Notes are issued only on success, so a refusal stays one line."""
    notes: Notes = []
    try:
        yield notes
    except ArgumentError:
        raise
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for note in notes:
        warnings.warn(f"{path}: {note}", InputNotice, stacklevel=4)


@contextlib.contextmanager
def parsing(format_name: str, hint: str) -> Iterator[None]:
    """Turn whatever a library's parser raises into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the parsers share no exception type
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"not valid {format_name} ({cause}): {hint}") from None


def counted(count: SupportsInt, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{int(count):,} {noun}s"


def quoted(text: object) -> str:
    """A file's text as a message can show it: short, and with no control characters."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(values: Sequence[object], most: int = 8) -> str:
    shown = [quoted(value) if isinstance(value, str) else str(value) for value in values[:most]]
    return ", ".join([*shown, "..."] if len(values) > most else shown)
