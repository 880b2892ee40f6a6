"""Checks that every key that the user typed or wrote in a file is read by some job."""

import inspect
from collections.abc import Iterable, Sequence

from jaxcd import data
from jaxcd.cli.components import import_function
from jaxcd.cli.config import user_rules
from jaxcd.cli.config.bundled import GROUPS, PRESET_KEYS, bundled_options, default_values
from jaxcd.cli.config.hydra_keys import warn_no_effect
from jaxcd.cli.config.job import Job, is_interpolated
from jaxcd.cli.config.overrides import Override, in_file
from jaxcd.errors import InputError, suggest


def check_keys(jobs: Sequence[Job], typed: Iterable[Override]) -> None:
    """Refuses an unknown key, and warns of a file's key that has no effect on these jobs."""
    used = {key for job in jobs for key in job.overrides}
    for each in typed:
        if each.key not in used:
            raise InputError(_explain_key(each.key, added=each.added))
    if file := jobs[0].file_of("experiment.figure"):
        _check_figure(jobs[0].config["experiment"]["figure"], file)
    checked: set[tuple[str, str]] = set()
    for job in jobs:
        for key, each in job.unused.items():
            if each.file and key not in used:
                used.add(key)
                _check_unused(each, job)
        for key, file in job.composition.defined_in.items():
            if (key, file) not in checked:
                checked.add((key, file))
                _check_defined(key, file, job)


def _check_figure(figure: object, file: str) -> None:
    """Checks a preset's figure now, since it is drawn only after the runs."""
    from jaxcd.report.figures import KINDS

    if not isinstance(figure, dict):
        raise InputError(f"{file}: figure: give it keys, as in figure: {{kind: ranking}}")
    if (kind := str(figure.get("kind", "convergence"))) not in KINDS:
        raise InputError(f"{file}: figure.kind={kind}: unknown value; {suggest(kind, KINDS)}")
    known = {"kind", *list(inspect.signature(KINDS[kind]).parameters)[2:]}
    for key in figure:
        if key not in known:
            raise InputError(f"{file}: figure.{key}: unknown key; {suggest(key, known)}")


def _check_unused(override: Override, job: Job) -> None:
    """Refuses a file's unused key, or only warns if another source replaced the file's option."""
    choice = job.overrides.get(override.key.partition(".")[0])
    if not (override.key in _options_by_key() and choice and choice.file != override.file):
        raise InputError(in_file(override.file, _explain_key(override.key)))
    warn_no_effect(override.key, override.file, f"with {choice}")


def _check_defined(key: str, file: str, job: Job) -> None:
    """Checks a key that the user's preset, or the user's own option of a group, defines."""
    group, _, name = key.partition(".")
    text = repr(job.config)
    if name.startswith("_") or is_interpolated(name, text) or is_interpolated(key, text):
        return
    if group == "experiment":
        if name in (*default_values(), *GROUPS, "hydra"):
            hint = "begin the file with # @package _global_"
            raise InputError(f"{file}: {name} has no effect beside sweeps: {hint}")
        if name not in PRESET_KEYS:
            warn_no_effect(name, file)
        return
    target = job.composition.config[group].get("_target_")
    options = bundled_options(group).values()
    known = {each for option in options if option.get("_target_") == target for each in option}
    if target:
        function = import_function(f"{file}: {group}._target_", target)
        for reader in (function, data.split) if group == "data" else (function,):
            known |= set(inspect.signature(reader).parameters)
    if name not in known | {"trial_steps"}:
        raise InputError(f"{file}: {name}: unknown key; {suggest(name, known)}")


def _options_by_key() -> dict[str, list[str]]:
    """Returns the options that have each key of a group, such as `rule.step`."""
    found: dict[str, list[str]] = {}
    for group in sorted(GROUPS):
        users = user_rules.REGISTERED if group == "rule" else {}
        for option, keys in (bundled_options(group) | users).items():
            for key in keys:
                if not key.startswith("_"):
                    found.setdefault(f"{group}.{key}", []).append(option)
    return found


def _explain_key(key: str, *, added: bool = False) -> str:
    """Says which options have `key`, or else which key is nearest. `added` means a typed `+`."""
    options, top_level = _options_by_key(), {*default_values(), *GROUPS, "experiment"}
    group, _, name = key.rpartition(".")
    if names := ", ".join(options.get(key, ())):
        return f"{key}: only {group}={names} has this key; choose it, or drop the key"
    meant = name if name in top_level else " or ".join(k for k in options if k.endswith(f".{key}"))
    hint = f"did you mean {meant}?" if meant else suggest(key, top_level | set(options))
    return f"{key}: unknown key{', and keys cannot be added' if added else ''}; {hint}"
