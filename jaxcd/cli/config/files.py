"""Reads config files and their defaults lists, and explains what is wrong with them in one line.

A *config path*, such as `rule/sgs`, is Hydra's name for a config. A *file* is the path of one of
the user's files, for messages. Bundled configs have no file.
"""

import contextlib
import filecmp
import functools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, cast

import yaml
from hydra.core.config_loader import ConfigLoader
from hydra.core.default_element import GroupDefault, InputDefault
from hydra.errors import ConfigCompositionException, HydraException, MissingConfigException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from jaxcd.cli.config import hydra_adapter
from jaxcd.cli.config.bundled import CONFIG_FOLDER, GROUPS
from jaxcd.cli.config.hydra_keys import check_plugin
from jaxcd.cli.config.overrides import OverrideMap, in_file
from jaxcd.errors import InputError, first_line, notify, suggest


class ConfigFile(NamedTuple):
    """One config.

    Attributes:
        file: The user's file, or None if the config is bundled.
        content: Its keys and values, unresolved.
        defaults: The entries of its defaults list.
        is_flat: Whether it has neither a defaults list nor a `# @package` header.
    """

    file: str | None
    content: dict[str, object]
    defaults: Sequence[InputDefault]
    is_flat: bool


class ConfigFiles:
    """The configs on the search path of a command whose main config is `name`."""

    def __init__(self, loader: ConfigLoader, name: str, searchpath: Sequence[str]) -> None:
        self.name = name
        with _reading(name):
            self._repository = hydra_adapter.Repository(loader, name, searchpath)
        self.has_group = functools.cache(self._repository.group_exists)
        self.read = functools.cache(self._read)

    def _read(self, path: str) -> ConfigFile | None:
        """Returns the config at a config path, or None if there is none."""
        with _reading(path):
            loaded = self._repository.load_config(path)
        if loaded is None:
            return None
        file, defaults = hydra_adapter.user_file(loaded.path, path), loaded.defaults_list or []
        is_hydras = file is None and path.startswith("hydra/")
        content = {} if is_hydras else OmegaConf.to_container(loaded.config)
        if not isinstance(content, dict):
            raise InputError(f"{file}: holds a list; write a line of key: value for each key")
        is_flat = not defaults and not loaded.header["package"]
        return ConfigFile(file, cast(dict, content), defaults, is_flat)

    def file_of(self, path: str | None) -> str | None:
        """Returns the user's file at a config path, if there is one."""
        config = self.read(path) if path else None
        return config.file if config else None

    def file_listing(self, **entry: str) -> str | None:
        """Returns the file of the first config read whose defaults list this `group` or `value`."""
        for path, loaded in self._repository.loaded.items():
            defaults = (loaded and loaded.defaults_list) or ()
            if any(entry.items() <= vars(each).items() for each in defaults):
                return self.file_of(path)
        return None

    def overrides_in(self, path: str) -> Iterator[tuple[str, object]]:
        """Yields the group and the option of each `override` in the defaults of a user's file."""
        config = self.read(path)
        for entry in config.defaults if config and config.file else ():
            if isinstance(entry, GroupDefault) and entry.is_override():
                yield str(entry.group).lstrip("/"), entry.value

    def warn_if_hidden(self, path: str) -> None:
        """Warns if a bundled config hides a user's file that has its name and other content."""
        if self.file_of(path) or not (bundled := CONFIG_FOLDER / f"{path}.yaml").is_file():
            return
        for source in self._repository.get_sources():
            other = source.scheme() == "file" and hydra_adapter.user_file(source.full_path(), path)
            if other and source.is_config(path) and not filecmp.cmp(other, bundled):
                hint = "rename it, or give its folder with --config-path"
                message = f"{other} is hidden by the bundled file of that name: {hint}"
                notify(message)

    def defaults_list(self, chosen: OverrideMap) -> hydra_adapter.DefaultsList:
        """Returns the configs that the main config and the `chosen` options select."""
        texts = {key: f"~{key}" if it.value is None else str(it) for key, it in chosen.items()}
        with _reading(" ".join(texts.values()) or self.name):
            try:
                return self._repository.defaults_list(texts)
            except MissingConfigException as error:
                message = self._explain_missing(error, chosen)
            except hydra_adapter.UnmatchedOverrideError as error:
                message = self._explain_unmatched(*error.args)
            except hydra_adapter.RepeatedGroupError as group:
                hint = f"{group} is chosen twice: write override /{group} in defaults"
                message = in_file(self.file_listing(group=f"/{group}"), hint)
            except ConfigCompositionException as error:
                message = " ".join(str(error).split())
            except RecursionError:
                message = "a config's defaults list includes itself: rename it"
        raise InputError(message)

    def _explain_missing(self, error: MissingConfigException, chosen: OverrideMap) -> str:
        path = str(error.missing_cfg_file)
        if path == self.name:
            return f"--config-name {path}: not found; give its folder with --config-dir"
        if error.options is None:
            return f"{first_line(error).rstrip('.')}: correct that entry of its defaults"
        if group := next((key for key in chosen if path == f"{key}/{chosen[key].value}"), None):
            file, option = chosen[group].file, str(chosen[group].value)
        else:
            group, _, option = path.rpartition("/")
            file = self.file_listing(value=option)
        check_plugin(group, option, file)
        if not error.options:
            return in_file(file, f"{group}: unknown group; {suggest(group, GROUPS)}")
        if group == "experiment" and option.endswith(hydra_adapter.YAML_SUFFIXES):
            return in_file(file, f"{group}={option}: no such file; check the path")
        hint = suggest(option, error.options)
        if group == "experiment" and Path(f"{option}.yaml").is_file():
            hint = f"did you mean {option}.yaml?"
        kind = "rule (name your own as module.name)" if group == "rule" else group
        return in_file(file, f"{group}={option}: unknown {kind}; {hint}")

    def _explain_unmatched(self, path: str, key: str) -> str:
        for group, option in self.overrides_in(path):
            check_plugin(group, option, self.file_of(path))
        group = re.split("[/@]", key.removeprefix("experiment/"))[0]
        if group not in GROUPS:
            hint = suggest(group, GROUPS)
        elif group != key:
            hint = f"write override /{group}, in a file that begins with # @package _global_"
        else:
            hint = "begin its defaults with config, or give the file as experiment=PATH"
        return in_file(self.file_of(path), f"cannot override {key}; {hint}")


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    """Turns any failure to read the config `name` into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except UnicodeError:
        raise InputError(f"{name}: cannot be decoded; save it as UTF-8") from None
    except (yaml.YAMLError, OmegaConfBaseException, HydraException, ValueError, OSError) as error:
        if isinstance(error, yaml.MarkedYAMLError) and (mark := error.problem_mark):
            place = f"{mark.name}, line {mark.line + 1}"
            raise InputError(f"{place}: {error.problem}; correct the YAML") from None
        raise InputError(f"{name}: {first_line(error)}; correct the file") from None
