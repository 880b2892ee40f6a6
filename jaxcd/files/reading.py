"""Reading a file, with any failure reported in one line that names it."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from jaxcd.errors import ArgumentError, InputError

PathLike = str | os.PathLike[str]


def read_bytes(path: PathLike) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError("path", path, "must be the name of a file")
    try:
        return Path(path).expanduser().read_bytes()
    except OSError as error:
        raise ArgumentError("path", path, f"{error.strerror}; check the path") from None


@contextlib.contextmanager
def reading(path: PathLike, format_name: str) -> Iterator[None]:
    """Turn whatever a parser raises into an `InputError` about the file."""
    try:
        yield
    except ArgumentError:
        raise
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # the parsers share no exception type
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"{path}: not valid {format_name} ({cause}); mend the file or its extension"
        ) from None
