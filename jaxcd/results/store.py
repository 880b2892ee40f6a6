"""The files of an output folder."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import jax
import numpy as np

from jaxcd.engine.run import Trace
from jaxcd.errors import ArgumentError, InputError

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
_OURS = (MANIFEST, "summary.csv", "runs.csv", "figures", "report.html", "0", "multirun.yaml")


class StoredRuns(NamedTuple):
    """Runs of one job. Every array has a row per run."""

    seed: np.ndarray
    status: np.ndarray
    edges: np.ndarray
    max_degree: np.ndarray
    optimum: np.ndarray
    rate: np.ndarray
    guaranteed_rate: np.ndarray
    details: dict[str, Any]
    trace: Trace
    time_rate: np.ndarray | None = None


def require_vacant(folder: Path) -> None:
    """Refuse a folder in which writing would overwrite or mix with something."""
    if folder.exists() and not folder.is_dir():
        raise ArgumentError("out", folder, "is a file; name a new folder")
    if taken := [name for name in _OURS if (folder / name).exists()]:
        raise ArgumentError("out", folder, f"already holds results ({taken[0]}); name a new folder")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Write a file so that readers see all of it or none."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="replace"))


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    write_text(
        folder / MANIFEST, json.dumps({"format_version": FORMAT_VERSION, **manifest}, indent=1)
    )


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        version = int(manifest["format_version"])
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; name the output folder of a sweep") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged or not jaxcd's: restore it, or run again") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} is in format {version}, newer than {FORMAT_VERSION}: upgrade jaxcd"
        )
    return manifest


def write_runs(folder: Path, job: int, runs: StoredRuns) -> None:
    arrays: dict[str, Any] = runs._asdict()
    for prefix, group in {
        "trace": vars(arrays.pop("trace")),
        "details": arrays.pop("details"),
    }.items():
        arrays |= {f"{prefix}.{name}": array for name, array in group.items()}
    arrays = {name: array for name, array in arrays.items() if array is not None}
    with replacing(folder / str(job) / f"seeds_{runs.seed[0]}-{runs.seed[-1]}.npz") as file:
        np.savez(file, allow_pickle=False, **arrays)


def read_runs(folder: Path, job: int) -> StoredRuns | None:
    """All finished runs of a job in the order of their seeds, or None if there are none yet."""
    pieces = [_read_piece(path) for path in (folder / str(job)).glob("seeds_*.npz")]
    pieces.sort(key=lambda piece: piece.seed[0])
    return jax.tree.map(lambda *parts: np.concatenate(parts), *pieces) if pieces else None


def _read_piece(path: Path) -> StoredRuns:
    try:
        with path.open("rb") as file:
            arrays = dict(np.load(file))
        groups: dict[str, Any] = {"": {}, "trace": {}, "details": {}}
        for key, array in arrays.items():
            prefix, _, name = key.rpartition(".")
            groups[prefix][name] = array
        return StoredRuns(**groups[""], trace=Trace(**groups["trace"]), details=groups["details"])
    except Exception:  # a cut or altered archive fails in many ways
        raise InputError(f"{path} is damaged: restore it, or delete it to drop its runs") from None
