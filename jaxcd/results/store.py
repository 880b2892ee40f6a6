"""The files of an output folder."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcd._atomic import replacing
from jaxcd.engine.trace import Trace
from jaxcd.errors import ArgumentError, InputError
from jaxcd.results import upgrades

FORMAT_VERSION = 3
MANIFEST = "manifest.json"
CHECKPOINTS, CLUSTER, SUPERSEDED = "checkpoints", "cluster", "superseded"
# How the name of a user's module begins among a job's `inputs`.
MODULE = "module "
REPORTS = ("summary.csv", "runs.csv", "figures", "report.html", "table.tex", "references.bib")
_OURS = (MANIFEST, *REPORTS, "0", CHECKPOINTS, CLUSTER, "multirun.yaml")
_MANIFEST_KEYS = {"command", "versions", "device", "finished", "experiment", "failures", "jobs"}
_JOB_KEYS = {"rule", "graph", "problem", "n", "dual", "tol", "swept", "seeds", "setting", "inputs"}
# What a job's entry says of its first run, once that has been built.
FACTS = (
    "n",
    "dim",
    "samples",
    "test_rows",
    "nodes",
    "sampled_nodes",
    "feature_sizes",
    "curvatures",
    "consensus",
    "doubts",
    "readings",
    "unranked",
    "burst",
    "untuned",
    "code",
)
# The fields of `StoredRuns` that hold several arrays.
_GROUPS = ("trace", "details", "to_tol", "to_target", "target_bound")
_LATER_COSTS = ("bits", "samples")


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
    certified: np.ndarray
    first_error: np.ndarray
    final_error: np.ndarray
    budget: np.ndarray
    # The costs of reaching each threshold, which are infinite for a run that did not.
    to_tol: dict[str, np.ndarray]
    to_target: dict[str, np.ndarray]
    # With a target, `to_target` or else a lower bound on it. Earlier formats have none.
    target_bound: dict[str, np.ndarray]
    # The share of `to_tol` that may have been spent after the crossing, in format 1.
    rounded_up: np.ndarray
    time_rate: np.ndarray | None = None
    # For small graphs. Rows past a run's own `edges` are zeros.
    edge_ends: np.ndarray | None = None
    edge_counts: np.ndarray | None = None


def require_vacant(folder: Path, key: str = "out") -> None:
    """Refuse a folder in which writing would overwrite or mix with something."""
    if folder.exists() and not folder.is_dir():
        raise ArgumentError(key, folder, "is a file; name a new folder")
    if taken := [name for name in _OURS if (folder / name).exists()]:
        hint = "name a new folder" + ", or add resume=true" * (MANIFEST in taken and key == "out")
        raise ArgumentError(key, folder, f"already holds results ({taken[0]}); {hint}")


def remove_partial_files(folder: Path) -> None:
    """Clear away what a killed process was writing."""
    for pattern in (".*.partial", "*/.*.partial", "*/.hydra/.*.partial"):
        for path in folder.glob(pattern):
            path.unlink()


def write_text(path: Path, text: str, *, durable: bool = False) -> None:
    with replacing(path, durable=durable) as file:
        file.write(text.encode(errors="replace"))


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    # `savez` would pickle objects, and takes `allow_pickle` for an array's name before NumPy 2.2.
    assert not any(np.asarray(array).dtype.hasobject for array in arrays.values())
    with replacing(path, durable=True) as file:
        np.savez(file, **arrays)


@contextlib.contextmanager
def reading_arrays(path: Path) -> Iterator[Mapping[str, np.ndarray]]:
    """Open an archive. Each array is checked against its checksum when it is read."""
    with path.open("rb") as file:
        try:
            yield np.load(file)
        except MemoryError:
            raise
        except Exception:  # a cut or altered archive fails in many ways
            raise InputError(
                f"{path} is damaged: restore it, or delete it and redo its runs with resume=true"
            ) from None


def readings(jobs: list[dict[str, Any]]) -> list[str]:
    """What was understood of the jobs' files, with each line once."""
    return list(dict.fromkeys(line for job in jobs for line in job.get("readings") or ()))


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    text = json.dumps(
        {"format_version": None, **manifest} | {"format_version": FORMAT_VERSION}, indent=1
    )
    write_text(folder / MANIFEST, text, durable=True)


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    damaged = InputError(f"{path} is damaged or not jaxcd's: restore it, or run again")
    try:
        manifest = json.loads(path.read_bytes())
        version = int(manifest["format_version"])
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; name the output folder of a sweep") from None
    except (ValueError, KeyError, TypeError):
        raise damaged from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} is in format {version}, newer than {FORMAT_VERSION}: upgrade jaxcd"
        )
    jobs = manifest.get("jobs")
    if not (_has(manifest, _MANIFEST_KEYS) and isinstance(jobs, list) and jobs):
        raise damaged
    if not all(_has(job, _JOB_KEYS) for job in jobs):
        raise damaged
    return manifest | {"jobs": list(map(upgrades.job, jobs))}


def _has(section: Any, keys: set[str]) -> bool:
    return isinstance(section, dict) and keys <= section.keys()


def write_runs(folder: Path, job: int, runs: StoredRuns) -> None:
    arrays: dict[str, Any] = _as_wide_as(runs.edges.max(), runs)._asdict()
    # A run with a target is as long as it needed, and its batch must leave no mark.
    arrays["trace"] = vars(runs.trace if runs.trace.error is None else _trimmed(runs.trace))
    for prefix in _GROUPS:
        arrays |= {f"{prefix}.{name}": array for name, array in arrays.pop(prefix).items()}
    write_arrays(
        folder / str(job) / f"seeds_{runs.seed[0]}-{runs.seed[-1]}.npz",
        {name: array for name, array in arrays.items() if array is not None},
    )


def read_runs(folder: Path, job: int) -> StoredRuns | None:
    """All finished runs of a job in the order of their seeds, or None if there are none yet."""
    pieces = [_read_piece(path) for path in run_files(folder, job)]
    try:
        return joined(pieces) if pieces else None
    except ValueError:
        raise InputError(
            f"{folder / str(job)} holds runs of different settings: remove those copied into it"
        ) from None


def stored_seeds(folder: Path, job: int) -> set[int]:
    seeds = set()
    for path in run_files(folder, job):
        with reading_arrays(path) as arrays:
            seeds.update(arrays["seed"].tolist())
    return seeds


def joined(pieces: list[StoredRuns]) -> StoredRuns:
    """Runs of one setting together, in order of seed and each seed once."""
    if len(pieces) == 1:
        return pieces[0]
    width = max(piece.edges.max() for piece in pieces)
    records = max(piece.trace.gap.shape[1] for piece in pieces)
    # An earlier release may have kept fewer details, and counted fewer costs.
    uncounted = [c for c in _LATER_COSTS if any(getattr(p.trace, c) is None for p in pieces)]

    def shared(piece: StoredRuns, group: str) -> dict[str, Any]:
        own = getattr(piece, group).items()
        return {name: each for name, each in own if all(name in getattr(p, group) for p in pieces)}

    pieces = [
        _as_wide_as(width, piece)._replace(
            trace=piece.trace.of_length(records).replace(**dict.fromkeys(uncounted)),
            **{group: shared(piece, group) for group in _GROUPS[1:]},  # type: ignore[arg-type]
        )
        for piece in pieces
    ]
    _, order = np.unique(np.concatenate([piece.seed for piece in pieces]), return_index=True)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[order], *pieces)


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


def _trimmed(trace: Trace) -> Trace:
    return trace.of_length(int(trace.iteration.argmax(axis=1).max()) + 1)


def _as_wide_as(edges: int, runs: StoredRuns) -> StoredRuns:
    """Cut or pad the arrays that have a column per edge, so that no batch leaves its mark."""

    def fit(array: np.ndarray) -> np.ndarray:
        fitted = np.zeros((len(array), edges, *array.shape[2:]), array.dtype)
        fitted[:, : array.shape[1]] = array[:, :edges]
        return fitted

    ends, counts = jax.tree.map(fit, (runs.edge_ends, runs.edge_counts))
    return runs._replace(edge_ends=ends, edge_counts=counts)


def run_files(folder: Path, job: int) -> list[Path]:
    return sorted((folder / str(job)).glob("seeds_*.npz"))


def _read_piece(path: Path) -> StoredRuns:
    with reading_arrays(path) as arrays:
        groups: dict[str, Any] = {prefix: {} for prefix in ("", *_GROUPS)}
        # Arrays that a later release adds within this format are passed over.
        known = {"": StoredRuns._fields, "trace": Trace.__annotations__}
        for key in arrays:
            prefix, _, name = key.rpartition(".")
            if prefix in groups and name in known.get(prefix, [name]):
                groups[prefix][name] = arrays[key]
        fields = groups.pop("") | groups | {"trace": Trace(**groups["trace"])}
        return StoredRuns(**upgrades.runs(fields))
