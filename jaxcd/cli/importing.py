"""Finding what a user names as module.function."""

import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

from jaxcd.errors import ArgumentError, InputError, cause_of, place_of, suggest


def import_function(key: str, name: Any) -> Callable[..., Any]:
    try:
        function = pkgutil.resolve_name(str(name))
    except Exception as error:  # importing runs the user's module, which can raise anything
        raise ArgumentError(key, name, f"cannot be imported{_why(error)}") from None
    if not callable(function):
        raise ArgumentError(key, name, "is not a function; give module.function")
    return function


def _why(error: Exception) -> str:
    if isinstance(error, InputError):
        return f" ({place_of(error)}{error})"
    if isinstance(error, AttributeError) and inspect.ismodule(error.obj) and not place_of(error):
        names = [name for name, each in vars(error.obj).items() if callable(each)]
        return f", since its module has no such name; {suggest(error.name, names or ['(none)'])}"
    hint = "mend that line" if place_of(error) else "give module.function"
    return f" ({cause_of(error)}); {hint}"
