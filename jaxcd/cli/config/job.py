"""A job: the config of one setting of a sweep, with the overrides that led to it."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from typing import Any, Self

from jaxcd.cli.components import Component, import_function
from jaxcd.cli.config.bundled import GROUPS, default_values
from jaxcd.cli.config.compose import Composition
from jaxcd.cli.config.overrides import OverrideMap

# A preset may give each rule its own values of these keys, and the rules are still compared.
_LENGTH_KEYS = ("steps", "record_every", "seeds")


@dataclasses.dataclass(frozen=True)
class Job:
    """The config of one setting of a sweep.

    Attributes:
        composition: The configs that the job's options select.
        config: The composition's values, with the overrides applied.
        overrides: The overrides that apply, those of files included.
        unused: The overrides of keys that this job does not have.
        typed: The keys that the user gave on the command line, or in `hydra.sweeper.params`.
    """

    composition: Composition
    config: dict[str, Any]
    overrides: OverrideMap
    unused: OverrideMap
    typed: Sequence[str] = ()

    @classmethod
    def of(cls, base: Composition, overrides: OverrideMap, is_group: Callable[[str], bool]) -> Self:
        """Applies `overrides` to a composition, and leaves interpolations unresolved."""
        config = {key: dict(it) if isinstance(it, dict) else it for key, it in base.config.items()}
        job, variables = cls(base, config, {}, {}), _variables(base, overrides)
        for key, override in overrides.items():
            group, _, name = key.rpartition(".")
            if key in variables and group not in GROUPS:
                (config.setdefault(group, {}) if group else config)[name] = None
            section = config.get(group) if group else config
            if is_group(key):
                job.overrides[key] = override
            elif isinstance(section, dict) and name in section:
                section[name], job.overrides[key] = override.value, override
            else:
                job.unused[key] = override
        # An estimator replaces a built-in rule's default batch. The rule refuses a user's batch.
        rule = config.get("rule", {})
        has_default_batch = "rule.batch" not in {*job.overrides, *base.defined_in}
        is_built_in = str(rule.get("_target_")).startswith("jaxcd.")
        if rule.get("estimator") is not None and is_built_in and has_default_batch:
            rule.pop("batch", None)
        return job

    @property
    def choices(self) -> dict[str, str]:
        """The option chosen in each group."""
        return self.composition.choices

    @property
    def files(self) -> dict[str, str]:
        """The user's file that set each key, for the keys that a file set."""
        return {key: each.file for key, each in self.overrides.items() if each.file}

    @property
    def arguments(self) -> list[str]:
        """The overrides, written as on the command line."""
        return list(map(str, self.overrides.values()))

    def component(self, group: str) -> Component:
        """Returns a group as a call to the function that its `_target_` names."""
        config = self.config[group]
        options = {key.strip("_"): value for key, value in config.items() if key != "_target_"}
        function = import_function(f"{group}._target_", config.get("_target_"))
        replaced = f"{group}._target_" in self.overrides  # then the chosen option is not what runs
        name = config["_target_"].removeprefix("jaxcd.rules.") if replaced else self.choices[group]
        return Component(group, name, function, options)

    def file_of(self, key: str) -> str | None:
        """Returns the user's file that sets `key` or, if nothing sets it, that defines it."""
        override = self.overrides.get(key)
        return override.file if override else self.composition.defined_in.get(key)

    def value(self, key: str) -> object:
        """Returns a group's option or a key's value, or None if the job has no such key."""
        if key in self.choices:
            return self.choices[key]
        group, _, name = key.rpartition(".")
        return (self.config.get(group) or {}).get(name) if group else self.config.get(key)


def swept_keys(jobs: Sequence[Job]) -> list[str]:
    """Returns the overridden keys whose values differ between jobs, in the order given."""

    def differs(key: str) -> bool:
        group, _, name = key.rpartition(".")
        with_key = [job for job in jobs if not group or name in (job.config.get(group) or {})]
        return len({repr(job.value(key)) for job in with_key}) > 1

    keys = dict.fromkeys(key for job in jobs for key in job.overrides)
    return [k for k in keys if (k in jobs[0].typed or k not in _LENGTH_KEYS) and differs(k)]


def is_interpolated(key: str, text: str) -> bool:
    """Returns whether `text` holds an interpolation that reads `key`."""
    return bool(re.search(rf"\$\{{\s*(oc\.select:\s*)?\.*{re.escape(key)}\s*[.,\[}}]", text))


def _variables(base: Composition, overrides: OverrideMap) -> set[str]:
    """Returns the new keys that a file or a `+` defines for an interpolation to read."""
    new = {*base.overrides, *(key for key, each in overrides.items() if each.added)}
    if not (new := new - {*default_values(), *GROUPS, "experiment"}):
        return set()
    values = [each.value for each in (*base.overrides.values(), *overrides.values())]
    text = repr([base.config, *values])
    return {key for key in new if is_interpolated(key, text)}
