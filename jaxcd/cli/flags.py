"""Parses Hydra's flags, and finds the configs that they and the overrides point to."""

import argparse
from pathlib import Path
from typing import NoReturn

from hydra.core.config_loader import ConfigLoader

from jaxcd.cli.config.bundled import CONFIG_FOLDER
from jaxcd.cli.config.hydra_adapter import YAML_SUFFIXES, create_loader, flag_parser
from jaxcd.cli.config.overrides import Override, quoted
from jaxcd.errors import InputError


def parse_flags(argv: list[str]) -> argparse.Namespace:
    """Returns the flags and the `overrides`. A flag may stand anywhere among the overrides."""

    def refuse(message: str) -> NoReturn:
        raise InputError(f"{message}; write keys as key=value, and see --hydra-help for flags")

    parser, arguments = flag_parser(), list[str]()
    parser.error = refuse  # type: ignore[method-assign]
    for text in argv:  # a bare --info would take the override after it for its value
        follows_info = arguments[-1:] in (["--info"], ["-i"]) and "=" in text
        arguments += ["all", text] if follows_info else [text]
    flags = parser.parse_intermixed_args(arguments)
    if flags.experimental_rerun:
        raise InputError("--experimental-rerun: repeat the command with resume=true in its place")
    if flags.resolve and not (flags.cfg or flags.help):
        raise InputError("--resolve shows a config: add --cfg job")
    if flags.package and not flags.cfg:
        raise InputError("--package shows part of a config: add --cfg job")
    return flags


def find_configs(flags: argparse.Namespace) -> tuple[ConfigLoader, str, list[str]]:
    """Returns the loader, the name of the main config, and the overrides as Hydra needs them.

    The main config and the experiment may be given as paths. Each then becomes a name, and its
    folder joins the search path.
    """
    name, main = flags.config_name or "config", flags.config_path
    if not (main or flags.config_dir) and (file := _yaml_file(name)):
        name, main = file.stem, str(file.parent)
    experiment, overrides = None, []
    for text in flags.overrides:
        key, _, value = text.partition("=")
        if key.lstrip("+") == "experiment" and (file := _yaml_file(value.strip("'\""))):
            experiment = file
            text = str(Override.of("experiment", file.name.removesuffix(".yaml")))
        overrides.append(quoted(text))
    return _loader(main, flags.config_dir, experiment), name.removesuffix(".yaml"), overrides


def _loader(main: str | None, extra: str | None, experiment: Path | None) -> ConfigLoader:
    """Searches the user's experiments, then `main`, then the bundled configs, and then `extra`."""
    if main is not None and "://" not in main:
        main = str(_folder("--config-path", main))
    folders = [_folder("--config-dir", extra)] if extra else []
    if experiment and experiment.parent.name == "experiment":
        folders.append(experiment.parents[1])
    later = [("command-line", f"file://{folder}") for folder in folders]
    if main:
        later.insert(0, ("jaxcd", str(CONFIG_FOLDER)))
        folders.append(Path(main))
    experiments = [folder / "experiment" for folder in folders if (folder / "experiment").is_dir()]
    experiments += [experiment.parent] if experiment else []
    return create_loader(main or str(CONFIG_FOLDER), later, experiments)


def _folder(flag: str, name: str) -> Path:
    if not Path(name).is_dir():
        raise InputError(f"{flag} {name}: no such folder; give the one that holds your configs")
    return Path(name).absolute()


def _yaml_file(name: str) -> Path | None:
    """Returns the file that a config's name points to, or None if the name is not a path."""
    path = Path(name).expanduser() if name.startswith("~/") else Path(name)
    if "/" in name and not name.endswith(YAML_SUFFIXES):
        path = Path(f"{path}.yaml")
    return path.absolute() if path.suffix in YAML_SUFFIXES and path.is_file() else None
