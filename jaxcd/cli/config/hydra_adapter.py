"""Everything that jaxcd needs from `hydra._internal`, which no other module may import.

Hydra's public API composes one merged config at a time. It does not say which file set a key, and
it offers neither the parser of Hydra's flags nor their output. The rest of jaxcd sees only Hydra's
public types and the types defined here, so a new release of Hydra should affect this file alone.
"""

import argparse
import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from hydra import version
from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.defaults_list import Overrides, _create_defaults_list
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.config_loader import ConfigLoader
from hydra.core.config_search_path import SearchPathElement
from hydra.core.config_store import ConfigStore
from hydra.core.default_element import GroupDefault, InputDefault
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.core.utils import setup_globals
from hydra.errors import ConfigCompositionException, MissingConfigException
from hydra.plugins.config_source import ConfigResult
from omegaconf import DictConfig

from jaxcd.cli.config import user_rules
from jaxcd.cli.config.bundled import CONFIG_FOLDER
from jaxcd.cli.config.overrides import parse_override

YAML_SUFFIXES = (".yaml", ".yml")
flag_parser = get_args_parser  # returns the parser of Hydra's flags, such as --multirun and --cfg


class ExperimentSource(FileConfigSource):
    """Serves any folder as the `experiment` group. Its files need no `# @package _global_`."""

    @staticmethod
    def scheme() -> str:
        return "experiments"

    @staticmethod
    def _normalize_file_name(filename: str) -> str:
        return filename if filename.endswith(YAML_SUFFIXES) else f"{filename}.yaml"

    def load_config(self, config_path: str) -> ConfigResult:
        loaded = super().load_config(config_path.partition("/")[2])
        if loaded.header["package"] is None and "sweeps" not in loaded.config:
            loaded.header["package"] = "_global_"
        return loaded

    def available(self) -> bool:
        return True

    def is_group(self, config_path: str) -> bool:
        group, _, name = config_path.partition("/")
        return group == "experiment" and super().is_group(name)

    def is_config(self, config_path: str) -> bool:
        group, _, name = config_path.partition("/")
        return group == "experiment" and super().is_config(name)

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        folder = FileConfigSource(self.provider, self.path)
        return folder.list(config_path.partition("/")[2], results_filter)


def user_file(source: str, config_path: str) -> str | None:
    """Returns a config's file as the user would write it, or None if `source` is not the user's."""
    scheme, _, folder = source.partition("://")
    if scheme == "structured" or folder in ("hydra.conf", str(CONFIG_FOLDER)):
        return None
    name = config_path.partition("/")[2] if scheme == ExperimentSource.scheme() else config_path
    file = Path(folder, ExperimentSource._normalize_file_name(name))
    return str(file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file)


def create_loader(main: str | None, extras: list[Path], experiments: list[Path]) -> ConfigLoader:
    """Returns a loader that searches `main`, then the bundled configs, and then `extras`.

    Experiments are first looked up in the folders `experiments`, of which the last takes priority.
    """
    version.setbase("1.3")
    setup_globals()
    Plugins.instance().register(ExperimentSource)
    # The main config names jaxcd's plugins, which Hydra does not find in an uninstalled checkout.
    for group, plugin in (("launcher", "BatchLauncher"), ("sweeper", "GridSweeper")):
        node = {"_target_": f"hydra_plugins.jaxcd_launcher.{plugin}"}
        ConfigStore.instance().store("jaxcd", node, group=f"hydra/{group}", provider="jaxcd")
    search = create_config_search_path(main or str(CONFIG_FOLDER))
    later = [SearchPathElement("jaxcd", str(CONFIG_FOLDER))] if main else []
    later += [SearchPathElement("command-line", f"file://{folder}") for folder in extras]
    search.get_path()[-1:-1] = later  # Hydra needs its schema to stay last
    for folder in experiments:
        search.prepend("command-line", f"{ExperimentSource.scheme()}://{folder}")
    return ConfigLoaderImpl(search)


class DefaultsList(NamedTuple):
    """The configs that Hydra would merge.

    Attributes:
        entries: The path of each config and the package that it goes to, in the order of merging.
        choices: The option chosen in each group.
        overridden_in: For each overridden group, the config that overrides it, or None if the
            command line does.
        overrides: The overrides that select these configs, with a `+` where Hydra needs one.
    """

    entries: list[tuple[str, str]]
    choices: dict[str, str]
    overridden_in: dict[str, str | None]
    overrides: list[str]


class RepeatedGroupError(Exception):
    """A group is in the defaults list twice. The argument is the group."""


class UnmatchedOverrideError(Exception):
    """A config overrides a group that is not in the list. The arguments are config and group."""


class _RecordingOverrides(Overrides):
    """Records a group that is chosen twice, which Hydra names only in the text of its error."""

    repeated: str | None = None

    def set_known_choice(self, default: InputDefault) -> None:
        if isinstance(default, GroupDefault) and default.get_override_key() in self.known_choices:
            self.repeated = default.get_override_key()
        super().set_known_choice(default)


class Repository(ConfigRepository):
    """Loads each config once. A rule named as `module.name` gets its config on demand.

    Attributes:
        loaded: The configs asked for so far, by path. None marks one that does not exist.
    """

    def __init__(self, loader: ConfigLoader, name: str, searchpath: Sequence[str]) -> None:
        """Searches the loader's path, and any `hydra.searchpath` that is typed or in `name`."""
        super().__init__(loader.get_search_path())
        self.name = name
        self.loaded: dict[str, ConfigResult | None] = {}
        assert isinstance(loader, ConfigLoaderImpl)
        loader._process_config_searchpath(name, list(map(parse_override, searchpath)), self)  # type: ignore[arg-type]

    def load_config(self, config_path: str) -> ConfigResult | None:
        if config_path not in self.loaded:
            found = super().load_config(config_path)
            group, _, option = config_path.partition("/")
            has_file = found and not found.is_schema_source
            if group == "rule" and not has_file and user_rules.register(option):
                found = super().load_config(config_path)
            self.loaded[config_path] = found
        return self.loaded[config_path]

    def defaults_list(self, overrides: Mapping[str, str]) -> DefaultsList:
        """Expands the main config's defaults, given an override for some of the groups.

        An override of a group that the list lacks appends that group.
        """
        state = _RecordingOverrides(self, list(map(parse_override, overrides.values())))
        try:
            listed, _ = _create_defaults_list(self, self.name, state, True, False)
        except ConfigCompositionException as error:
            if state.repeated and not isinstance(error, MissingConfigException):
                raise RepeatedGroupError(state.repeated) from None
            raise
        for group, origin in state.override_metadata.items():
            if not origin.used and origin.external_override:
                return self.defaults_list({**overrides, group: f"+{overrides[group]}"})
            if not origin.used:
                raise UnmatchedOverrideError(origin.containing_config_path, group)
        state.ensure_deletions_used()
        return DefaultsList(
            [(str(each.config_path), each.package or "") for each in listed],
            {group: option for group, option in state.known_choices.items() if option},
            {group: each.containing_config_path for group, each in state.override_metadata.items()},
            list(overrides.values()),
        )


@contextlib.contextmanager
def multirun_callbacks(config: DictConfig, name: str) -> Iterator[None]:
    """Calls the config's `hydra.callbacks` before the block, and after it if it succeeds."""
    callbacks = Callbacks(config)
    callbacks.on_multirun_start(config=config, config_name=name)
    yield
    callbacks.on_multirun_end(config=config, config_name=name)


def format_help(loader: ConfigLoader, hydra: DictConfig, job: DictConfig) -> str:
    """Fills the template `hydra.help` with the groups and with the config of `job`."""
    return Hydra("jaxcd", loader).get_help(hydra.help, job, flag_parser(), resolve=False)


def print_for_flags(
    flags: argparse.Namespace, loader: ConfigLoader, name: str, overrides: list[str]
) -> None:
    """Lets Hydra answer `--shell-completion`, `--hydra-help`, `--cfg` or `--info`."""
    hydra = Hydra("jaxcd", loader)
    if flags.shell_completion:
        hydra.shell_completion(name, overrides)
    elif flags.hydra_help:
        hydra.hydra_help(name, flag_parser(), argparse.Namespace(overrides=[]))
    elif flags.cfg:
        hydra.show_cfg(name, overrides, flags.cfg, flags.package, flags.resolve)
    else:
        hydra.show_info(flags.info, name, overrides)
