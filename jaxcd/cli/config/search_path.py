"""Where Hydra looks for configs: the bundled folder, the user's, and beside an experiment file."""

import contextlib
from pathlib import Path

from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.utils import create_config_search_path
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.core.utils import setup_globals
from hydra.plugins.config_source import ConfigResult

from jaxcd.cli.config.bundled import CONFIG_FOLDER
from jaxcd.errors import InputError

SUFFIXES = (".yaml", ".yml")
_GROUP = "experiment"


class Experiments(FileConfigSource):
    """Any folder as the `experiment` group. A file there needs no `# @package _global_`."""

    @staticmethod
    def scheme() -> str:
        return "experiments"

    @staticmethod
    def _normalize_file_name(filename: str) -> str:
        return filename if filename.endswith(SUFFIXES) else f"{filename}.yaml"

    def load_config(self, config_path: str) -> ConfigResult:
        loaded = super().load_config(_inside(config_path))
        if loaded.header["package"] is None and "sweeps" not in loaded.config:
            loaded.header["package"] = "_global_"
        return loaded

    def available(self) -> bool:
        return True

    def is_group(self, config_path: str) -> bool:
        return _is_inside(config_path) and super().is_group(_inside(config_path))

    def is_config(self, config_path: str) -> bool:
        return _is_inside(config_path) and super().is_config(_inside(config_path))

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        folder = FileConfigSource(self.provider, self.path)
        return folder.list(_inside(config_path), results_filter)


def _is_inside(config_path: str) -> bool:
    return config_path.partition("/")[0] == _GROUP


def _inside(config_path: str) -> str:
    return config_path.partition("/")[2]


def yaml_file(name: str) -> Path | None:
    """The file that a config's name means, if the name is a path."""
    path = Path(name).expanduser() if name.startswith("~/") else Path(name)
    if "/" in name and not name.endswith(SUFFIXES):
        path = Path(f"{path}.yaml")
    return path.absolute() if path.suffix in SUFFIXES and path.is_file() else None


def loader_for(main: str | None, extra: list[str], experiment: Path | None) -> ConfigLoaderImpl:
    """Search `main` before the bundled folder, and `extra` after it. Users' experiments lead."""
    version.setbase("1.3")
    setup_globals()
    Plugins.instance().register(Experiments)
    first = main if main is None or "://" in main else str(_folder("--config-path", main))
    later = [_folder("--config-dir", name) for name in extra]
    if experiment and experiment.parent.name == _GROUP:
        later.append(experiment.parents[1])
    search = create_config_search_path(first or str(CONFIG_FOLDER))
    schema = search.get_path().pop()  # Hydra needs it last
    if first:
        search.append("jaxcd", str(CONFIG_FOLDER))
    for folder in later:
        search.append("command-line", f"file://{folder}")
    search.get_path().append(schema)
    mounted = [folder / _GROUP for folder in (*later, *([Path(first)] if first else []))]
    for folder in filter(Path.is_dir, mounted + ([experiment.parent] if experiment else [])):
        search.prepend("command-line", f"{Experiments.scheme()}://{folder}")
    return ConfigLoaderImpl(search)


def _folder(flag: str, name: str) -> Path:
    if not Path(name).is_dir():
        raise InputError(f"{flag} {name}: no such folder; give the one that holds your configs")
    return Path(name).absolute()


def users_file(source: str, config_path: str) -> str | None:
    """A config's file as its user would write it. None if it came with jaxcd or is no file."""
    scheme, _, folder = source.partition("://")
    name = _inside(config_path) if scheme == Experiments.scheme() else config_path
    path = Path(folder, Experiments._normalize_file_name(name))
    if scheme == "structured" or folder in (str(CONFIG_FOLDER), "hydra.conf"):
        return None
    with contextlib.suppress(ValueError):
        path = path.relative_to(Path.cwd())
    return str(path)
