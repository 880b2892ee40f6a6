"""The iterations at which a run is recorded and checked."""

from typing import Any, NamedTuple

import numpy as np

MOST_STEPS = 2**31 - 1
_USUAL_RECORDS, _MOST_EVEN_RECORDS = 300, 100_000


class Grid(NamedTuple):
    """`density` points while the iterations double, at least `stride` apart.

    Both are powers of two, so a finer grid holds all the points of a coarser one.
    """

    density: Any
    stride: Any

    def to_next(self, iteration: Any) -> Any:
        """How far it is to the next point."""
        mask = iteration // (2 * self.density) | (self.stride - 1)
        for shift in (1, 2, 4, 8, 16):
            mask |= mask >> shift
        return mask + 1 - (iteration & mask)


def record_points(steps: int, record_every: int | None) -> np.ndarray:
    """The iterations that are recorded: 0, each multiple of `record_every`, and the last."""
    every = record_every or -(-steps // _USUAL_RECORDS)
    return np.append(np.arange(0, steps, every), steps).astype(np.int32)


def growing_points(grid: Grid, steps: int | None, record_every: int | None) -> np.ndarray:
    """Records for a run of unknown length, which resolve a short curve as well as a long one."""
    if steps and record_every:
        return record_points(steps, record_every)
    last, grid = steps or MOST_STEPS, Grid(*map(int, grid))
    even = min(last, _MOST_EVEN_RECORDS * record_every) if record_every else 0
    points = record_points(even, record_every).tolist() if even else [0]
    while points[-1] < last:
        points.append(points[-1] + min(last - points[-1], grid.to_next(points[-1])))
    return np.array(points, np.int32)
