"""Makes a user's class or function an option of the `rule` group, with its arguments as keys."""

import inspect
import re
from collections.abc import Callable

from hydra.core.config_store import ConfigStore

from jaxcd.cli.components import import_function
from jaxcd.errors import ArgumentError

_IMPORT_PATH = re.compile(r"\w+([.:]\w+)+")
_TYPE_NAMES = {float: "a number", int: "a whole number", bool: "true or false"}
# The keys and default values of each rule that has been registered.
REGISTERED: dict[str, dict[str, object]] = {}


def register(name: str) -> bool:
    """Stores a config for the rule `name` if it has the form `module.name`, and says if it has."""
    if not _IMPORT_PATH.fullmatch(name) or name.endswith(".yaml"):
        return False
    parameters = inspect.signature(import_function("rule", name)).parameters.values()
    REGISTERED[name] = {
        each.name: None if each.default is each.empty else each.default
        for each in parameters
        if each.name[0] != "_"
        and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        and (each.default is each.empty or type(each.default) in (*_TYPE_NAMES, str, type(None)))
    }
    node = {"_target_": name, **REGISTERED[name]}
    ConfigStore.instance().store(name, node, group="rule", provider="jaxcd")
    return True


def checked(
    name: str, function: Callable[..., object], options: dict[str, object]
) -> dict[str, object]:
    """Returns the options of a rule. For a user's rule, each must have the type of its default."""
    options, parameters = dict(options), inspect.signature(function).parameters
    for key in REGISTERED.get(name, ()):
        value, default = options[key], parameters[key].default
        kind = float if parameters[key].annotation in (float, "float") else type(default)
        if value is None and default is inspect.Parameter.empty:
            raise ArgumentError(f"rule.{key}", "null", f"{name} has no default for it; set it")
        if kind is float and type(value) is int:
            options[key] = float(value)
        elif kind in _TYPE_NAMES and type(value) is not kind and value != default:
            raise ArgumentError(f"rule.{key}", value, f"must be {_TYPE_NAMES[kind]}")
    return options
