"""Hydra's own settings. Each is honoured, refused with an alternative, or noted as ineffective."""

from collections.abc import Iterable, Iterator

from jaxcd.cli.config.overrides import Override, OverrideMap, in_file, quoted
from jaxcd.errors import InputError, notify

PARAMS = "hydra.sweeper.params"
_FOLDERS = ("hydra.run.dir", "hydra.sweep.dir")
_SECTIONS = ("mode", "searchpath", "callbacks", "help", "hydra_help", "job.name", "job.config")
_HONOURED = (*_FOLDERS, PARAMS, *(f"hydra.{name}" for name in _SECTIONS))
# These values describe what jaxcd does anyway.
_FIXED = {
    "hydra.sweep.subdir": "${hydra.job.num}",
    "hydra.job.chdir": False,
    "hydra.output_subdir": ".hydra",
    "hydra.sweeper.max_batch_size": None,
}
_ALTERNATIVES = {
    "launcher": "jaxcd batches the jobs itself; use cluster=local for several processes, "
    "or cluster=slurm with cluster.partition and cluster.minutes",
    "sweeper": "jaxcd sweeps grids; list values with commas or under hydra.sweeper.params, "
    "or search each rule's knobs with tune=true target=1e-6",
}


def is_hydra_key(key: str) -> bool:
    return key.startswith(("hydra.", "hydra/"))


def check_plugin(group: str, option: object, file: str | None) -> None:
    """Refuses a launcher or sweeper other than the basic ones, which run a grid as jaxcd does."""
    for plugin, alternative in _ALTERNATIVES.items():
        if group.startswith(f"hydra/{plugin}") and option not in ("basic", "jaxcd"):
            raise InputError(in_file(file, f"{group}={option}: {alternative}"))


def ineffective(settings: Iterable[Override]) -> Iterator[Override]:
    """Yields the settings that change nothing here, and refuses those of a launcher or sweeper."""
    for each in settings:
        if each.key.startswith(_HONOURED) or (each.key, each.value) in _FIXED.items():
            continue
        if each.key not in _FIXED and (alternative := _ALTERNATIVES.get(each.key.split(".")[1])):
            raise InputError(in_file(each.file, f"{each.key}: {alternative}"))
        yield each


def warn_no_effect(key: str, file: str | None, reason: str = "in jaxcd") -> None:
    notify(in_file(file, f"{key} has no effect {reason}"))


def sweeper_params(settings: Iterable[Override]) -> Iterator[tuple[str, str | None]]:
    """Yields each entry of `hydra.sweeper.params` as the text of an override, with its file."""
    for each in settings:
        if each.key.startswith(f"{PARAMS}."):
            values = each.value if isinstance(each.value, str) else each.text
            yield quoted(f"{each.key.removeprefix(f'{PARAMS}.')}={values}"), each.file
        elif each.key == PARAMS and each.value is not None:
            raise InputError(in_file(each.file, f"{PARAMS}: give it entries, as in n: 8,16"))


def output_folder(overrides: OverrideMap, is_sweep: bool) -> Override | None:
    """Returns the override that names the output folder.

    A typed key wins over a key in a file, and after that `out` wins over Hydra's keys.
    """
    keys = ("out", *(_FOLDERS[::-1] if is_sweep else _FOLDERS))
    named = [each for each in map(overrides.get, keys) if each and each.value is not None]
    named.sort(key=lambda each: each.file is not None)
    for each in named[1:]:
        if named[0].key == "out" and each.file == named[0].file:
            warn_no_effect(each.key, each.file, "beside out")
    return named[0] if named else None
