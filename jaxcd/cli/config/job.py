"""One setting of a sweep, as a composed config."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

# A preset may give each rule its own budget, and the rules are still compared.
_BUDGET = ("steps", "record_every", "seeds")


@dataclasses.dataclass(frozen=True)
class Job:
    """One setting of a sweep.

    Attributes:
        overrides: The `key=value` words that select it, those of files included.
        config: The composed config, resolved.
        choices: The option chosen in each config group.
        typed: The keys that the user gave on the command line, or in `hydra.sweeper.params`.
        files: The user's file that set each key, for the keys that one set.
    """

    overrides: Sequence[str]
    config: dict[str, Any]
    choices: dict[str, str]
    typed: Sequence[str]
    files: Mapping[str, str] = dataclasses.field(default_factory=dict)

    @property
    def given(self) -> set[str]:
        """The keys that the user or a preset set."""
        return set(map(_key, self.overrides))

    def value(self, key: str) -> Any:
        """The choice of a group, or the value of a dotted key. None if the job has no such key."""
        if key in self.choices:
            return self.choices[key]
        group, _, option = key.rpartition(".")
        return (self.config.get(group) or {}).get(option) if group else self.config.get(key)


def swept_keys(jobs: Sequence[Job]) -> list[str]:
    """The overridden keys whose values differ between jobs, in the order given."""

    def differs(key: str) -> bool:
        group, _, option = key.rpartition(".")
        owners = [job for job in jobs if not group or option in (job.config.get(group) or {})]
        return len({repr(job.value(key)) for job in owners}) > 1

    keys = dict.fromkeys(_key(word) for job in jobs for word in job.overrides)
    return [key for key in keys if (key in jobs[0].typed or key not in _BUDGET) and differs(key)]


def _key(word: str) -> str:
    return word.partition("=")[0].strip()
