"""Composes the configs that a choice of options selects, as default values and overrides.

Hydra would merge them all into one config. Here the keys of a user's file stay apart, as overrides.
They are then checked and applied just as typed keys are, and an error can name their file.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

from jaxcd.cli.config.bundled import GROUPS, PRESET_KEYS, default_values, is_default_option
from jaxcd.cli.config.files import ConfigFile, ConfigFiles
from jaxcd.cli.config.hydra_adapter import DefaultsList
from jaxcd.cli.config.hydra_keys import check_plugin
from jaxcd.cli.config.overrides import Override, OverrideMap, flatten, in_file
from jaxcd.errors import InputError

_ONE_OPTION = (
    "name one option; to sweep, put commas between the options, typed or under hydra.sweeper.params"
)


@dataclasses.dataclass(frozen=True)
class Composition:
    """The configs that one option of each group selects.

    Attributes:
        config: The default values, unresolved.
        choices: The option chosen in each group.
        overrides: The keys that the user's files set.
        defined_in: The user's file that defines each key of `config`, where one does.
        hydra_overrides: The overrides that make Hydra select the same configs.
        is_static: Whether no defaults list interpolates the option of a group.
    """

    config: dict[str, Any]
    choices: dict[str, str]
    overrides: OverrideMap
    defined_in: dict[str, str]
    hydra_overrides: list[str]
    is_static: bool


class Composer:
    """Composes the main config of `files` with any choice of options, and caches the results."""

    def __init__(self, files: ConfigFiles) -> None:
        self._files = files
        self._expand = functools.cache(self._merge)

    def is_group(self, key: str) -> bool:
        is_name = "." not in key and key != "hydra" and key not in default_values()
        return key in GROUPS or (is_name and self._files.has_group(key))

    def compose(self, chosen: OverrideMap) -> Composition:
        """Returns the composition with the `chosen` option of each group.

        Hydra is slow to expand a defaults list. A bundled option that only fills its own group is
        therefore swapped into a composition that was made without it.
        """
        for key, choice in chosen.items():
            is_name = isinstance(choice.value, str) and "," not in choice.value
            if not (is_name or (key == "experiment" and isinstance(choice.value, str | None))):
                raise InputError(in_file(choice.file, f"{choice}: {_ONE_OPTION}"))
            check_plugin(key, choice.value, choice.file)
        swaps = {key: file for key in chosen if (file := self._swappable(key, chosen[key].value))}
        base = self._expand(*(choice for key, choice in chosen.items() if key not in swaps))
        if base.is_static and all(self._swappable(key, base.choices[key]) for key in swaps):
            base = dataclasses.replace(
                base,
                config=base.config | {key: file.content for key, file in swaps.items()},
                choices=base.choices | {key: str(chosen[key].value) for key in swaps},
                hydra_overrides=base.hydra_overrides + [str(chosen[key]) for key in swaps],
            )
        else:
            base = self._expand(*chosen.values())
        # A file may choose an option as `rule: su`, which Hydra would take for a plain value.
        written = {
            key: choice
            for key, choice in base.overrides.items()
            if self.is_group(key) and key not in chosen and choice.value != base.choices.get(key)
        }
        return self.compose({**written, **chosen}) if written else base

    def _swappable(self, group: str, option: object) -> ConfigFile | None:
        config = self._files.read(f"{group}/{option}") if group in GROUPS else None
        return config if config and config.file is None and config.is_flat else None

    def _merge(self, *options: Override) -> Composition:
        """Merges the groups' options into the config, and turns other files into overrides."""
        chosen = {choice.key: choice for choice in options}
        listed = self._files.defaults_list(chosen)
        overrides = {choice.key: choice for choice in self._file_choices(listed, chosen)}
        config: dict[str, Any] = {}
        defined_in: dict[str, str] = {}
        layers, is_static = [], True
        for path, package in listed.entries:
            found = self._files.read(path)
            assert found is not None
            self._files.warn_if_hidden(path)
            is_static &= "${" not in repr(found.defaults)
            if path.startswith("experiment/") and found.is_flat and "sweeps" in found.content:
                package = "experiment"
            if package in (*GROUPS, "experiment"):
                config[package] = config.get(package, {}) | found.content
                defined_in |= {f"{package}.{k}": found.file for k in found.content if found.file}
            elif found.file:
                layers += [(path, each) for each in flatten(package, found.content, found.file)]
        config |= default_values()

        def priority(layer: tuple[str, Override]) -> int:
            """Makes typed options win over a typed experiment, and that over other files."""
            group = layer[0].partition("/")[0]
            return 0 if group not in chosen else 1 if group == "experiment" else 2

        # A user's copy of the bundled main config sets only the keys that it changes.
        is_copy = "config" not in dict(listed.entries) or self._files.file_of("config")
        for path, each in sorted(layers, key=priority):
            is_default = (each.key, each.value) in default_values().items()
            if is_copy and path == self._files.name and is_default:
                continue
            if each.key in (*PRESET_KEYS, *config.get("experiment", ())):
                each = dataclasses.replace(each, key=f"experiment.{each.key}")
            overrides[each.key] = each
        for key in overrides:
            if (name := key.removeprefix("experiment.")) in PRESET_KEYS:
                config["experiment"] = {name: None} | config.get("experiment", {})
        choices = {key: it for key, it in listed.choices.items() if not key.startswith("hydra/")}
        return Composition(config, choices, overrides, defined_in, listed.overrides, is_static)

    def _file_choices(self, listed: DefaultsList, chosen: OverrideMap) -> Iterator[Override]:
        """Yields the options that the user's files choose, and requires one for every group."""
        files, origins = self._files, listed.overridden_in
        set_in = {group: files.file_of(path) for group, path in origins.items()}
        for group, option in listed.choices.items():
            file = set_in[group] if group in set_in else files.file_listing(value=option)
            check_plugin(group, option, file)
            if "@" in group and (name := group.partition("@")[0]) in GROUPS:
                raise InputError(in_file(file, f"write override /{name}: {option} in defaults"))
            is_chosen = group in origins or not is_default_option(group, option)
            if file and group in GROUPS and is_chosen:
                yield Override(group, option, option, file)
        for group in (group for group in GROUPS if group not in listed.choices):
            if group in origins:
                raise InputError(in_file(set_in[group], f"{group}: {_ONE_OPTION}"))
            hint = "begin it with defaults: [config, _self_], or give it as experiment=PATH"
            raise InputError(in_file(files.file_of(files.name), f"chooses no {group}; {hint}"))
        # Hydra lets the main config's overrides win over an experiment's. A typed experiment wins.
        for path, _ in listed.entries:
            is_typed = path.startswith("experiment/") and "experiment" in chosen
            for group, value in files.overrides_in(path):
                if group not in chosen:
                    check_plugin(group, value, files.file_of(path))
                    lost = group in origins and not str(origins[group]).startswith("experiment/")
                    if lost and is_typed and group in GROUPS:
                        yield Override(group, value, str(value), files.file_of(path))
