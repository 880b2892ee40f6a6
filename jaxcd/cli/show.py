"""Answers `--cfg`, `--help` and `--info`, which show what would run without running it."""

import argparse
from collections.abc import Sequence

from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

from jaxcd.cli.config import hydra_adapter
from jaxcd.cli.config.command import Command
from jaxcd.cli.config.job import Job
from jaxcd.errors import InputError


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


def _show_jobs(jobs: Sequence[Job], package: str | None) -> None:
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
