"""The configs that come with jaxcd, and what they tell about a key that a job does not have."""

import functools
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from jaxcd.cli.config import user_rules
from jaxcd.errors import suggest

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel carries the configs inside the package, and a checkout has them beside it.
CONFIG_FOLDER = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
GROUPS = ("rule", "graph", "problem", "data", "clock", "network", "cluster")
PRESET_KEYS = ("title", "figure", "sweeps")


@functools.cache
def _read(path: Path) -> Any:
    return OmegaConf.to_container(OmegaConf.load(path))


@functools.cache
def default_values() -> dict[str, object]:
    """Returns the default value of each key outside the groups."""
    main = _read(CONFIG_FOLDER / "config.yaml")
    return {key: value for key, value in main.items() if key not in ("defaults", "hydra")}


def is_default_option(group: str, option: str) -> bool:
    """Returns whether the bundled main config chooses this option."""
    return {group: option} in _read(CONFIG_FOLDER / "config.yaml")["defaults"]


def bundled_options(group: str) -> dict[str, dict[str, object]]:
    """Returns the keys and values of each bundled option of a group."""
    return {path.stem: _read(path) for path in sorted((CONFIG_FOLDER / group).glob("*.yaml"))}


def options_by_key() -> dict[str, list[str]]:
    """Returns the options that have each key of a group, such as `rule.step`."""
    found: dict[str, list[str]] = {}
    for group in sorted(GROUPS):
        users = user_rules.REGISTERED if group == "rule" else {}
        for option, keys in (bundled_options(group) | users).items():
            for key in keys:
                if not key.startswith("_"):
                    found.setdefault(f"{group}.{key}", []).append(option)
    return found


def explain_key(key: str, *, added: bool = False) -> str:
    """Says which options have `key`, or else which key is nearest. `added` means a typed `+`."""
    options, top_level = options_by_key(), {*default_values(), *GROUPS, "experiment"}
    group, _, name = key.rpartition(".")
    if names := ", ".join(options.get(key, ())):
        return f"{key}: only {group}={names} has this key; choose it, or drop the key"
    meant = name if name in top_level else " or ".join(k for k in options if k.endswith(f".{key}"))
    hint = f"did you mean {meant}?" if meant else suggest(key, top_level | set(options))
    return f"{key}: unknown key{', and keys cannot be added' if added else ''}; {hint}"
