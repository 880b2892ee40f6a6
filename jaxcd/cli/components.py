"""Imports and calls the functions that configs name as `module.function`."""

import dataclasses
import functools
import hashlib
import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcd.errors import ArgumentError, InputError, cause_of, suggest, user_location

_signature = functools.cache(inspect.signature)


@dataclasses.dataclass(frozen=True)
class Component:
    """A job's rule, graph, network, problem, data or clock, not yet built.

    The function receives the group's keys, and those shared values, such as `n`, `dim` and `seed`,
    that its signature names. The signature therefore tells which keys a job would ignore.
    A key written as `_key_` is fixed by the option itself, and users cannot set it.
    """

    group: str
    name: str
    function: Callable[..., Any]
    options: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.group}={self.name}"

    def takes(self, argument: str) -> bool:
        return argument in _signature(self.function).parameters

    def arguments(self, **shared: object) -> dict[str, object]:
        """Returns the options and the shared values that the function takes."""
        return {key: value for key, value in (shared | self.options).items() if self.takes(key)}

    def cache_key(self, **shared: object) -> str:
        """Returns a text that is equal for two calls of `build` that give the same result."""
        arguments = self.arguments(**shared)
        for key, value in arguments.items():
            if isinstance(value, np.ndarray):
                arguments[key] = hashlib.sha256(value.tobytes()).hexdigest()
        return repr((self.function, arguments))

    def build(self, **shared: object) -> Any:
        """Calls the function. An error about one of its options is renamed to the config's key."""
        try:
            return self.function(**self.arguments(**shared))
        except ArgumentError as error:
            if error.key not in self.options:
                raise
            if error.value is None:
                raise InputError(f"{self} needs {self.group}.{error.key}: set it") from None
            raise ArgumentError(f"{self.group}.{error.key}", error.value, error.complaint) from None


def importing(build: Callable[..., Any], key: str, *, or_name: bool = False) -> Callable[..., Any]:
    """Wraps `build` so that its argument `key` names a user's function, as `module.function`.

    With `or_name`, a value that has no dot is passed on, as the name of a built-in option.
    """

    @functools.wraps(build, assigned=())  # for its signature alone
    def built(**arguments: object) -> object:
        name = arguments.get(key)
        if not or_name or (isinstance(name, str) and "." in name):
            arguments[key] = import_function(key, name)
        return build(**arguments)

    return built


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
