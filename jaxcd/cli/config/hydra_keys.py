"""Hydra's own settings. Each is honoured, refused with what to use, or noted as idle."""

import warnings
from collections.abc import Iterable, Iterator, Mapping

from jaxcd.cli.config.overrides import Override, located, quoted
from jaxcd.errors import InputError, InputNotice

PARAMS = "hydra.sweeper.params"
FOLDERS = ("hydra.run.dir", "hydra.sweep.dir")
_HONOURED = (
    *FOLDERS,
    PARAMS,
    *("hydra.mode", "hydra.searchpath", "hydra.callbacks", "hydra.help", "hydra.hydra_help"),
    *("hydra.job.name", "hydra.job.config"),
)
_ALREADY_SO = {
    "hydra.sweep.subdir": "${hydra.job.num}",
    "hydra.job.chdir": False,
    "hydra.output_subdir": ".hydra",
    "hydra.sweeper.max_batch_size": None,
}
_INSTEAD = {
    "launcher": "jaxcd batches the jobs itself; use cluster=local for several processes, "
    "or cluster=slurm with cluster.partition and cluster.minutes",
    "sweeper": "jaxcd sweeps grids; list values with commas or under hydra.sweeper.params, "
    "or search each rule's knobs with tune=true target=1e-6",
}


def is_hydras(key: str) -> bool:
    return key.startswith(("hydra.", "hydra/"))


def check_plugin(group: str, option: str, file: str | None) -> None:
    """Hydra's basic launcher and sweeper ask for what jaxcd does anyway: a grid, run here."""
    for plugin, instead in _INSTEAD.items():
        if group.startswith(f"hydra/{plugin}") and option not in ("basic", "jaxcd"):
            raise InputError(located(file, f"{group}={option}: {instead}"))


def idle(words: Iterable[Override]) -> list[Override]:
    """The settings that change nothing here. Those of a launcher or sweeper are refused."""
    found = []
    for word in words:
        if word.key.startswith(_HONOURED) or _ALREADY_SO.get(word.key, ...) == word.value:
            continue
        if word.key not in _ALREADY_SO and (instead := _INSTEAD.get(word.key.split(".")[1])):
            raise InputError(located(word.file, f"{word.key}: {instead}"))
        found.append(word)
    return found


def note_idle(word: Override, reason: str = "in jaxcd") -> None:
    message = located(word.file, f"{word.key} has no effect {reason}")
    warnings.warn(message, InputNotice, stacklevel=1)


def params(words: Iterable[Override]) -> Iterator[tuple[str, str | None]]:
    """Each entry of `hydra.sweeper.params` as an override, with its file."""
    for word in words:
        if word.key.startswith(f"{PARAMS}."):
            values = word.value if isinstance(word.value, str) else word.spelling
            yield quoted(f"{word.key.removeprefix(f'{PARAMS}.')}={values}"), word.file
        elif word.key == PARAMS and word.value is not None:
            raise InputError(located(word.file, f"{PARAMS}: give it entries, as in n: 8,16"))


def folder(words: Mapping[str, Override], is_sweep: bool) -> Override | None:
    """What names the output folder: a typed key before a file's, and `out` before Hydra's."""
    keys = ("out", *(FOLDERS[::-1] if is_sweep else FOLDERS))
    named = [words[key] for key in keys if key in words and words[key].value is not None]
    named.sort(key=lambda word: word.file is not None)
    for word in named[1:]:
        if named[0].key == "out" and word.file == named[0].file:
            note_idle(word, "beside out")
    return named[0] if named else None
