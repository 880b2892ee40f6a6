"""The error raised for bad input, and the checks that several packages share."""

import difflib
import math
import numbers
import sysconfig
import traceback
from collections.abc import Iterable
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """Input that jaxcd refuses. The message is one line: the cause, then what to do."""


class ArgumentError(InputError):
    """An `InputError` about one argument, which the command line renames to its config key."""

    def __init__(self, key: str, value: Any, complaint: str) -> None:
        super().__init__(key, value, complaint)
        self.key, self.value, self.complaint = key, value, complaint

    def __str__(self) -> str:
        return f"{self.key}={self.value}: {self.complaint}"


class InputNotice(UserWarning):
    """One line about what was dropped, ignored or assumed in input that jaxcd accepted."""


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0]


def cause_of(error: BaseException) -> str:
    """Any exception in one line, with the last line of the user's code that it passed."""
    if isinstance(error, InputError):
        return first_line(error)
    return f"{place_of(error)}{type(error).__name__}: {first_line(error)}"


def place_of(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    places = [f"{f.filename}, line {f.lineno}: " for f in frames if _is_users(f.filename)]
    return "".join(places[-1:])


def _is_users(filename: str) -> bool:
    ours = str(Path(__file__).parent), *map(sysconfig.get_path, ("stdlib", "purelib", "platlib"))
    return not filename.startswith((*ours, "<frozen", "<string"))


def suggest(word: Any, options: Iterable[Any]) -> str:
    """Offer the option nearest to a mistyped word, or all of them if none is near."""
    options = sorted(map(str, options))
    nearest = difflib.get_close_matches(str(word).lower(), options, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(options)}"


def require_choice(key: str, value: Any, options: Iterable[Any]) -> None:
    options = list(options)
    if getattr(value, "ndim", 0) or value not in options:
        raise ArgumentError(key, value, f"unknown value; {suggest(value, options)}")


def require_flag(key: str, value: Any) -> None:
    if not isinstance(value, bool):
        raise ArgumentError(key, value, "must be true or false")


def require_count(key: str, value: Any, least: int = 1, most: int = 2**31 - 1) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ArgumentError(key, value, f"must be a whole number, at least {least}")
    if int(value) > most:
        raise ArgumentError(key, value, f"must be at most {most:,}")


def require_number(
    key: str,
    value: Any,
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    most: float = math.inf,
    below: float = math.inf,
) -> None:
    """Check a scalar's range. JAX arrays pass unchecked, as they may be traced or batched."""
    if hasattr(value, "aval"):
        return
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (
        is_number and math.isfinite(value) and above < value < below and least <= value <= most
    ):
        bounds = {"above": above, "at least": least, "at most": most, "below": below}
        stated = [f" {word} {bound:g}" for word, bound in bounds.items() if math.isfinite(bound)]
        raise ArgumentError(key, value, "must be a finite number" + " and".join(stated))
