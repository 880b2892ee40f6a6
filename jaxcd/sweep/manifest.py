"""Describing a sweep in its folder, so that it can be read, resumed and repeated."""

import contextlib
import hashlib
import platform
from collections.abc import Collection, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from jaxcd._xla import cores
from jaxcd.engine.batch import Program
from jaxcd.results import store
from jaxcd.results.records import PROTOCOL
from jaxcd.sweep.setting import Setting

_PACKAGES = ("jaxcd", "jax", "jaxlib", "numpy", "scipy", "networkx", "optax", "hydra-core")


def describe_jobs(settings: Sequence[Setting]) -> list[dict[str, Any]]:
    """The manifest's entry for each job. The sizes are filled in once a run has been built."""
    return [
        {
            **setting.label.names,
            **dict.fromkeys((*store.FACTS, "tuning")),
            "dual": setting.rule.dual,
            **{key: getattr(setting.options, key) for key in ("tol", "target", "error", "cost")},
            "budget": setting.options.budget,
            "give_up": setting.options.give_up
            if setting.options.is_open and setting.options.target
            else None,
            "swept": setting.label.swept,
            "seeds": [[setting.seeds.start, setting.seeds.stop]],
            "setting": setting.label.keys,
            "inputs": inputs,
            "protocol": PROTOCOL,
        }
        for setting, inputs in zip(settings, input_digests(settings), strict=True)
    ]


def describe_sweep(origin: dict[str, Any], jobs: list[dict[str, Any]]) -> dict[str, Any]:
    state = {"versions": versions(), "device": describe_device(), "finished": False}
    return origin | state | {"failures": [], "jobs": jobs}


def input_digests(settings: Sequence[Setting]) -> list[dict[str, str]]:
    """For each setting, the SHA-256 of its graph, data and code files, under their given names."""
    named, digests = [setting.label.files for setting in settings], {}
    for path in {path for files in named for path in files.values()}:
        # A file that cannot be read is refused when the run is built, and a pipe is read once.
        with contextlib.suppress(OSError, RuntimeError):
            if Path(path).expanduser().is_file():
                with Path(path).expanduser().open("rb") as file:
                    digests[path] = hashlib.file_digest(file, "sha256").hexdigest()
    return [{name: digests.get(path, "") for name, path in files.items()} for files in named]


def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in _PACKAGES}
    return {"python": platform.python_version()} | packages


def describe_device(programs: Collection[Program] = ()) -> dict[str, Any]:
    """JAX's default device, or the CPU if all the programs went there, and any reasons why."""
    placements = [program.placement for program in programs]
    backend = "cpu" if placements and all(each.form != "chunks" for each in placements) else None
    found = cores.devices(backend)
    count = len(found) * cores.threads_per_device(backend)
    device = {"platform": found[0].platform, "kind": found[0].device_kind, "count": count}
    reasons = list(dict.fromkeys(each.reason for each in placements if each.reason))
    return device | ({"choices": reasons} if reasons else {})
