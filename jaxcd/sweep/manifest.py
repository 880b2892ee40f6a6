"""Builds the records of a sweep's manifest, by which it can be read, resumed and repeated."""

import contextlib
import hashlib
import platform
from collections.abc import Collection, Iterable
from importlib import metadata
from pathlib import Path

from jaxcd._xla import cores
from jaxcd.engine.batch import Program
from jaxcd.results.records import PROTOCOL, DeviceRecord, JobRecord
from jaxcd.sweep.setting import Setting

_PACKAGES = ("jaxcd", "jax", "jaxlib", "numpy", "scipy", "networkx", "optax", "hydra-core")


def describe_job(setting: Setting, inputs: dict[str, str]) -> JobRecord:
    """Returns what is known of a job before `inspect_run` has seen one of its runs."""
    options, label = setting.options, setting.label
    return JobRecord(
        **label.names,  # type: ignore[arg-type]
        n=None,
        dual=setting.rule.dual,
        tol=options.tol,
        target=options.target,
        error=options.error,
        cost=options.cost,
        budget=options.budget,
        give_up=options.give_up if options.is_open and options.target else None,
        swept=label.swept,
        seeds=[[setting.seeds.start, setting.seeds.stop]],
        setting=label.keys,
        inputs=inputs,
        protocol=PROTOCOL,
    )


def input_digests(settings: Iterable[Setting]) -> list[dict[str, str]]:
    """Returns the SHA-256 of each setting's graph, data and code files, by their given names."""
    named, digests = [setting.label.files for setting in settings], {}
    for path in {path for files in named for path in files.values()}:
        # A file that cannot be read is refused when the run is built, and a pipe is read once.
        with contextlib.suppress(OSError, RuntimeError):
            if Path(path).expanduser().is_file():
                with Path(path).expanduser().open("rb") as file:
                    digests[path] = hashlib.file_digest(file, "sha256").hexdigest()
    return [{name: digests.get(path, "") for name, path in files.items()} for files in named]


def versions() -> dict[str, str]:
    """Returns the versions of Python and of the packages that could change a number."""
    packages = {name: metadata.version(name) for name in _PACKAGES}
    return {"python": platform.python_version()} | packages


def describe_device(programs: Collection[Program] = ()) -> DeviceRecord:
    """Describes JAX's default device, or the CPU if all the programs were placed there."""
    placements = [program.placement for program in programs]
    backend = "cpu" if placements and all(each.form != "chunks" for each in placements) else None
    found = cores.devices(backend)
    count = len(found) * cores.threads_per_device(backend)
    reasons = list(dict.fromkeys(each.reason for each in placements if each.reason))
    return DeviceRecord(
        platform=found[0].platform, kind=found[0].device_kind, count=count, choices=reasons or None
    )
