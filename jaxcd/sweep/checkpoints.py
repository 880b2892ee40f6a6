"""The saved state of batches that have not finished."""

import contextlib
import hashlib
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from jaxcd.engine.batch import Snapshot
from jaxcd.results import store
from jaxcd.sweep.plan import Group, Task


class Saver:
    """Saves the running batch at intervals, and when it is cut short."""

    def __init__(self, folder: Path, seconds: float) -> None:
        self._folder, self._seconds = folder, seconds
        self._unsaved: tuple[Group, Callable[[], Snapshot]] | None = None
        self._saved_at = 0.0

    @contextlib.contextmanager
    def guarding(self, batch: Group) -> Iterator[None]:
        """Enclose running and storing a batch. Its checkpoint goes once both have succeeded."""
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

    def offer(self, batch: Group, snapshot: Callable[[], Snapshot]) -> None:
        self._unsaved = batch, snapshot
        if time.monotonic() - self._saved_at >= self._seconds:
            self.save()

    def save(self) -> None:
        if self._unsaved is None:
            return
        batch, take_snapshot = self._unsaved
        snapshot = take_snapshot()
        header = {
            "tasks": batch.tasks,
            "widest": batch.widest,
            "records": snapshot.trace[0].shape[1],
        }
        leaves = {
            f"{part}.{index}": leaf
            for part, leaves in snapshot._asdict().items()
            for index, leaf in enumerate(leaves)
        }
        store.write_arrays(self._path(batch), header | leaves)
        self._unsaved, self._saved_at = None, time.monotonic()

    def _path(self, batch: Group) -> Path:
        name = hashlib.sha256(np.array(batch.tasks).tobytes()).hexdigest()[:16]
        return self._folder / store.CHECKPOINTS / f"{name}.npz"


def saved_batches(folder: Path) -> list[Group]:
    """The batches that have a checkpoint, the furthest first."""
    found = []
    for path in (folder / store.CHECKPOINTS).glob("*.npz"):
        # Another worker may finish its batch meanwhile.
        with contextlib.suppress(FileNotFoundError), store.reading_arrays(path) as arrays:
            batch = Group(_tasks(arrays["tasks"]), _tasks(arrays["widest"]), path)
            found.append((-int(arrays["records"]), batch))
    return [batch for _, batch in sorted(found)]


def keep_only(folder: Path, batches: Sequence[Group]) -> None:
    """Removes the other checkpoints, from which a cluster's worker would otherwise go on."""
    for path in set((folder / store.CHECKPOINTS).glob("*.npz")) - {b.checkpoint for b in batches}:
        path.unlink()


def regroup(groups: Sequence[Group], saved: Sequence[Group]) -> list[Group]:
    """Move the runs that have a checkpoint into batches of their own, with the padding they had."""
    fresh = {task for group in groups for task in group.tasks}
    regrouped = []
    for batch in saved:
        regrouped.append(batch._replace(tasks=[task for task in batch.tasks if task in fresh]))
        fresh -= set(batch.tasks)
    for group in groups:
        tasks = [task for task in group.tasks if task in fresh]
        regrouped.append(group._replace(tasks=tasks, checkpoint=None))
    return [group for group in regrouped if group.tasks]


def read_snapshot(batch: Group) -> Snapshot | None:
    """The saved state of the batch's runs, which may be fewer than were saved."""
    if batch.checkpoint is None:
        return None
    with store.reading_arrays(batch.checkpoint) as arrays:
        places = {task: place for place, task in enumerate(_tasks(arrays["tasks"]))}
        rows = [places[task] for task in batch.tasks]

        def leaves(part: str) -> list[np.ndarray]:
            count = sum(key.startswith(f"{part}.") for key in arrays)
            return [arrays[f"{part}.{index}"][rows] for index in range(count)]

        return Snapshot(*map(leaves, Snapshot._fields))


def _tasks(array: np.ndarray) -> list[Task]:
    return [Task(*pair) for pair in array.tolist()]
