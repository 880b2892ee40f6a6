"""The config folder, and what to say of a key that a job does not have."""

import functools
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from jaxcd.cli.config.user_rules import OFFERED
from jaxcd.errors import suggest

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel carries the configs inside the package, and a checkout beside it.
CONFIG_FOLDER = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
GROUPS = ("rule", "graph", "problem", "data", "clock", "network", "cluster")


def bundled(config_path: str) -> Path:
    return CONFIG_FOLDER / f"{config_path}.yaml"


@functools.cache
def _read(path: Path) -> Any:
    return OmegaConf.to_container(OmegaConf.load(path))


@functools.cache
def usual_values() -> dict[str, Any]:
    """The keys outside the groups, with their defaults."""
    main = _read(bundled("config"))
    return {key: value for key, value in main.items() if key not in ("defaults", "hydra")}


def usual_choices() -> dict[str, str]:
    entries = [each for each in _read(bundled("config"))["defaults"] if isinstance(each, dict)]
    return {group: option for each in entries for group, option in each.items()}


def bundled_options(group: str) -> dict[str, dict[str, Any]]:
    return {path.stem: _read(path) for path in sorted((CONFIG_FOLDER / group).glob("*.yaml"))}


def owners() -> dict[str, list[str]]:
    """The options that have each of the groups' keys."""
    found: dict[str, list[str]] = {}
    for group in sorted(GROUPS):
        for name, keys in (bundled_options(group) | (OFFERED if group == "rule" else {})).items():
            for option in keys:
                if not option.startswith("_"):
                    found.setdefault(f"{group}.{option}", []).append(name)
    return found


def explain_key(key: str) -> str:
    """Say which choices have the key, or else which key is nearest."""
    owned, top_level = owners(), {*usual_values(), *GROUPS, "experiment"}
    group, _, option = key.rpartition(".")
    if owned.get(key):
        return (
            f"{key}: only {group}={', '.join(owned[key])} has this key; choose it, or drop the key"
        )
    if option in top_level:
        return f"{key}: unknown key; did you mean {option}?"
    if qualified := [name for name in owned if name.endswith(f".{key}")]:
        return f"{key}: unknown key; did you mean {' or '.join(qualified)}?"
    return f"{key}: unknown key; {suggest(key, top_level | set(owned))}"
