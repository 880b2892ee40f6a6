"""Laying words over a composition, and checking that no key of a user's file goes unused."""

import dataclasses
import inspect
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

from jaxcd import data
from jaxcd.cli.config.bundled import GROUPS, bundled_options, explain_key, owners, usual_values
from jaxcd.cli.config.compose import PRESET_KEYS, Composition
from jaxcd.cli.config.hydra_keys import note_idle
from jaxcd.cli.config.overrides import Override, located
from jaxcd.cli.importing import import_function
from jaxcd.errors import InputError, suggest


@dataclasses.dataclass(frozen=True)
class Draft:
    """A job's unresolved config, with the words that it has a key for, and those left over."""

    composed: Composition
    config: dict[str, Any]
    taken: dict[str, Override]
    left: dict[str, Override]

    @classmethod
    def of(
        cls, composed: Composition, words: dict[str, Override], is_group: Callable[[str], bool]
    ) -> "Draft":
        config = {k: dict(v) if isinstance(v, dict) else v for k, v in composed.config.items()}
        variables = _variables(composed, words)
        taken, left = {}, {}
        for key, word in words.items():
            group, _, option = key.rpartition(".")
            if key in variables and group not in GROUPS:
                (config.setdefault(group, {}) if group else config)[option] = None
            section = config.get(group) if group else config
            if is_group(key):
                taken[key] = word
            elif isinstance(section, dict) and option in section:
                section[option], taken[key] = word.value, word
            else:
                left[key] = word
        return cls(composed, config, taken, left)

    def file_of(self, key: str) -> str | None:
        return self.taken[key].file if key in self.taken else self.composed.option_files.get(key)


def _variables(composed: Composition, words: dict[str, Override]) -> set[str]:
    """The new keys that a file or a `+` defines for an interpolation to read."""
    new = {*composed.words, *(key for key, word in words.items() if word.added)}
    if not (new := new - {*usual_values(), *GROUPS, "experiment"}):
        return set()
    values = [composed.config, *(w.value for w in (*composed.words.values(), *words.values()))]
    return {key for key in new if _is_read(key, repr(values))}


def _is_read(key: str, text: str) -> bool:
    return bool(re.search(rf"\$\{{\s*(oc\.select:\s*)?\.*{re.escape(key)}\s*[.,\[}}]", text))


def check(drafts: Sequence[Draft], taken: Collection[str]) -> None:
    if file := drafts[0].file_of("experiment.figure"):
        _check_figure(drafts[0].config["experiment"]["figure"], file)
    seen: set[object] = set()
    for draft in drafts:
        for key, word in draft.left.items():
            if word.file and key not in taken and key not in seen:
                seen.add(key)
                _explain_left(word, draft)
        for key, file in draft.composed.option_files.items():
            if (key, file) not in seen:
                seen.add((key, file))
                _check_defined(key, file, draft)


def _check_figure(figure: Any, file: str) -> None:
    """It is drawn after the runs, which is too late to find a mistake."""
    from jaxcd.report.figures import KINDS

    if not isinstance(figure, dict):
        raise InputError(f"{file}: figure: give it keys, as in figure: {{kind: ranking}}")
    if (kind := str(figure.get("kind", "convergence"))) not in KINDS:
        raise InputError(f"{file}: figure.kind={kind}: unknown value; {suggest(kind, KINDS)}")
    known = {"kind", *list(inspect.signature(KINDS[kind]).parameters)[2:]} - {"title"}
    for key in figure:
        if key not in known:
            raise InputError(f"{file}: figure.{key}: unknown key; {suggest(key, known)}")


def _explain_left(word: Override, draft: Draft) -> None:
    """A file's key for an option that something stronger replaced is idle, not wrong."""
    group = word.key.partition(".")[0]
    chooser = draft.taken.get(group)
    if owners().get(word.key) and chooser and chooser.file != word.file:
        note_idle(word, f"with {chooser}")
    else:
        raise InputError(located(word.file, explain_key(word.key)))


def _check_defined(key: str, file: str, draft: Draft) -> None:
    """A key in a user's own option of a group, or in their preset."""
    group, _, name = key.partition(".")
    text, section = repr(draft.config), draft.composed.config[group]
    if name.startswith("_") or _is_read(name, text) or _is_read(key, text):
        return
    if group == "experiment":
        if name in (*usual_values(), *GROUPS, "hydra"):
            hint = "begin the file with # @package _global_"
            raise InputError(f"{file}: {name} has no effect beside sweeps: {hint}")
        if name not in PRESET_KEYS:
            note_idle(Override.of(name, None, file))
        return
    target = section.get("_target_")
    alike = [each for each in bundled_options(group).values() if each.get("_target_") == target]
    known = {option for each in alike for option in each}
    if target:
        function = import_function(f"{file}: {group}._target_", target)
        for reader in (function, *[data.split] * (group == "data")):
            known |= set(inspect.signature(reader).parameters)
    if name not in known | {"trial_steps"}:
        raise InputError(f"{file}: {name}: unknown key; {suggest(name, known)}")
