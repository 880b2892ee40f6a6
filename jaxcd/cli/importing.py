"""Imports what a user names as `module.function`."""

import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

from jaxcd.errors import ArgumentError, InputError, cause_of, suggest, user_location


def import_function(key: str, name: object) -> Callable[..., Any]:
    """Returns the function or class called `name`, or raises an `ArgumentError` about `key`."""
    try:
        function = pkgutil.resolve_name(str(name))
    except Exception as error:  # importing runs the user's module, which can raise anything
        raise ArgumentError(key, name, f"cannot be imported{_explain(error)}") from None
    if not callable(function):
        raise ArgumentError(key, name, "is not a function; give module.function")
    return function


def _explain(error: Exception) -> str:
    location = user_location(error)
    if isinstance(error, InputError):
        return f" ({location}{error})"
    if isinstance(error, AttributeError) and inspect.ismodule(error.obj) and not location:
        names = [name for name, each in vars(error.obj).items() if callable(each)]
        return f", since its module has no such name; {suggest(error.name, names or ['(none)'])}"
    return f" ({cause_of(error)}); {'mend that line' if location else 'give module.function'}"
