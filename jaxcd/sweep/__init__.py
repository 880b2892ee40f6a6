"""Turns settings into stored runs.

`launch.launch` is the one entry, for both the command line and `compare`. It matches the settings
to any stored sweep (`resume`), builds the missing runs and groups them by shape (`plan`), runs any
trials (`tuning`), and then runs each group here (`execute`) or in workers (`cluster`).
"""

import importlib
from types import ModuleType

# Users' copies of the configs name these as their `_target_`.
_BUILDERS = {"builders": "plain", "terms": "terms", "coupled": "constrained", "own": "rules"}


def __getattr__(name: str) -> ModuleType:
    if name not in _BUILDERS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"jaxcd.cli.builders.{_BUILDERS[name]}")
