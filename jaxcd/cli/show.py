"""`--cfg`, `--help` and `--info`: what would run, without running it."""

import argparse
from collections.abc import Sequence
from typing import Any

from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

from jaxcd.cli.config.command import Command
from jaxcd.cli.config.job import Job
from jaxcd.errors import InputError


def show(command: Command, flags: argparse.Namespace, parser: argparse.ArgumentParser) -> None:
    """`--cfg job` shows every job of a sweep, and the others show its first."""
    hydra, jobs = Hydra("jaxcd", command.loader), command.jobs(resolve=flags.resolve)
    if flags.help:
        HydraConfig.instance().set_config(command.hydra_config)
        config = OmegaConf.create(jobs[0].config)
        print(hydra.get_help(command.hydra_config.hydra.help, config, parser, resolve=False))
    elif flags.cfg == "job":
        _show_jobs(jobs, flags.package)
    elif flags.cfg:
        overrides = _overrides(command, jobs[0])
        hydra.show_cfg(command.name, overrides, flags.cfg, flags.package, flags.resolve)
    else:
        hydra.show_info(flags.info, command.name, _overrides(command, jobs[0]))


def _overrides(command: Command, job: Job) -> list[str]:
    chosen = {text.lstrip("+~").partition("=")[0]: text for text in command.hydra_overrides}
    for text in job.overrides:
        key = text.partition("=")[0]
        if key in job.choices:
            chosen[key] = "+" * chosen.get(key, "").startswith("+") + text
        elif key not in chosen:
            chosen[key] = f"++{text}"
    return list(chosen.values())


def _show_jobs(jobs: Sequence[Job], package: str | None) -> None:
    documents = []
    for index, job in enumerate(jobs):
        part: Any = OmegaConf.create(job.config)
        heading = f"# job {index}: {' '.join(job.overrides)}\n" * (len(jobs) > 1)
        if package not in (None, "_global_"):
            part = OmegaConf.select(part, str(package), default=...)
            heading += f"# @package {package}\n" * OmegaConf.is_config(part)
        if part is not ...:
            body = OmegaConf.to_yaml(part) if OmegaConf.is_config(part) else f"{part}\n"
            documents.append(heading + body)
    if not documents:
        raise InputError(f"--package {package}: no such group or key; see --cfg job")
    print(*documents, sep="---\n", end="")
