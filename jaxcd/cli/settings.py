"""From composed configs to a sweep's plain settings."""

import contextlib
import importlib.util
import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import yaml

from jaxcd.cli import tuned
from jaxcd.cli.components import Component
from jaxcd.cli.config.job import Job, swept_keys
from jaxcd.cli.instances import Configured, case_of
from jaxcd.errors import InputError, InputNotice
from jaxcd.results.merging import IMPLICIT_DEFAULTS
from jaxcd.results.records import MODULE
from jaxcd.sweep.options import RunOptions
from jaxcd.sweep.setting import Cache, Label, Setting, seed_range

# Keys that say where and how a sweep runs, and never change a number.
CONTROLS = ("out", "resume", "checkpoint_seconds", "compile_cache", "cluster")
_NOT_OF_A_SETTING = (*CONTROLS, "experiment", "seed", "seeds", "initial_point")
# A group's keys that may name a user's function, as module.function.
_FUNCTION_KEYS = ("_target_", "loss", "selection", "compressor", "penalty", "prox", "build")
_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


def settings_of(jobs: Sequence[Job]) -> Iterator[Setting]:
    cache, swept = Cache(), swept_keys(jobs)
    ignorers: dict[tuple[str, str], list[Component | None]] = {}
    for job in jobs:
        config, part, case = job.config, Component.of(job, "rule"), case_of(job, cache)
        options = RunOptions.of(config, job.given)
        seeds, files = seed_range(config["seed"], config["seeds"]), dict(_files(job, case))
        for key in job.typed:
            if key not in job.files and (culprit := case.ignorer(key)):
                hint = case.data_cure if key.startswith("data") else "drop the key"
                raise InputError(f"{key} has no effect with {culprit}: {hint}")
        for key, file in job.files.items():
            ignorers.setdefault((file, key), []).append(case.ignorer(key))
        if config["graph"].get("delay") is not None and not case.components["clock"].takes("delay"):
            raise InputError(
                "graph.delay needs a clock that times links: add clock=recursion or poisson"
            )
        fixed = sorted(key.removeprefix("rule.") for key in job.given if key.startswith("rule."))
        label = Label(
            {"rule": part.name}
            | {g: case.components[g].name for g in ("graph", "problem", "clock")},
            _keys(job, case) | options.keys(fixed),
            {key: None if case.ignorer(key) else job.value(key) for key in swept},
            files,
            _attachments(job),
            is_user_built=_is_user_built(job),
            has_user_rule=any(_modules(job.config["rule"])),
        )
        rule, rule_for = tuned.build_rule(part), tuned.chooser(part, job, options)
        yield Setting(rule, case, options, seeds, config["batching"], label, fixed, rule_for)
    # A file serves many commands, so a key of its that this one ignores is no error.
    for (file, key), parts in ignorers.items():
        if all(parts):
            warnings.warn(f"{file}: {key} has no effect with {parts[0]}", InputNotice, stacklevel=1)


def _keys(job: Job, case: Configured) -> dict[str, Any]:
    """Each key that takes effect, spelled as on the command line."""
    flat: dict[str, Any] = {}
    for key, value in job.config.items():
        if key in _NOT_OF_A_SETTING or case.ignorer(key):
            continue
        if key in job.choices:
            flat[key] = job.choices[key]
            flat |= {f"{key}.{name}": own for name, own in value.items() if name[0] != "_"}
        else:
            flat[key] = value
    said = {
        key: value for key, value in flat.items() if (key, value) not in IMPLICIT_DEFAULTS.items()
    }
    return json.loads(json.dumps(said))


def _files(job: Job, case: Configured) -> Iterator[tuple[str, str]]:
    for group in job.choices:
        if group in _NOT_OF_A_SETTING or case.ignorer(group):
            continue
        for key, value in job.config.get(group, {}).items():
            if key in ("path", "test_path") and isinstance(value, str):
                yield value, value
        yield from _modules(job.config.get(group, {}))


def _modules(keys: Mapping[str, object]) -> Iterator[tuple[str, str]]:
    """Yields the name and the file of each user's module that one group's keys name."""
    for key, value in keys.items():
        if key in _FUNCTION_KEYS and isinstance(value, str):
            yield from _module_file(value)


def _is_user_built(job: Job) -> bool:
    groups = (job.config[group] for group in ("graph", "problem", "data", "clock", "network"))
    builders = (str(own.get(key) or "jaxcd.") for own in groups for key in ("_target_", "build"))
    return not all(name.startswith("jaxcd.") for name in builders)


def _module_file(function: str) -> Iterator[tuple[str, str]]:
    module = function.rpartition(":" if ":" in function else ".")[0]
    if module and module.split(".")[0] != "jaxcd":
        with contextlib.suppress(Exception):  # a bad name is refused when it is imported
            spec = importlib.util.find_spec(module)
            if spec and spec.origin:
                yield MODULE + module, spec.origin


def _attachments(job: Job) -> dict[str, str]:
    contents = {"config": job.config, "overrides": list(job.overrides)}
    return {
        f".hydra/{name}.yaml": yaml.dump(each, Dumper=_DUMPER, sort_keys=False, allow_unicode=True)
        for name, each in contents.items()
    }
