"""Hydra's flags, and the command that they and the overrides make."""

import argparse
from pathlib import Path
from typing import NoReturn

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import get_args_parser

from jaxcd.cli.config.overrides import Override, quoted
from jaxcd.cli.config.search_path import loader_for, yaml_file
from jaxcd.errors import InputError


def parse(typed: list[str]) -> tuple[argparse.Namespace, argparse.ArgumentParser]:
    """Flags may stand anywhere among the overrides."""

    def refuse(message: str) -> NoReturn:
        raise InputError(f"{message}; write keys as key=value, and see --hydra-help for flags")

    parser, words = get_args_parser(), list[str]()
    parser.error = refuse  # type: ignore[method-assign]
    for word in typed:
        bare_info = words[-1:] in (["--info"], ["-i"]) and "=" in word
        words += ["all", word] if bare_info else [word]
    flags = parser.parse_intermixed_args(words)
    if flags.experimental_rerun:
        raise InputError("--experimental-rerun: repeat the command with resume=true in its place")
    if flags.resolve and not (flags.cfg or flags.help):
        raise InputError("--resolve shows a config: add --cfg job")
    if flags.package and not flags.cfg:
        raise InputError("--package shows part of a config: add --cfg job")
    return flags, parser


def locate(flags: argparse.Namespace) -> tuple[ConfigLoaderImpl, str, list[str]]:
    """The loader, the main config's name, and the overrides, with paths turned into names."""
    name, main = flags.config_name or "config", flags.config_path
    if not (main or flags.config_dir) and (file := yaml_file(name)):
        name, main = file.stem, str(file.parent)
    experiment: Path | None = None
    overrides = []
    for text in flags.overrides:
        key, _, value = text.partition("=")
        if key.lstrip("+") == "experiment" and (file := yaml_file(value.strip("'\""))):
            experiment = file
            text = str(Override.of("experiment", file.name.removesuffix(".yaml")))
        overrides.append(quoted(text))
    loader = loader_for(main, [flags.config_dir] if flags.config_dir else [], experiment)
    return loader, name.removesuffix(".yaml"), overrides
