"""A user's class or function as an option of the `rule` group, with its arguments as keys."""

import inspect
import re
from typing import Any

from hydra.core.config_store import ConfigStore

from jaxcd.cli.importing import import_function
from jaxcd.errors import ArgumentError

_NAME = re.compile(r"\w+([.:]\w+)+")
# The keys of each rule that has been offered.
OFFERED: dict[str, dict[str, Any]] = {}


def offer(name: str) -> bool:
    """Make a config for an option of `rule` if it has the form module.name, and say if it has."""
    if not _NAME.fullmatch(name) or name.endswith(".yaml"):
        return False
    parameters = inspect.signature(import_function("rule", name)).parameters.values()
    OFFERED[name] = {
        each.name: None if each.default is each.empty else each.default
        for each in parameters
        if each.name[0] != "_" and _is_key(each)
    }
    node = {"_target_": name, **OFFERED[name]}
    ConfigStore.instance().store(name, node, group="rule", provider="jaxcd")
    return True


def checked(name: str, function: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Hold each value of an offered rule to the kind of its default."""
    options, parameters = dict(options), inspect.signature(function).parameters
    for key in OFFERED.get(name, ()):
        value, usual, annotation = options[key], parameters[key].default, parameters[key].annotation
        kind = float if annotation in (float, "float") else type(usual)
        if value is None and usual is inspect.Parameter.empty:
            raise ArgumentError(f"rule.{key}", "null", f"{name} has no default for it; set it")
        if kind is float and type(value) is int:
            options[key] = float(value)
        elif kind in _KINDS and type(value) is not kind and value != usual:
            raise ArgumentError(f"rule.{key}", value, f"must be {_KINDS[kind]}")
    return options


_KINDS = {float: "a number", int: "a whole number", bool: "true or false"}


def _is_key(parameter: inspect.Parameter) -> bool:
    if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
        return False
    plain = (int, float, bool, str, type(None))
    return parameter.default is parameter.empty or type(parameter.default) in plain
