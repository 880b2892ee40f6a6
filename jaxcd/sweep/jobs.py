"""From a command's overrides to one composed config per job."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf

from jaxcd.errors import InputError

_MOST_JOBS = 10_000
_NOT_SWEPT = {
    "seed": "it is the first seed; set seeds to the number of runs",
    "out": "a sweep has one output folder; quote a name that holds a comma, as in \"out='a,b'\"",
}


@dataclasses.dataclass(frozen=True)
class Job:
    """One setting of a sweep.

    Attributes:
        overrides: The `key=value` words that select it.
        config: The composed config, resolved.
        choices: The option chosen in each config group.
    """

    overrides: Sequence[str]
    config: dict[str, Any]
    choices: dict[str, str]

    @property
    def keys(self) -> list[str]:
        """The keys that the overrides name."""
        return [override.partition("=")[0] for override in self.overrides]

    def value(self, key: str) -> Any:
        """The choice of a group, or the value of a dotted key. None if the job has no such key."""
        if key in self.choices:
            return self.choices[key]
        group, _, option = key.rpartition(".")
        return (self.config.get(group) or {}).get(option) if group else self.config.get(key)


def expand(loader: ConfigLoader, arguments: Sequence[str]) -> list[list[str]]:
    """Every combination of the overrides' values."""
    axes: dict[str, list[str]] = {}
    for override in OverridesParser.create(loader).parse_overrides(list(arguments)):
        key = override.get_key_element()
        if key.startswith(("+", "~")):
            raise InputError(
                f"{override.input_line}: keys cannot be added or removed; drop the {key[0]}"
            )
        if key in axes:
            raise InputError(f"{key} is given twice: give it once, with commas between its values")
        if not override.is_sweep_override():
            values = [override.get_value_element_as_str()]
        elif override.is_discrete_sweep():
            values = list(
                dict.fromkeys(itertools.islice(override.sweep_string_iterator(), _MOST_JOBS + 1))
            )
        else:
            raise InputError(
                f"{override.input_line}: list the values, or use range(start, stop, step)"
            )
        if not values:
            raise InputError(f"{override.input_line}: gives no values; list at least one")
        if len(values) > 1 and key in _NOT_SWEPT:
            raise InputError(f"{key} cannot be swept: {_NOT_SWEPT[key]}")
        axes[key] = [f"{key}={value}" for value in values]
    jobs = list(itertools.islice(itertools.product(*axes.values()), _MOST_JOBS + 1))
    if len(jobs) > _MOST_JOBS:
        raise InputError(f"the sweep has over {_MOST_JOBS:,} settings: split it into several")
    return [list(job) for job in jobs]


def compose(loader: ConfigLoader, master: DictConfig, jobs: Sequence[Sequence[str]]) -> list[Job]:
    for override in master.hydra.overrides.hydra:
        if override.startswith(("hydra.run.dir", "hydra.sweep.")):
            raise InputError(f"{override}: has no effect; name the output folder with out")

    def compose_one(overrides: Sequence[str]) -> Job:
        config = loader.load_sweep_config(master, list(overrides))
        choices = {
            group: name for group, name in config.hydra.runtime.choices.items() if "/" not in group
        }
        own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        resolved: Any = OmegaConf.to_container(own, resolve=True)
        return Job(overrides, resolved, choices)

    return [compose_one(overrides) for overrides in jobs]


def swept_keys(jobs: Sequence[Job]) -> list[str]:
    """The overridden keys whose values differ between jobs, in the order given."""
    keys = dict.fromkeys(key for job in jobs for key in job.keys)
    return [key for key in keys if len({repr(job.value(key)) for job in jobs}) > 1]
