"""The files that Hydra's defaults list selects, as default values and the words laid over them.

Hydra would merge them all. They are kept apart here, so that a key in a user's file is checked and
takes effect just as a typed one does, and an error can name its file.
"""

import dataclasses
import filecmp
import functools
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import CachingConfigRepository, ConfigRepository
from hydra._internal.defaults_list import DefaultsList, create_defaults_list
from hydra.core.default_element import GroupDefault
from hydra.errors import ConfigCompositionException, HydraException, MissingConfigException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from jaxcd.cli.config import hydra_keys, user_rules
from jaxcd.cli.config.bundled import GROUPS, bundled, usual_choices, usual_values
from jaxcd.cli.config.overrides import Override, flattened, located, parsed
from jaxcd.cli.config.search_path import SUFFIXES, users_file
from jaxcd.errors import InputError, InputNotice, first_line, suggest

PRESET_KEYS = ("title", "figure", "sweeps")
_TO_SWEEP = "to sweep, put commas between the options, typed or under hydra.sweeper.params"


@dataclasses.dataclass(frozen=True)
class Composition:
    """One choice from each group.

    Attributes:
        config: The default values, unresolved.
        choices: The option of each group.
        words: What the user's files set, by key.
        option_files: The user's file behind each key of `config` that one defines.
        overrides: What makes Hydra select the same files.
        is_plain: Whether no file's place in the list depends on a group's option.
    """

    config: dict[str, Any]
    choices: dict[str, str]
    words: dict[str, Override]
    option_files: dict[str, str]
    overrides: list[str]
    is_plain: bool


@dataclasses.dataclass(frozen=True)
class _File:
    name: str | None
    content: dict[str, Any]
    is_plain: bool


class Composer:
    def __init__(self, loader: ConfigLoaderImpl, name: str, searchpath: list[str]) -> None:
        self.name = name
        self._files: dict[str, _File | None] = {}
        self._composed: dict[tuple[str, ...], Composition] = {}
        # Given a repository, the cache would copy it, and miss the rules that are offered later.
        self._repository = CachingConfigRepository(None)  # type: ignore[arg-type]
        self._repository.delegate = ConfigRepository(loader.get_search_path())
        try:
            loader._process_config_searchpath(name, list(map(parsed, searchpath)), self._repository)
        except _UNREADABLE as error:
            raise InputError(_unreadable(name, error)) from None
        self.is_group = functools.cache(self._is_group)

    def _is_group(self, key: str) -> bool:
        is_name = "." not in key and key != "hydra" and key not in usual_values()
        return key in GROUPS or (is_name and self._repository.group_exists(key))

    def compose(self, chosen: Mapping[str, Override]) -> Composition:
        """Hydra makes a list only where an option may do more than fill its own group."""
        for word in chosen.values():
            self._check_choice(word)
        simple = {key: word for key, word in chosen.items() if self._is_simple(key, word.value)}
        base = self._compose({key: word for key, word in chosen.items() if key not in simple})
        if base.is_plain and all(self._is_simple(key, base.choices[key]) for key in simple):
            sections = {key: self._option(key, word.value) for key, word in simple.items()}
            base = dataclasses.replace(
                base,
                config=base.config | {key: file.content for key, file in sections.items() if file},
                choices=base.choices | {key: word.value for key, word in simple.items()},
                overrides=base.overrides + list(map(str, simple.values())),
            )
        else:
            base = self._compose(chosen)
        # A file may choose an option as `rule: su`, which Hydra would take for a value.
        written = {
            key: word
            for key, word in base.words.items()
            if self.is_group(key) and key not in chosen and word.value != base.choices.get(key)
        }
        return self.compose({**written, **chosen}) if written else base

    def _check_choice(self, word: Override) -> None:
        if word.key == "experiment" and word.value is None:
            return
        if not isinstance(word.value, str) or ("," in word.value and word.key != "experiment"):
            raise InputError(located(word.file, f"{word}: name one option; {_TO_SWEEP}"))
        hydra_keys.check_plugin(word.key, word.value, word.file)
        if word.key == "rule" and f"rule/{word.value}" not in self._files:
            user_rules.offer(word.value)

    def _is_simple(self, group: str, option: str) -> bool:
        file = self._option(group, option) if group in GROUPS else None
        return file is not None and file.name is None and file.is_plain

    def _option(self, group: str, option: str) -> _File | None:
        return self._file(f"{group}/{option}")

    def _file(self, path: str) -> _File | None:
        if path not in self._files:
            self._files[path] = self._read(path)
        return self._files[path]

    def _read(self, path: str) -> _File | None:
        try:
            loaded = self._repository.load_config(path)
        except _UNREADABLE as error:
            raise InputError(_unreadable(path, error)) from None
        if loaded is None:
            return None
        name = users_file(loaded.path, path)
        if name is None and path.startswith("hydra/"):
            return _File(None, {}, True)
        content: Any = OmegaConf.to_container(loaded.config)
        if not isinstance(content, dict):
            raise InputError(f"{name}: holds a list; write a line of key: value for each key")
        return _File(name, content, not loaded.defaults_list and not loaded.header["package"])

    def _compose(self, chosen: Mapping[str, Override]) -> Composition:
        identity = tuple(map(str, chosen.values()))
        if identity not in self._composed:
            self._composed[identity] = self._fold(chosen, *self._list(chosen))
        return self._composed[identity]

    def _list(self, chosen: Mapping[str, Override]) -> tuple[DefaultsList, list[str]]:
        texts = {key: f"~{key}" if w.value is None else str(w) for key, w in chosen.items()}
        offered = set()
        while True:
            overrides = list(texts.values())
            try:
                words = list(map(parsed, overrides))
                listed = create_defaults_list(self._repository, self.name, words, True, False)
            except MissingConfigException as error:
                path = str(error.missing_cfg_file)
                group, _, option = path.partition("/")
                if group != "rule" or path in offered or not user_rules.offer(option):
                    raise InputError(self._missing(error, chosen)) from None
                offered.add(path)
                self._repository.cache.pop(f"config_path={path}", None)
            except ConfigCompositionException as error:
                absent = re.match(r"Could not override '(.+?)'", str(error))
                if not absent or texts.get(absent[1], "+").startswith("+"):
                    raise InputError(self._misplaced(error)) from None
                texts[absent[1]] = f"+{texts[absent[1]]}"
            except RecursionError:
                raise InputError("a config's defaults list includes itself: rename it") from None
            except _UNREADABLE as error:
                raise InputError(_unreadable(" ".join(overrides) or self.name, error)) from None
            else:
                return listed, overrides

    def _name(self, path: str | None) -> str | None:
        file = self._file(path) if path else None
        return file.name if file else None

    def _missing(self, error: MissingConfigException, chosen: Mapping[str, Override]) -> str:
        path = str(error.missing_cfg_file)
        if path == self.name:
            return f"--config-name {path}: not found; give its folder with --config-dir"
        if error.options is None:
            return f"{first_line(error).rstrip('.')}: correct that entry of its defaults"
        group = next((key for key in chosen if path == f"{key}/{chosen[key].value}"), None)
        if group:
            file, option = chosen[group].file, chosen[group].value
        else:
            group, _, option = path.rpartition("/")
            file = self._name(self._chooser(option))
        hydra_keys.check_plugin(group, option, file)
        hint = suggest(option, error.options)
        if not error.options:
            return located(file, f"{group}: unknown group; {suggest(group, GROUPS)}")
        if group == "experiment" and option.endswith(SUFFIXES):
            return located(file, f"{group}={option}: no such file; check the path")
        if group == "experiment" and Path(f"{option}.yaml").is_file():
            hint = f"did you mean {option}.yaml?"
        own = " (name your own as module.name)" * (group == "rule")
        return located(file, f"{group}={option}: unknown {group}{own}; {hint}")

    def _chooser(self, option: str) -> str | None:
        return next(self._naming("value", option), None)

    def _naming(self, field: str, name: str) -> Iterator[str]:
        """The configs read so far whose defaults list names a group, or an option (`value`)."""
        for key, loaded in list(self._repository.cache.items()):
            entries = (loaded.defaults_list if loaded else None) or ()
            if any(getattr(entry, field, None) == name for entry in entries):
                yield key.removeprefix("config_path=")

    def _misplaced(self, error: ConfigCompositionException) -> str:
        text = str(error)
        if found := re.match(r"In '(.+?)': Could not override '(.+?)'", text):
            for group, option in self._overrides_in(found[1]):
                hydra_keys.check_plugin(group, option, self._name(found[1]))
            group = re.split("[/@]", found[2].removeprefix("experiment/"))[0]
            if group in GROUPS and group != found[2]:
                hint = f"write override /{group}, in a file that begins with # @package _global_"
            elif group in GROUPS:
                hint = "begin its defaults with config, or give the file as experiment=PATH"
            else:
                hint = suggest(group, GROUPS)
            return located(self._name(found[1]), f"cannot override {found[2]}; {hint}")
        if found := re.match(r"Multiple values for (\S+)\.|(\S+) appears more than once", text):
            group = found[1] or found[2]
            files = (self._name(path) for path in self._naming("group", f"/{group}"))
            hint = f"write override /{group} in defaults"
            return located(next(files, None), f"{group} is chosen twice: {hint}")
        return " ".join(text.split())

    def _fold(
        self, chosen: Mapping[str, Override], listed: DefaultsList, overrides: list[str]
    ) -> Composition:
        choices = {key: name for key, name in listed.overrides.known_choices.items() if name}
        words = dict(self._choices(listed, choices)) | dict(self._outranked(listed, chosen))
        config: dict[str, Any] = {}
        option_files: dict[str, str] = {}
        layers = []
        entries = [(str(each.config_path), each.package or "") for each in listed.defaults]
        is_copy = not any(path == "config" and not self._name(path) for path, _ in entries)
        for path, package in entries:
            file = self._file(path)
            assert file is not None
            self._note_hidden(path, file)
            if path.startswith("experiment/") and file.is_plain and "sweeps" in file.content:
                package = "experiment"
            if package in (*GROUPS, "experiment"):
                config[package] = config.get(package, {}) | file.content
                if file.name:
                    option_files |= {f"{package}.{key}": file.name for key in file.content}
            elif file.name:
                layers.append((path, list(flattened(package, file.content, file.name))))
        config |= usual_values()

        def rank(path: str) -> int:
            """What was chosen on the command line wins over the main config."""
            group = path.partition("/")[0]
            return 0 if group not in chosen else 1 if group == "experiment" else 2

        for path, layer in sorted(layers, key=lambda layer: rank(layer[0])):
            for word in layer:
                restates = word.key in usual_values() and usual_values()[word.key] == word.value
                if word.key in (*PRESET_KEYS, *config.get("experiment", ())):
                    word = dataclasses.replace(word, key=f"experiment.{word.key}")
                if not (is_copy and path == self.name and restates):
                    words[word.key] = word
        for word in words.values():
            if word.key.removeprefix("experiment.") in PRESET_KEYS:
                config["experiment"] = {word.key.partition(".")[2]: None} | config.get(
                    "experiment", {}
                )
        loaded = filter(None, (self._repository.load_config(path) for path, _ in entries))
        is_plain = "${" not in repr([each.defaults_list for each in loaded])
        own = {group: name for group, name in choices.items() if not group.startswith("hydra/")}
        return Composition(config, own, words, option_files, overrides, is_plain)

    def _choices(
        self, listed: DefaultsList, choices: dict[str, str]
    ) -> Iterator[tuple[str, Override]]:
        """The options that the user's files choose."""
        for group, option in choices.items():
            origin = listed.overrides.override_metadata.get(group)
            file = self._name(origin.containing_config_path if origin else self._chooser(option))
            hydra_keys.check_plugin(group, option, file)
            if "@" in group and group.partition("@")[0] in GROUPS:
                group = group.partition("@")[0]
                raise InputError(located(file, f"write override /{group}: {option} in defaults"))
            if file and group in GROUPS and (origin or option != usual_choices()[group]):
                yield group, Override(group, option, option, file)
        for group in (group for group in GROUPS if group not in choices):
            if origin := listed.overrides.override_metadata.get(group):
                file = self._name(origin.containing_config_path)
                raise InputError(located(file, f"{group}: name one option; {_TO_SWEEP}"))
            hint = "begin it with defaults: [config, _self_], or give it as experiment=PATH"
            raise InputError(located(self._name(self.name), f"chooses no {group}; {hint}"))

    def _outranked(
        self, listed: DefaultsList, chosen: Mapping[str, Override]
    ) -> Iterator[tuple[str, Override]]:
        """An experiment's overrides that Hydra drops, since the main config has its own."""
        for path in (str(each.config_path) for each in listed.defaults):
            file = self._name(path)
            for group, option in self._overrides_in(path):
                if group in chosen:
                    continue
                hydra_keys.check_plugin(group, option, file)
                winner = listed.overrides.override_metadata.get(group)
                is_main = winner and not str(winner.containing_config_path).startswith(
                    "experiment/"
                )
                is_typed = path.startswith("experiment/") and "experiment" in chosen
                if is_main and is_typed and group in GROUPS:
                    yield group, Override(group, option, option, file)

    def _overrides_in(self, path: str) -> Iterator[tuple[str, Any]]:
        loaded = self._repository.load_config(path)
        for entry in (loaded.defaults_list if loaded and self._name(path) else None) or ():
            if isinstance(entry, GroupDefault) and entry.is_override():
                yield str(entry.group).lstrip("/"), entry.value

    def _note_hidden(self, path: str, file: _File) -> None:
        if file.name or not bundled(path).is_file():
            return
        for source in self._repository.get_sources():
            other = source.scheme() == "file" and users_file(source.full_path(), path)
            if other and source.is_config(path) and not filecmp.cmp(other, bundled(path)):
                hint = "rename it, or give its folder with --config-path"
                message = f"{other} is hidden by the bundled file of that name: {hint}"
                warnings.warn(message, InputNotice, stacklevel=1)


_UNREADABLE = (yaml.YAMLError, OmegaConfBaseException, HydraException, ValueError, OSError)


def _unreadable(name: str, error: Exception) -> str:
    if isinstance(error, yaml.MarkedYAMLError) and (mark := error.problem_mark):
        return f"{mark.name}, line {mark.line + 1}: {error.problem}; correct the YAML"
    if isinstance(error, UnicodeError):
        return f"{name}: cannot be decoded; save it as UTF-8"
    return f"{name}: {first_line(error)}; correct the file"
