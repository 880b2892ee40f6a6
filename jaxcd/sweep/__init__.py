"""From plain settings to batches, and from batches to stored runs."""

import importlib
from types import ModuleType

# Users' copies of the configs name these as their `_target_`.
_BUILDERS = {"builders": "plain", "terms": "terms", "coupled": "constrained", "own": "rules"}


def __getattr__(name: str) -> ModuleType:
    if name not in _BUILDERS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"jaxcd.cli.builders.{_BUILDERS[name]}")
