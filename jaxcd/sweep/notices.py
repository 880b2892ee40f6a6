"""Controls how and when jaxcd's warnings are shown."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxcd.errors import InputNotice

_PACKAGE = str(Path(__file__).parents[1])


@contextlib.contextmanager
def printed() -> Iterator[None]:
    """Prints each of jaxcd's warnings once, as a one-line note. Others are shown as usual."""
    seen: set[str] = set()
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], filename: str, *rest: Any) -> None:
        text = " ".join(str(message).split())
        if not (issubclass(category, InputNotice) or filename.startswith(_PACKAGE)):
            show_other(message, category, filename, *rest)
        elif text not in seen:
            seen.add(text)
            print("note:", text, file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputNotice)
        warnings.filterwarnings("always", category=UserWarning, module=r"jaxcd\.")
        warnings.showwarning = show  # type: ignore[assignment]
        yield


@contextlib.contextmanager
def unless_refused() -> Iterator[None]:
    """Holds warnings back until the block has succeeded, so that a refusal stays one line."""
    with warnings.catch_warnings(record=True) as held:
        yield
    for each in held:
        warnings.showwarning(each.message, each.category, each.filename, each.lineno)
