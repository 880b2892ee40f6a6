"""Turns jobs into the settings of a sweep, which no longer depend on Hydra."""

import contextlib
import importlib.util
import json
from collections.abc import Iterator, Mapping, Sequence

import yaml

from jaxcd.cli import tuned
from jaxcd.cli.components import Component
from jaxcd.cli.config.hydra_keys import warn_no_effect
from jaxcd.cli.config.job import Job, swept_keys
from jaxcd.cli.instances import Instance, instance_of
from jaxcd.errors import InputError
from jaxcd.results.merging import IMPLICIT_DEFAULTS
from jaxcd.results.records import MODULE
from jaxcd.sweep.options import RunOptions
from jaxcd.sweep.setting import Cache, Label, Setting, seed_range

# Keys that say where and how a sweep runs, and never change a number.
CONTROLS = ("out", "resume", "checkpoint_seconds", "compile_cache", "cluster")
_UNLABELLED = (*CONTROLS, "experiment", "seed", "seeds", "initial_point")
# A group's keys that may name a user's function, as module.function.
_FUNCTION_KEYS = ("_target_", "loss", "selection", "compressor", "penalty", "prox", "build")
_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


def settings_of(jobs: Sequence[Job]) -> Iterator[Setting]:
    """Yields the setting of each job, and refuses a typed key that has no effect on a job."""
    cache, swept = Cache(), swept_keys(jobs)
    ignoring: dict[tuple[str, str], list[Component | None]] = {}
    for job in jobs:
        config, part, instance = job.config, job.component("rule"), instance_of(job, cache)
        options = RunOptions.of(config, job.overrides)
        seeds = seed_range(config["seed"], config["seeds"])
        _require_effect(job, instance)
        for key, file in job.files.items():
            ignoring.setdefault((file, key), []).append(instance.ignored_by(key))
        fixed = sorted(k.removeprefix("rule.") for k in job.overrides if k.startswith("rule."))
        names = {group: instance.components[group].name for group in ("graph", "problem", "clock")}
        label = Label(
            {"rule": part.name} | names,
            _keys(job, instance) | options.keys(fixed),
            {key: None if instance.ignored_by(key) else job.value(key) for key in swept},
            dict(_files(job, instance)),
            _attachments(job),
            is_user_built=_is_user_built(job, instance),
            has_user_rule=any(_modules(config["rule"])),
        )
        rule, tuner = tuned.build_rule(part), tuned.scale_tuner(part, job, options)
        yield Setting(rule, instance, options, seeds, config["batching"], label, fixed, tuner)
    # A file serves many commands, so it may hold a key that this one ignores.
    for (file, key), components in ignoring.items():
        if all(components):
            warn_no_effect(key, file, f"with {components[0]}")


def _require_effect(job: Job, instance: Instance) -> None:
    for key in job.typed:
        if key not in job.files and (culprit := instance.ignored_by(key)):
            is_unread_data = key.startswith("data") and instance.ignored_by("data")
            hint = "set problem=least_squares or logistic" if is_unread_data else "drop the key"
            raise InputError(f"{key} has no effect with {culprit}: {hint}")
    if job.value("graph.delay") is not None and not instance.components["clock"].takes("delay"):
        hint = "add clock=recursion or poisson"
        raise InputError(f"graph.delay needs a clock that times links: {hint}")


def _keys(job: Job, instance: Instance) -> dict[str, object]:
    """Returns each key that takes effect, spelled as on the command line, with its value."""
    flat: dict[str, object] = {}
    for key, value in job.config.items():
        if key in _UNLABELLED or instance.ignored_by(key):
            continue
        if key in job.choices:
            flat[key] = job.choices[key]
            flat |= {f"{key}.{name}": own for name, own in value.items() if name[0] != "_"}
        else:
            flat[key] = value
    stated = dict(item for item in flat.items() if item not in IMPLICIT_DEFAULTS.items())
    return json.loads(json.dumps(stated))


def _files(job: Job, instance: Instance) -> Iterator[tuple[str, str]]:
    """Yields the name and the path of each input file and user's module that the job reads."""
    for group in job.choices:
        if group in _UNLABELLED or instance.ignored_by(group):
            continue
        for key, value in job.config.get(group, {}).items():
            if key in ("path", "test_path") and isinstance(value, str):
                yield value, value
        yield from _modules(job.config.get(group, {}))


def _modules(keys: Mapping[str, object]) -> Iterator[tuple[str, str]]:
    """Yields the name and the file of each user's module that one group's keys name."""
    for key, name in keys.items():
        if key not in _FUNCTION_KEYS or not isinstance(name, str):
            continue
        module = name.rpartition(":" if ":" in name else ".")[0]
        if module and module.split(".")[0] != "jaxcd":
            with contextlib.suppress(Exception):  # a bad name is refused when it is imported
                if (spec := importlib.util.find_spec(module)) and spec.origin:
                    yield MODULE + module, spec.origin


def _is_user_built(job: Job, instance: Instance) -> bool:
    """Returns whether a user's function builds anything but the rule."""
    names = (job.value(f"{g}.{key}") for g in instance.components for key in ("_target_", "build"))
    return any(name and not str(name).startswith("jaxcd.") for name in names)


def _attachments(job: Job) -> dict[str, str]:
    """Returns the text of the files that Hydra would write into the job's folder."""
    contents = {"config": job.config, "overrides": job.arguments}
    return {
        f".hydra/{name}.yaml": yaml.dump(each, Dumper=_DUMPER, sort_keys=False, allow_unicode=True)
        for name, each in contents.items()
    }
