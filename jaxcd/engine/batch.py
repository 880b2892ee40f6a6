"""Many runs of one shape: sized to memory, spread over devices, and advanced in segments."""

import contextlib
import math
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxcd.engine import driver
from jaxcd.engine.forms import Batching, advance_alone, advance_in_lockstep
from jaxcd.engine.run import Outcome, Run, Status, Trace

# A CPU gains nothing from larger batches.
_CPU_BATCH_BYTES, _LARGE_RUN_BYTES = 2**28, 2**27
# A run's arrays exist on the host, stacked, on the device and, in lockstep, as temporaries.
_COPIES = {"map": 3, "vmap": 12}
_SEGMENT_RECORDS, _SEGMENT_SECONDS = 512, 1.0


def use_every_core() -> None:
    """Present each core as a device, since one XLA loop keeps only one core busy."""
    chosen = "device_count" in os.environ.get("XLA_FLAGS", "")
    if chosen or jax.config.values["jax_num_cpu_devices"] > 0:
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(RuntimeError):  # JAX has started, and its devices are fixed
        jax.config.update("jax_num_cpu_devices", cores or 1)


def nbytes(tree: Any) -> int:
    arrays = (leaf for leaf in jax.tree.leaves(tree) if hasattr(leaf, "dtype"))
    return sum(array.size * array.dtype.itemsize for array in arrays)


class Program:
    """The compiled form of the driver for `count` runs shaped like `example`.

    Attributes:
        size: How many runs one call of `execute` takes.
        form: "vmap" or "map".
    """

    def __init__(self, example: Run, count: int, points: np.ndarray, batching: Batching) -> None:
        on_cpu = jax.default_backend() == "cpu"
        self.form = batching if batching != "auto" else "map" if on_cpu else "vmap"
        self._points = points
        self._segment_length = min(len(points) - 1, _SEGMENT_RECORDS)
        self._records_per_segment = 1
        self._example = example
        self._progress = jax.eval_shape(driver.start, example)

        per_run = _COPIES[self.form] * nbytes((example, self._progress))
        per_run += 2 * len(points) * nbytes(self._progress.record)
        devices = jax.local_devices()[:count]
        # XLA drops a loop over one run and then rounds differently, so keep two lanes if they fit.
        fewest = 2 if per_run < _LARGE_RUN_BYTES else 1
        per_device = max(fewest, _device_budget(devices) // per_run)
        batches = math.ceil(count / (per_device * len(devices)))
        self.size = len(devices) * max(fewest, math.ceil(count / (batches * len(devices))))
        self._mesh = Mesh(devices, "runs")
        self._by_run = NamedSharding(self._mesh, PartitionSpec("runs"))

    def compile(self, pool: Executor) -> None:
        """Trace here, and leave XLA's share to the pool, where it runs beside other work."""

        def batched(leaf: Any) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct((self.size, *leaf.shape), leaf.dtype, sharding=self._by_run)

        def start(run: Run) -> tuple[driver.Progress, Outcome]:
            progress = driver.start(run)
            return progress, driver.finish(run, progress)

        def advance(run: Run, progress: driver.Progress, points: Any) -> Any:
            form = advance_in_lockstep if self.form == "vmap" else advance_alone
            progress, trace = form(run, progress, points)
            return progress, trace, driver.finish(run, progress)

        runs, progress = jax.tree.map(batched, (self._example, self._progress))
        points = self._points[: self._segment_length + 1]
        self._start = pool.submit(self._spread(start, 1, 0).lower(runs).compile)
        self._advance = pool.submit(
            self._spread(advance, 2, 1).lower(runs, progress, points).compile
        )

    def wait(self) -> None:
        """Block until `compile` has finished."""
        self._start.result()
        self._advance.result()

    def execute(
        self, runs: Sequence[Run], report: Callable[[float], None]
    ) -> tuple[Outcome, Trace]:
        """Run to the end, reporting the fraction done. Returns NumPy arrays, a row a run."""
        # Dealt out like cards, so that no device gets all the runs of a costly setting.
        dealt = np.arange(self.size).reshape(-1, self._mesh.size).T.ravel()
        lanes = [runs[min(index, len(runs) - 1)] for index in dealt.tolist()]
        stacked = jax.device_put(
            jax.tree.map(lambda *leaves: np.stack(leaves), *lanes), self._by_run
        )

        progress, outcome = self._start.result()(stacked)
        # Lanes that only fill the batch are ended before they take a step.
        status = np.where(dealt < len(runs), progress.status, Status.CONVERGED).astype(np.int32)
        progress = progress._replace(status=jax.device_put(status, self._by_run))
        pieces = [jax.tree.map(lambda leaf: np.asarray(leaf)[:, None], progress.record)]
        done, total = 0, len(self._points) - 1
        while done < total and Status.MAX_STEPS in np.asarray(progress.status):
            count = min(self._records_per_segment, total - done)
            # A repeated point is skipped, so one program serves segments of any length.
            points = self._points[done + np.minimum(np.arange(self._segment_length + 1), count)]
            began = time.perf_counter()
            progress, trace, outcome = self._advance.result()(stacked, progress, points)
            pieces.append(
                jax.tree.map(lambda leaf, n=count: np.array(np.asarray(leaf)[:, :n]), trace)
            )
            affordable = int(count * _SEGMENT_SECONDS / (time.perf_counter() - began))
            self._records_per_segment = max(1, min(affordable, self._segment_length))
            done += count
            report(self._points[done] / self._points[-1])

        held = np.minimum(np.arange(total + 1), done)
        trace = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, held], *pieces)
        in_order = np.argsort(dealt)[: len(runs)]
        return jax.tree.map(lambda leaf: np.asarray(leaf)[in_order], (outcome, trace))

    def _spread(self, function: Callable[..., Any], per_run: int, shared: int) -> Any:
        """Jit a function of one run over all runs. Its last `shared` arguments are common."""

        def on_device(*args: Any) -> Any:
            own, common = args[:per_run], args[per_run:]
            if self.form == "vmap":
                return jax.vmap(lambda lane: function(*lane, *common))(own)
            return lax.map(lambda lane: function(*lane, *common), own)

        by_run = self._by_run.spec
        in_specs = (by_run,) * per_run + (PartitionSpec(),) * shared
        return jax.jit(
            jax.shard_map(
                on_device, mesh=self._mesh, in_specs=in_specs, out_specs=by_run, check_vma=False
            )
        )


def _device_budget(devices: Sequence[Any]) -> int:
    memory = devices[0].memory_stats()
    return memory["bytes_limit"] // 2 if memory else _CPU_BATCH_BYTES // len(devices)
