"""Parses Hydra's flags, finds the configs that they point to, and shows what a command runs."""

import argparse
from pathlib import Path
from typing import NoReturn

from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

from jaxcd.cli.config import hydra_adapter
from jaxcd.cli.config.command import Command
from jaxcd.cli.config.hydra_adapter import YAML_SUFFIXES, create_loader, flag_parser
from jaxcd.cli.config.job import Job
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
    roots = [*folders, Path(main)] if main else folders
    experiments = [root / "experiment" for root in roots if (root / "experiment").is_dir()]
    experiments += [experiment.parent] if experiment else []
    return create_loader(main, folders, experiments)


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


def show(command: Command, flags: argparse.Namespace) -> None:
    """Prints every job of the sweep for `--cfg job`, and its first job for the other flags."""
    loader, jobs = command.loader, command.jobs(resolve=flags.resolve)
    if flags.help:
        HydraConfig.instance().set_config(command.hydra_config)
        config = OmegaConf.create(jobs[0].config)
        print(hydra_adapter.format_help(loader, command.hydra_config.hydra, config))
    elif flags.cfg == "job":
        _show_jobs(jobs, flags.package)
    else:
        hydra_adapter.print_for_flags(flags, loader, command.name, _overrides(command, jobs[0]))


def _overrides(command: Command, job: Job) -> list[str]:
    """Returns the overrides with which Hydra itself would compose `job`."""
    texts = {text.lstrip("+~").partition("=")[0]: text for text in command.hydra_overrides}
    for key, each in job.overrides.items():
        if key in job.choices:
            texts[key] = f"+{each}" if texts.get(key, "").startswith("+") else str(each)
        else:
            texts.setdefault(key, f"++{each}")
    return list(texts.values())


def _show_jobs(jobs: list[Job], package: str | None) -> None:
    documents, package = [], None if package == "_global_" else package
    for index, job in enumerate(jobs):
        heading = f"# job {index}: {' '.join(job.arguments)}\n" if len(jobs) > 1 else ""
        node = OmegaConf.select(OmegaConf.create(job.config), package or "", default=...)
        if OmegaConf.is_config(node):
            heading += f"# @package {package}\n" if package else ""
            documents.append(heading + OmegaConf.to_yaml(node))
        elif node is not ...:
            documents.append(f"{heading}{node}\n")
    if not documents:
        raise InputError(f"--package {package}: no such group or key; see --cfg job")
    print(*documents, sep="---\n", end="")
