"""Reads the configs that come with jaxcd."""

import functools
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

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
