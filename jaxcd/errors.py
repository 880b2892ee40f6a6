"""The errors and warnings for bad input, and the checks that several packages share."""

import contextlib
import difflib
import inspect
import itertools
import math
import numbers
import sysconfig
import traceback
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import cast


class InputError(ValueError):
    """Input that jaxcd refuses. The message is one line: the cause, then what to do."""


class ArgumentError(InputError):
    """An `InputError` about one argument, which the command line renames to its config key."""

    def __init__(self, key: str, value: object, complaint: str) -> None:
        super().__init__(key, value, complaint)
        self.key, self.value, self.complaint = key, value, complaint

    def __str__(self) -> str:
        return f"{self.key}={self.value}: {self.complaint}"


class InputNotice(UserWarning):
    """One line about what was dropped, ignored or assumed in input that jaxcd accepted."""


def notify(message: str) -> None:
    """Issues an `InputNotice` from the line of the caller's code that led to it."""
    ours = (str(Path(__file__).parent), contextlib.__file__)
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(inspect.currentframe()))
    level = 1 + sum(1 for _ in itertools.takewhile(lambda file: file.startswith(ours), files))
    warnings.warn(message, InputNotice, stacklevel=level)


def first_line(error: BaseException) -> str:
    """Returns the first line of an exception's message."""
    return str(error).strip().partition("\n")[0]


def cause_of(error: BaseException) -> str:
    """Describes any exception in one line, with the place in the user's code that raised it."""
    if isinstance(error, InputError):
        return first_line(error)
    return f"{user_location(error)}{type(error).__name__}: {first_line(error)}"


def user_location(error: BaseException) -> str:
    """Returns "FILE, line N: " for the traceback's last frame in the user's code, if any."""
    libraries = map(sysconfig.get_path, ("stdlib", "purelib", "platlib"))
    not_users = str(Path(__file__).parent), *libraries, "<frozen", "<string"
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not frame.filename.startswith(not_users):
            return f"{frame.filename}, line {frame.lineno}: "
    return ""


def suggest(word: object, options: Iterable[object]) -> str:
    """Returns a hint with the option nearest to a mistyped word, or with all if none is near."""
    names = sorted(map(str, options))
    nearest = difflib.get_close_matches(str(word).lower(), names, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(names)}"


def require_choice(key: str, value: object, options: Iterable[object]) -> None:
    options = list(options)
    if getattr(value, "ndim", 0) or value not in options:
        raise ArgumentError(key, value, f"unknown value; {suggest(value, options)}")


def require_flag(key: str, value: object) -> None:
    if not isinstance(value, bool):
        raise ArgumentError(key, value, "must be true or false")


def require_count(key: str, value: object, least: int = 1, most: int = 2**31 - 1) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ArgumentError(key, value, f"must be a whole number, at least {least}")
    if int(value) > most:
        raise ArgumentError(key, value, f"must be at most {most:,}")


def require_number(
    key: str,
    value: object,
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    most: float = math.inf,
    below: float = math.inf,
) -> None:
    """Checks a scalar's range. JAX arrays pass unchecked, as they may be traced or batched."""
    if hasattr(value, "aval"):
        return
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    x = cast(float, value)
    if not (is_number and math.isfinite(x) and above < x < below and least <= x <= most):
        bounds = {"above": above, "at least": least, "at most": most, "below": below}
        stated = [f" {word} {bound:g}" for word, bound in bounds.items() if math.isfinite(bound)]
        raise ArgumentError(key, value, "must be a finite number" + " and".join(stated))
