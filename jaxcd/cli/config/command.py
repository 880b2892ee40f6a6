"""From a command's overrides to its jobs.

From weakest to strongest, a job's values come from: the defaults, the user's files, a line of a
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

from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra.core.hydra_config import HydraConfig
from hydra.errors import ConfigCompositionException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict, read_write
from omegaconf.errors import OmegaConfBaseException

from jaxcd.cli.config import hydra_keys, merge
from jaxcd.cli.config.bundled import explain_key
from jaxcd.cli.config.compose import Composer, Composition
from jaxcd.cli.config.job import Job
from jaxcd.cli.config.overrides import Axes, Override, axes_of, located, parsed, quoted, require_few
from jaxcd.errors import InputError, first_line


class Command:
    """Overrides laid over the config called `name`."""

    def __init__(self, loader: ConfigLoaderImpl, name: str, overrides: Sequence[str]) -> None:
        self.loader, self.name, self._overrides = loader, name, overrides
        for key, _, option in (text.lstrip("+").partition("=") for text in overrides):
            hydra_keys.check_plugin(key, option, None)
        typed = axes_of(overrides, loader)
        self._typed = {key: words for key, words in typed.items() if not hydra_keys.is_hydras(key)}
        own = {key: _single(words) for key, words in typed.items() if key not in self._typed}
        self._hydra_groups = {key: word for key, word in own.items() if key.startswith("hydra/")}
        self._searchpath = [str(own[key]) for key in own if key == "hydra.searchpath"]
        self._composer = Composer(loader, name, self._searchpath)
        self._first = self._compose({key: words[0] for key, words in self._typed.items()})
        self._settings = _hydras(self._first.words) | _hydras(own)
        self._preset: dict[str, Any] = {}
        self._resolved: dict[str, Any] = {}  # so that every job sees one ${now:...}
        for word in hydra_keys.idle(self._settings.values()):
            _ = self.hydra_config  # which refuses a key that Hydra does not have
            hydra_keys.note_idle(word)

    @property
    def has_callbacks(self) -> bool:
        return any(key.startswith("hydra.callbacks") for key in self._settings)

    @functools.cached_property
    def hydra_overrides(self) -> list[str]:
        """What Hydra needs to compose its own node, and the first option of each group."""
        typed = [word for word in self._settings.values() if word.file is None]
        kept = [word for word in typed if not word.key.startswith(hydra_keys.PARAMS)]
        adds = ("+" * 2 * (word.added or word.key.startswith("hydra.callbacks")) for word in kept)
        return self._first.overrides + [f"{a}{word}" for a, word in zip(adds, kept, strict=True)]

    @functools.cached_property
    def hydra_config(self) -> DictConfig:
        """Hydra's own composition, which is slow, and which few commands need."""
        try:
            config = self.loader.load_configuration(self.name, self.hydra_overrides, RunMode.RUN)
        except ConfigCompositionException as error:
            raise InputError(f"{first_line(error).rstrip('.:')}; see --cfg hydra") from None
        style = config.hydra.job.config.override_dirname
        task = [parsed(text) for text in self._overrides if not parsed(text).is_hydra_override()]
        config.hydra.job.override_dirname = get_overrides_dirname(
            task, style.exclude_keys, style.item_sep, style.kv_sep
        )
        return config

    def jobs(
        self,
        *,
        multirun: bool = False,
        resolve: bool = True,
        rows: Sequence[Sequence[str]] | None = None,
    ) -> list[Job]:
        """Every combination of the values, or another sweeper's `rows`, for each preset line."""
        listed = self._params() | self._typed
        swept = [listed] if rows is None else [axes_of(row, self.loader) for row in rows]
        grids = [line | axes for line in self._lines() for axes in swept]
        require_few(sum(math.prod(map(len, grid.values())) for grid in grids))
        points = [row for grid in grids for row in itertools.product(*grid.values())]
        is_sweep = multirun or len(points) > 1 or self._mode() == "MULTIRUN"
        drafts = [self._draft({word.key: word for word in row}, is_sweep) for row in points]
        self._require_taken(drafts)
        # A key goes to the jobs that have it, which can make several of the others the same.
        distinct = {frozenset(map(str, draft.taken.values())): draft for draft in drafts}
        return [self._job(draft, list(listed), resolve) for draft in distinct.values()]

    def _mode(self) -> str | None:
        mode = self._settings.get("hydra.mode")
        return mode.value if mode else None

    def _compose(self, words: dict[str, Override]) -> Composition:
        chosen = {key: word for key, word in words.items() if self._composer.is_group(key)}
        return self._composer.compose(self._hydra_groups | chosen)

    def _params(self) -> Axes:
        axes: Axes = {}
        for text, file in hydra_keys.params(self._settings.values()):
            axes |= self._listed([text], file)
        return axes

    def _lines(self) -> list[Axes]:
        first = self._draft({key: words[0] for key, words in self._typed.items()}, False)
        lines = first.config.get("experiment", {}).get("sweeps")
        if lines is None:
            return [{}]
        file = first.file_of("experiment.sweeps")
        if not (lines and isinstance(lines, list) and all(isinstance(x, str) for x in lines)):
            raise InputError(located(file, "sweeps: must be a list of lines, as in - n=8,16"))
        lines = self._resolve(first, "experiment")["sweeps"]
        return [self._listed(list(map(quoted, line.split())), file) for line in lines]

    def _listed(self, texts: list[str], file: str | None) -> Axes:
        axes = axes_of(texts, self.loader, file)
        for key in axes:
            if key == "experiment" or hydra_keys.is_hydras(key):
                raise InputError(located(file, f"{key} cannot be part of a sweep: type it once"))
        return axes

    def _draft(self, row: dict[str, Override], is_sweep: bool) -> merge.Draft:
        composed = self._compose(row)
        if _hydras(composed.words) != _hydras(self._first.words):
            raise InputError("swept options set different hydra keys: run them one at a time")
        words = {key: word for key, word in composed.words.items() if key not in row} | row
        if folder := hydra_keys.folder(words | self._settings, is_sweep):
            words["out"] = dataclasses.replace(folder, key="out")
        own = {key: word for key, word in words.items() if not hydra_keys.is_hydras(key)}
        return merge.Draft.of(composed, own, self._composer.is_group)

    def _require_taken(self, drafts: list[merge.Draft]) -> None:
        taken = {key for draft in drafts for key in draft.taken}
        for key, (word, *_) in self._typed.items():
            if key not in taken:
                added = ", and keys cannot be added" * word.added
                raise InputError(explain_key(key).replace("unknown key", f"unknown key{added}"))
        merge.check(drafts, taken)

    def _job(self, draft: merge.Draft, listed: list[str], resolve: bool) -> Job:
        config = dict(draft.config)
        for key in config if resolve else ():
            if key == "experiment":  # it describes the whole sweep, and can be long
                self._preset = config[key] = self._preset or self._resolve(draft, key)
            else:
                config[key] = self._resolve(draft, key)
        for key, word in draft.taken.items():
            if resolve and word.value == "???":
                raise InputError(located(word.file, f"{key} has no value: add {key}=VALUE"))
        files = {key: word.file for key, word in draft.taken.items() if word.file}
        overrides = list(map(str, draft.taken.values()))
        return Job(overrides, config, draft.composed.choices, listed, files)

    def _resolve(self, draft: merge.Draft, key: str) -> Any:
        if "${" not in repr(draft.config[key]):
            return draft.config[key]
        config = OmegaConf.create(draft.config)
        if re.search(r"\$\{\s*hydra", repr(draft.config)):
            config.hydra = copy.deepcopy(self.hydra_config.hydra)
            with read_write(config.hydra), open_dict(config.hydra):
                config.hydra.runtime.choices.update(draft.composed.choices)
            HydraConfig.instance().set_config(config)
        OmegaConf.set_cache(config, self._resolved or OmegaConf.get_cache(config))
        try:
            value = config[key]
            return (
                OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value
            )
        except OmegaConfBaseException as error:
            word = draft.taken.get(str(error.full_key))
            message = f"{word or error.full_key}: {first_line(error)}"
            raise InputError(located(word.file if word else None, message)) from None
        finally:
            self._resolved = OmegaConf.get_cache(config)


def _hydras(words: dict[str, Override]) -> dict[str, Override]:
    return {key: word for key, word in words.items() if key.startswith("hydra.")}


def _single(words: list[Override]) -> Override:
    first, *others = words
    if others and not first.key.startswith(hydra_keys.PARAMS):
        raise InputError(f"{first.key} cannot be swept: give one value")
    return Override.of(first.key, ",".join(word.spelling for word in words)) if others else first
