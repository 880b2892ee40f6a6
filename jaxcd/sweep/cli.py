"""Starting Hydra, and reporting bad input in one line."""

import os
import re
import sys
from pathlib import Path

import hydra
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from jaxcd.errors import InputError, suggest

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the configs inside the package, and a checkout beside it.
CONFIG_FOLDER = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


@hydra.main(config_path=str(CONFIG_FOLDER), config_name="config", version_base="1.3")
def _hydra_main(config: DictConfig) -> None:
    raise InputError(
        "jaxcd batches jobs in its own launcher: leave hydra/launcher and hydra.mode unset"
    )


def main() -> None:
    # Hydra's parser rejects overrides on both sides of a flag, and every command is a multirun.
    sys.argv[1:] = [word for word in sys.argv[1:] if word not in ("-m", "--multirun")]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises its errors, and prints none
    try:
        _hydra_main()
    except (InputError, HydraException, OmegaConfBaseException, OSError) as error:
        print("error:", " ".join(_explain(error).split()), file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        print("interrupted: finished batches are kept", file=sys.stderr)
        sys.exit(130)


def _explain(error: Exception) -> str:
    text = str(error)
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).partition("/")
        return f"{group}={name}: unknown {group}; {suggest(name, error.options)}"
    if isinstance(error, OverrideParseException):
        key, equals, value = error.override.partition("=")
        if not equals:
            return f"{key}: write key=value, with no space around = or after a comma"
        return f"""{error.override}: cannot be parsed; quote the value, as in "{key}='{value}'\""""
    if isinstance(error, HydraException) and (
        found := re.search(r"Could not override '(.+?)'", text)
    ):
        return _explain_key(found[1])
    if isinstance(error, OSError):
        return f"{error.filename or 'the output'}: {error.strerror}; free it, or set another out"
    return text if isinstance(error, InputError) else text.strip().splitlines()[0]


def _explain_key(key: str) -> str:
    """Say which choices have the key, or else which key is nearest."""
    owners: dict[str, list[str]] = {}
    for path in sorted(CONFIG_FOLDER.glob("*/*.yaml")):
        group = path.parent.name
        owners.setdefault(group, [])
        for option in OmegaConf.load(path):
            if not str(option).startswith("_") and option != "defaults":
                owners.setdefault(f"{group}.{option!s}", []).append(path.stem)
    top_level = {str(name) for name in OmegaConf.load(CONFIG_FOLDER / "config.yaml")}
    top_level -= {"defaults", "hydra"}
    group, _, option = key.rpartition(".")
    if owners.get(key):
        return (
            f"{key}: only {group}={', '.join(owners[key])} has this key; choose it, or drop the key"
        )
    if option in top_level:
        return f"{key}: unknown key; did you mean {option}?"
    if qualified := [name for name in owners if name.endswith(f".{key}")]:
        return f"{key}: unknown key; did you mean {' or '.join(qualified)}?"
    return f"{key}: unknown key; {suggest(key, top_level | set(owners))}"
