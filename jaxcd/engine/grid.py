"""The iterations at which a run is recorded and checked."""

from typing import NamedTuple, Self, TypeVar, cast

import jax
import numpy as np
from jaxtyping import Array

MAX_ITERATIONS = 2**31 - 1
_DEFAULT_RECORDS, _MAX_EVEN_RECORDS = 300, 100_000

Iteration = TypeVar("Iteration", int, Array)


class Grid(NamedTuple):
    """Iterations that are spaced geometrically.

    Both numbers are powers of two, so a finer grid holds all the points of a coarser one.

    Attributes:
        density: How many points there are while the iteration count doubles.
        stride: The least distance between two points.
    """

    density: int | np.int32
    stride: int | np.int32

    def as_arrays(self) -> Self:
        """Returns the grid with NumPy's numbers, so that runs on different grids can be batched."""
        return jax.tree.map(np.int32, self)

    def to_next(self, iteration: Iteration) -> Iteration:
        """Returns the number of steps to the next point."""
        density, stride = cast(tuple[int, int], self)
        mask = iteration // (2 * density) | (stride - 1)
        for shift in (1, 2, 4, 8, 16):
            mask |= mask >> shift
        return mask + 1 - (iteration & mask)


def record_points(steps: int, record_every: int | None) -> np.ndarray:
    """Returns the iterations to record: 0, each multiple of `record_every`, and the last."""
    every = record_every or -(-steps // _DEFAULT_RECORDS)
    return np.append(np.arange(0, steps, every), steps).astype(np.int32)


def growing_points(grid: Grid, steps: int | None, record_every: int | None) -> np.ndarray:
    """Returns the iterations to record in a run of unknown length, be it short or long."""
    if steps and record_every:
        return record_points(steps, record_every)
    last, grid = steps or MAX_ITERATIONS, Grid(*map(int, grid))
    even = min(last, _MAX_EVEN_RECORDS * record_every) if record_every else 0
    points = record_points(even, record_every).tolist() if even else [0]
    while points[-1] < last:
        points.append(points[-1] + min(last - points[-1], grid.to_next(points[-1])))
    return np.array(points, np.int32)
