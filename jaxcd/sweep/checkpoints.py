"""Saves and restores the state of batches that have not finished.

A checkpoint is an `.npz` file with the ids of its runs, the leaves of the engine's `Snapshot`, and
the `layout` that names those leaves.
"""

import contextlib
import dataclasses
import hashlib
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from jaxcd.engine.batch import Program, Snapshot
from jaxcd.results import store
from jaxcd.sweep.plan import RunGroup, RunId


@dataclasses.dataclass
class Checkpointer:
    """Saves the running batch every so many `seconds`, and when it is cut short."""

    folder: Path
    seconds: float
    _unsaved: tuple[RunGroup, Program, Callable[[], Snapshot]] | None = None
    _saved_at: float = 0.0

    @contextlib.contextmanager
    def guarding(self, batch: RunGroup) -> Iterator[None]:
        """Encloses running and storing a batch. It saves on an error, and cleans up on success."""
        self._saved_at = time.monotonic()
        try:
            yield
        except BaseException:
            with contextlib.suppress(Exception):  # the first error is the one to report
                self.save()
            raise
        finally:
            self._unsaved = None
        self._path(batch).unlink(missing_ok=True)

    def offer(self, batch: RunGroup, program: Program, snapshot: Callable[[], Snapshot]) -> None:
        """Notes how to copy the batch's latest state, and saves that state if a save is due."""
        self._unsaved = batch, program, snapshot
        if time.monotonic() - self._saved_at >= self.seconds:
            self.save()

    def save(self) -> None:
        """Writes the latest state that was offered, unless it has been written already."""
        if self._unsaved is None:
            return
        batch, program, take_snapshot = self._unsaved
        snapshot = take_snapshot()
        arrays: dict[str, ArrayLike] = {"tasks": batch.ids, "widest": batch.widest}
        arrays |= {"layout": program.layout, "records": snapshot.trace[0].shape[1]}
        for part, leaves in snapshot._asdict().items():
            arrays |= {f"{part}.{index}": leaf for index, leaf in enumerate(leaves)}
        store.write_arrays(self._path(batch), arrays)
        self._unsaved, self._saved_at = None, time.monotonic()

    def _path(self, batch: RunGroup) -> Path:
        name = hashlib.sha256(np.array(batch.ids).tobytes()).hexdigest()[:16]
        return self.folder / store.CHECKPOINTS / f"{name}.npz"


def saved_batches(folder: Path) -> list[RunGroup]:
    """Returns the batches that have a checkpoint, with the most advanced first."""
    found = []
    for path in (folder / store.CHECKPOINTS).glob("*.npz"):
        # Another worker may finish its batch meanwhile.
        with contextlib.suppress(FileNotFoundError), store.reading_arrays(path) as arrays:
            batch = RunGroup(_ids(arrays["tasks"]), _ids(arrays["widest"]), path)
            found.append((-int(arrays["records"]), batch))
    return [batch for _, batch in sorted(found)]


def keep_only(folder: Path, batches: Sequence[RunGroup]) -> None:
    """Removes the other checkpoints, from which a cluster's worker would otherwise go on."""
    for path in set((folder / store.CHECKPOINTS).glob("*.npz")) - {b.checkpoint for b in batches}:
        path.unlink()


def regroup(groups: Sequence[RunGroup], saved: Sequence[RunGroup]) -> list[RunGroup]:
    """Moves the runs that have a checkpoint into batches of their own, with their old padding."""
    left = {run_id for group in groups for run_id in group.ids}
    regrouped = []
    for group in (*saved, *groups):
        regrouped.append(group.only(left.__contains__))
        left -= set(group.ids)
    return [group for group in regrouped if group.ids]


def read_snapshot(batch: RunGroup) -> tuple[Snapshot, str]:
    """Returns the saved state of the batch's runs, and its layout, or "" if none was saved.

    The batch may have fewer runs than its checkpoint.
    """
    assert batch.checkpoint is not None
    with store.reading_arrays(batch.checkpoint) as arrays:
        places = {run_id: place for place, run_id in enumerate(_ids(arrays["tasks"]))}
        rows = [places[run_id] for run_id in batch.ids]

        def leaves(part: str) -> list[np.ndarray]:
            count = sum(key.startswith(f"{part}.") for key in arrays)
            return [arrays[f"{part}.{index}"][rows] for index in range(count)]

        return Snapshot(*map(leaves, Snapshot._fields)), str(arrays.get("layout", ""))


def restore(batch: RunGroup, program: Program) -> Snapshot | None:
    """Returns the state from which the batch goes on, or None if it starts from the beginning.

    Another release may order the state differently. Shapes alone would not show that, since many
    leaves are scalars of one type, so the names of the leaves must match too.
    """
    if batch.checkpoint is None:
        return None
    snapshot, layout = read_snapshot(batch)
    if layout == program.layout and program.accepts(snapshot):
        records = snapshot.trace[0].shape[1]
        print(f"{len(batch.ids)} runs go on from record {records}", file=sys.stderr)
        return snapshot
    warnings.warn(f"{batch.checkpoint} is of another release; its runs start again", stacklevel=1)
    return None


def _ids(array: np.ndarray) -> list[RunId]:
    return [RunId(*pair) for pair in array.tolist()]
