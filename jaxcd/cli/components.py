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
    """A job's rule, graph, problem, data or clock, not yet built.

    The function receives the group's keys, and those of `n`, `degree`, `dim`, `seed` and the like
    that its signature names. Its signature therefore tells which keys a job would ignore.
    A key written as `_key_` belongs to the option itself, and is not offered to users.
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
        replaced = f"{group}._target_" in job.given  # then the chosen option is not what runs
        name = config["_target_"].removeprefix("jaxcd.rules.") if replaced else job.choices[group]
        return cls(group, name, function, options)

    def __str__(self) -> str:
        return f"{self.group}={self.name}"

    def takes(self, argument: str) -> bool:
        return argument in _parameters(self.function)

    def identity(self, **offered: Any) -> str:
        """Equal for two calls of `build` that give the same result."""
        arguments = {
            key: hashlib.sha256(value.tobytes()).hexdigest()
            if isinstance(value, np.ndarray)
            else value
            for key, value in self.arguments(offered).items()
        }
        return repr((self.function, arguments))

    def build(self, **offered: Any) -> Any:
        try:
            return self.function(**self.arguments(offered))
        except ArgumentError as error:
            if error.key not in self.options:
                raise
            if error.value is None:
                raise InputError(f"{self} needs {self.group}.{error.key}: set it") from None
            raise ArgumentError(f"{self.group}.{error.key}", error.value, error.complaint) from None

    def arguments(self, offered: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in (offered | self.options).items() if self.takes(key)}


@functools.cache
def _parameters(function: Callable[..., Any]) -> frozenset[str]:
    return frozenset(inspect.signature(function).parameters)
