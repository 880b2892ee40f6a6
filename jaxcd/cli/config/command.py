"""Expands a command's overrides into its jobs.

From weakest to strongest, a job's values come from the defaults, the user's files, a line of a
preset's `sweeps`, `hydra.sweeper.params`, and the command line.
"""

import copy
import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from hydra.errors import ConfigCompositionException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict, read_write
from omegaconf.errors import OmegaConfBaseException

from jaxcd.cli.config import hydra_keys
from jaxcd.cli.config.compose import Composer, Composition
from jaxcd.cli.config.files import ConfigFiles
from jaxcd.cli.config.hydra_keys import PARAMS, is_hydra_key
from jaxcd.cli.config.job import Job
from jaxcd.cli.config.overrides import Grid, Override, in_file, parse_grid, quoted, require_few_jobs
from jaxcd.cli.config.validation import check_keys
from jaxcd.errors import InputError, first_line


class Command:
    """The overrides of one command, applied to the main config `name`.

    Attributes:
        hydra_settings: The keys under `hydra.` that were typed or set by the user's files.
    """

    def __init__(self, loader: ConfigLoader, name: str, overrides: Sequence[str]) -> None:
        self.loader, self.name = loader, name
        for key, _, option in (text.lstrip("+").partition("=") for text in overrides):
            hydra_keys.check_plugin(key, option, None)
        self._task_overrides = [text for text in overrides if not is_hydra_key(text.lstrip("+"))]
        typed = parse_grid(overrides, loader)
        self._typed = {key: axis for key, axis in typed.items() if not is_hydra_key(key)}
        settings = {key: _single(axis) for key, axis in typed.items() if is_hydra_key(key)}
        self._hydra_groups = {key: it for key, it in settings.items() if key.startswith("hydra/")}
        searchpath = [str(settings[key]) for key in settings if key == "hydra.searchpath"]
        self._composer = Composer(ConfigFiles(loader, name, searchpath))
        self._first_point = {key: axis[0] for key, axis in self._typed.items()}
        self._first = self._compose(self._first_point)
        self.hydra_settings = _hydra_settings(self._first.overrides) | _hydra_settings(settings)
        self._preset: dict[str, object] = {}
        self._resolver_cache: dict[str, object] = {}  # so that every job sees one ${now:...}
        for each in list(hydra_keys.ineffective(self.hydra_settings.values())):
            _ = self.hydra_config  # which refuses a key that Hydra does not have
            hydra_keys.warn_no_effect(each.key, each.file)

    def jobs(
        self, *, multirun: bool = False, resolve: bool = True, rows: Sequence[Sequence[str]] = ()
    ) -> list[Job]:
        """Returns a job for each combination of the swept values, on each line of the preset.

        Args:
            multirun: Whether `--multirun` was given, which decides between Hydra's two folders.
            resolve: Whether to resolve interpolations.
            rows: The overrides of each job, if another sweeper has already listed them.
        """
        typed: Grid = {}
        for text, file in hydra_keys.sweeper_params(self.hydra_settings.values()):
            typed |= self._parse_sweep([text], file)
        typed |= self._typed
        swept = [parse_grid(row, self.loader) for row in rows] or [typed]
        grids = [line | grid for line in self._preset_lines() for grid in swept]
        require_few_jobs(sum(math.prod(map(len, grid.values())) for grid in grids))
        points = [point for grid in grids for point in itertools.product(*grid.values())]
        mode = self.hydra_settings.get("hydra.mode")
        is_sweep = multirun or len(points) > 1 or bool(mode and mode.value == "MULTIRUN")
        jobs = [self._job({each.key: each for each in point}, is_sweep) for point in points]
        check_keys(jobs, self._first_point.values())
        # A key goes only to the jobs that have it, which can make several of the others the same.
        distinct = {frozenset(job.arguments): job for job in jobs}.values()
        return [
            dataclasses.replace(self._resolved(job) if resolve else job, typed=list(typed))
            for job in distinct
        ]

    @functools.cached_property
    def hydra_overrides(self) -> list[str]:
        """The overrides with which Hydra composes its own node and each group's first option."""
        return self._first.hydra_overrides + [
            f"++{each}" if each.added or key.startswith("hydra.callbacks") else str(each)
            for key, each in self.hydra_settings.items()
            if each.file is None and not key.startswith(PARAMS)
        ]

    @functools.cached_property
    def hydra_config(self) -> DictConfig:
        """The config as Hydra itself composes it. That is slow, and few commands need it."""
        try:
            config = self.loader.load_configuration(self.name, self.hydra_overrides, RunMode.RUN)
        except ConfigCompositionException as error:
            raise InputError(f"{first_line(error).rstrip('.:')}; see --cfg hydra") from None
        # Hydra was not given the task's overrides, so the folder name that it made lacks them.
        style, texts = config.hydra.job.config.override_dirname, sorted(self._task_overrides)
        kept = [it for it in texts if re.split("[=@]", it.lstrip("+"))[0] not in style.exclude_keys]
        config.hydra.job.override_dirname = style.item_sep.join(kept).replace("=", style.kv_sep)
        return config

    def _compose(self, point: dict[str, Override]) -> Composition:
        chosen = {key: each for key, each in point.items() if self._composer.is_group(key)}
        return self._composer.compose(self._hydra_groups | chosen)

    def _preset_lines(self) -> list[Grid]:
        """Returns a grid for each line of the preset's `sweeps`, or one empty grid."""
        first = self._job(self._first_point, is_sweep=False)
        lines = first.config.get("experiment", {}).get("sweeps")
        if lines is None:
            return [{}]
        file = first.file_of("experiment.sweeps")
        if not (lines and isinstance(lines, list) and all(isinstance(x, str) for x in lines)):
            raise InputError(in_file(file, "sweeps: must be a list of lines, as in - n=8,16"))
        lines = self._resolve(first, "experiment")["sweeps"]
        return [self._parse_sweep(list(map(quoted, line.split())), file) for line in lines]

    def _parse_sweep(self, texts: list[str], file: str | None) -> Grid:
        grid = parse_grid(texts, self.loader, file)
        for key in grid:
            if key == "experiment" or is_hydra_key(key):
                raise InputError(in_file(file, f"{key} cannot be part of a sweep: type it once"))
        return grid

    def _job(self, point: dict[str, Override], is_sweep: bool) -> Job:
        """Returns the unresolved job at one point of a grid."""
        base = self._compose(point)
        if _hydra_settings(base.overrides) != _hydra_settings(self._first.overrides):
            raise InputError("swept options set different hydra keys: run them one at a time")
        overrides = {key: each for key, each in base.overrides.items() if key not in point} | point
        if folder := hydra_keys.output_folder(overrides | self.hydra_settings, is_sweep):
            overrides["out"] = dataclasses.replace(folder, key="out")
        overrides = {key: each for key, each in overrides.items() if not is_hydra_key(key)}
        return Job.of(base, overrides, self._composer.is_group)

    def _resolved(self, job: Job) -> Job:
        config = {}
        for key in job.config:
            if key == "experiment":  # it describes the whole sweep, and can be long
                self._preset = config[key] = self._preset or self._resolve(job, key)
            else:
                config[key] = self._resolve(job, key)
        for key, each in job.overrides.items():
            if each.value == "???":
                raise InputError(in_file(each.file, f"{key} has no value: add {key}=VALUE"))
        return dataclasses.replace(job, config=config)

    def _resolve(self, job: Job, key: str) -> Any:
        """Returns the value of a top-level key, with its interpolations resolved."""
        if "${" not in repr(job.config[key]):
            return job.config[key]
        config = OmegaConf.create(job.config)
        if re.search(r"\$\{\s*hydra", repr(job.config)):
            config.hydra = copy.deepcopy(self.hydra_config.hydra)
            with read_write(config.hydra), open_dict(config.hydra):
                config.hydra.runtime.choices.update(job.choices)
            HydraConfig.instance().set_config(config)
        OmegaConf.set_cache(config, self._resolver_cache or OmegaConf.get_cache(config))
        self._resolver_cache = OmegaConf.get_cache(config)  # resolving fills it in place
        try:
            is_section = OmegaConf.is_config(value := config[key])
            return OmegaConf.to_container(value, resolve=True) if is_section else value
        except OmegaConfBaseException as error:
            culprit = job.overrides.get(str(error.full_key))
            message = f"{culprit or error.full_key}: {first_line(error)}"
            raise InputError(in_file(culprit.file if culprit else None, message)) from None


def _hydra_settings(overrides: dict[str, Override]) -> dict[str, Override]:
    return {key: each for key, each in overrides.items() if key.startswith("hydra.")}


def _single(axis: list[Override]) -> Override:
    """Returns the one value of a key of Hydra's. Only the sweeper's `params` may hold commas."""
    first, *others = axis
    if others and not first.key.startswith(PARAMS):
        raise InputError(f"{first.key} cannot be swept: give one value")
    return Override.of(first.key, ",".join(each.text for each in axis)) if others else first
