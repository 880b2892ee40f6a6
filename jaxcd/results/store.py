"""Reads and writes the files of an output folder."""

import contextlib
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxcd._atomic import replacing
from jaxcd.analysis.runs import StoredRuns
from jaxcd.engine.trace import Trace
from jaxcd.errors import ArgumentError, InputError
from jaxcd.problems.metrics import METRICS
from jaxcd.protocol.costs import COSTS
from jaxcd.results.records import FORMAT_VERSION, Manifest
from jaxcd.results.upgrades import upgrade_job, upgrade_runs

MANIFEST = "manifest.json"
CHECKPOINTS, CLUSTER, SUPERSEDED = "checkpoints", "cluster", "superseded"
REPORTS = ("summary.csv", "runs.csv", "figures", "report.html", "table.tex", "references.bib")
_OURS = (MANIFEST, *REPORTS, "0", CHECKPOINTS, CLUSTER, "multirun.yaml")
# The fields of `StoredRuns` that hold several arrays.
_GROUPS = ("trace", "details", "to_tol", "to_target", "target_bound")


class FolderContents(NamedTuple):
    """A folder's manifest, and the finished runs of each job that has any."""

    manifest: Manifest
    runs: Mapping[int, StoredRuns]


def require_vacant(folder: Path, key: str = "out") -> None:
    """Refuses a folder in which writing would overwrite or mix with something."""
    if folder.exists() and not folder.is_dir():
        raise ArgumentError(key, folder, "is a file; name a new folder")
    if taken := [name for name in _OURS if (folder / name).exists()]:
        can_resume = MANIFEST in taken and key == "out"
        hint = "name a new folder, or add resume=true" if can_resume else "name a new folder"
        raise ArgumentError(key, folder, f"already holds results ({taken[0]}); {hint}")


def remove_partial_files(folder: Path) -> None:
    """Removes the files that a killed process left half written."""
    for pattern in (".*.partial", "*/.*.partial", "*/.hydra/.*.partial"):
        for path in folder.glob(pattern):
            path.unlink()


def write_text(path: Path, text: str, *, durable: bool = False) -> None:
    with replacing(path, durable=durable) as file:
        file.write(text.encode(errors="replace"))


def write_arrays(path: Path, arrays: Mapping[str, ArrayLike]) -> None:
    # `savez` would pickle objects, and takes `allow_pickle` for an array's name before NumPy 2.2.
    assert not any(np.asarray(array).dtype.hasobject for array in arrays.values())
    with replacing(path, durable=True) as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


@contextlib.contextmanager
def reading_arrays(path: Path) -> Iterator[Mapping[str, np.ndarray]]:
    """Opens an archive. Each array is checked against its checksum when it is read."""
    with path.open("rb") as file:
        try:
            yield np.load(file)
        except MemoryError:
            raise
        except Exception:  # a cut or altered archive fails in many ways
            raise InputError(
                f"{path} is damaged: restore it, or delete it and redo its runs with resume=true"
            ) from None


def write_sweep(folder: Path, manifest: Manifest, runs: Mapping[int, StoredRuns]) -> None:
    """Writes a whole sweep, without its report."""
    for job, own in runs.items():
        write_runs(folder, job, own)
    write_manifest(folder, manifest)


def read_sweep(folder: Path) -> FolderContents:
    """Reads the manifest and all finished runs."""
    manifest = read_manifest(folder)
    found = {job: read_runs(folder, job) for job in range(len(manifest.jobs))}
    return FolderContents(manifest, {job: runs for job, runs in found.items() if runs is not None})


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Writes the manifest in the current format, whichever it was read in."""
    text = json.dumps(manifest.replace(format_version=FORMAT_VERSION).to_json(), indent=1)
    write_text(folder / MANIFEST, text, durable=True)


def read_manifest(folder: Path) -> Manifest:
    """Reads a manifest of this or an earlier format. Raises `InputError` for any other file."""
    path = folder / MANIFEST
    try:
        data = json.loads(path.read_bytes())
        if (version := int(data["format_version"])) > FORMAT_VERSION:
            raise InputError(
                f"{folder} is in format {version}, newer than {FORMAT_VERSION}: upgrade jaxcd"
            )
        if jobs := list(map(upgrade_job, data["jobs"])):
            return Manifest.from_json(data | {"jobs": jobs})
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; name the output folder of a sweep") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise InputError(f"{path} is damaged or not jaxcd's: restore it, or run again")


def write_runs(folder: Path, job: int, runs: StoredRuns) -> None:
    """Writes some runs of a job to a file of their own, without the padding of their batch."""
    trace = runs.trace
    if trace.error is not None:  # a run with a target is only as long as it needed to be
        trace = trace.of_length(int(trace.iteration.argmax(axis=1).max()) + 1)
    arrays = _to_arrays(runs._replace(trace=trace), runs.edges.max())
    write_arrays(folder / str(job) / f"seeds_{runs.seed[0]}-{runs.seed[-1]}.npz", arrays)


def read_runs(folder: Path, job: int) -> StoredRuns | None:
    """Returns all finished runs of a job in the order of their seeds, or None if there are none."""
    pieces = []
    for path in run_files(folder, job):
        with reading_arrays(path) as arrays:
            pieces.append(_from_arrays(arrays))
    try:
        return concatenate(pieces) if pieces else None
    except ValueError:
        raise InputError(
            f"{folder / str(job)} holds runs of different settings: remove those copied into it"
        ) from None


def stored_seeds(folder: Path, job: int) -> set[int]:
    """Returns the seeds of a job's finished runs, without reading their traces."""
    seeds = set()
    for path in run_files(folder, job):
        with reading_arrays(path) as arrays:
            seeds.update(arrays["seed"].tolist())
    return seeds


def concatenate(pieces: Sequence[StoredRuns]) -> StoredRuns:
    """Joins runs of one setting, in order of seed and with each seed once.

    An earlier release may have kept fewer costs, metrics and details. The result has only those
    that every piece has, so that no statistic is taken over some of the seeds.
    """
    if len(pieces) == 1:
        return pieces[0]
    width = max(piece.edges.max() for piece in pieces)
    records = max(piece.trace.gap.shape[1] for piece in pieces)
    flat = [_to_arrays(p._replace(trace=p.trace.of_length(records)), width) for p in pieces]
    # Only a group's arrays may be missing, and never the error, which the setting asks for. Any
    # other difference raises a `ValueError` below.
    shared = set(flat[0]).intersection(*flat) | {"trace.error"}
    flat = [{key: own[key] for key in own if key in shared or "." not in key} for own in flat]
    _, order = np.unique(np.concatenate([piece.seed for piece in pieces]), return_index=True)
    return _from_arrays(jax.tree.map(lambda *parts: np.concatenate(parts)[order], *flat))


def with_start_costs(runs: StoredRuns, costs: Mapping[str, float]) -> StoredRuns:
    """Returns runs of an earlier format, with the gradients and samples that their start costs.

    A start is paid once, so every later count moves by the same amount, and nothing has to rerun.
    """
    counted = {name: each for name in costs if (each := getattr(runs.trace, name)) is not None}
    extra = {name: (costs[name] - each[:, 0]).astype(each.dtype) for name, each in counted.items()}
    return runs._replace(
        trace=runs.trace.replace(**{name: counted[name] + extra[name][:, None] for name in extra}),
        to_tol={name: each + extra.get(name, 0) for name, each in runs.to_tol.items()},
    )


def run_files(folder: Path, job: int) -> list[Path]:
    return sorted((folder / str(job)).glob("seeds_*.npz"))


def _to_arrays(runs: StoredRuns, edges: int) -> dict[str, np.ndarray]:
    """Returns the arrays by their names in a file, cut or padded to so many `edges`."""
    arrays: dict[str, Any] = runs._asdict() | {"trace": runs.trace.as_dict()}
    for prefix in _GROUPS:
        arrays |= {f"{prefix}.{name}": array for name, array in arrays.pop(prefix).items()}
    for name in ("edge_ends", "edge_counts"):
        if (array := arrays[name]) is not None:
            arrays[name] = np.zeros((len(array), edges, *array.shape[2:]), array.dtype)
            arrays[name][:, : array.shape[1]] = array[:, :edges]
    return {name: array for name, array in arrays.items() if array is not None}


def _from_arrays(arrays: Mapping[str, np.ndarray]) -> StoredRuns:
    """Inverts `_to_arrays`, and passes over any arrays that only a later release knows."""
    in_trace = {*Trace.__annotations__, *METRICS, *(c.field or name for name, c in COSTS.items())}
    known = {"": StoredRuns._fields, "trace": in_trace}
    groups: dict[str, Any] = {prefix: {} for prefix in ("", *_GROUPS)}
    for key in arrays:
        prefix, _, name = key.rpartition(".")
        if prefix in groups and name in known.get(prefix, [name]):
            groups[prefix][name] = arrays[key]
    fields = groups.pop("") | groups | {"trace": Trace.from_dict(groups["trace"])}
    return StoredRuns(**upgrade_runs(fields))
