"""A config group as a call to the function that its `_target_` names."""

import dataclasses
import functools
import hashlib
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcd.cli.config.job import Job
from jaxcd.cli.importing import import_function
from jaxcd.errors import ArgumentError, InputError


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

    @classmethod
    def of(cls, job: Job, group: str) -> "Component":
        config = job.config[group]
        options = {key.strip("_"): value for key, value in config.items() if key != "_target_"}
        function = import_function(f"{group}._target_", config.get("_target_"))
        replaced = f"{group}._target_" in job.overrides  # then the chosen option is not what runs
        name = config["_target_"].removeprefix("jaxcd.rules.") if replaced else job.choices[group]
        return cls(group, name, function, options)

    def __str__(self) -> str:
        return f"{self.group}={self.name}"

    def takes(self, argument: str) -> bool:
        return argument in _parameters(self.function)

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


@functools.cache
def _parameters(function: Callable[..., object]) -> frozenset[str]:
    return frozenset(inspect.signature(function).parameters)
