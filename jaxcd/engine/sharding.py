"""Dividing a batch of runs among devices and CPU threads. Each thread takes one shard of it."""

import functools
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from jaxcd._arrays import Tree
from jaxcd._xla import cores
from jaxcd._xla.native import compile_quickly


class BatchSharding:
    """Lays the first axis of a batch out over threads, and each thread's shard over the devices.

    Attributes:
        threads: How many threads call a compiled function at once.
        lockstep: Whether the runs on one device go under `vmap`, and not in sequence.
        workers: How many parts of a batch run at once, over all threads and devices.
    """

    def __init__(self, devices: Sequence[jax.Device], threads: int, lockstep: bool) -> None:
        self.threads, self.workers, self.lockstep = threads, threads * len(devices), lockstep
        self._by_run = NamedSharding(Mesh(devices, "runs"), PartitionSpec("runs"))
        self._platform = devices[0].platform

    def split(self, batch: Tree) -> list[Tree]:
        """Returns each thread's shard of the batch, placed on the devices."""
        size = len(jax.tree.leaves(batch)[0]) // self.threads
        spans = (slice(shard * size, (shard + 1) * size) for shard in range(self.threads))
        return [jax.device_put(select_runs(batch, span), self._by_run) for span in spans]

    def compile(
        self, function: Callable, one_run: PyTree, shared: PyTree, size: int, pool: Executor
    ) -> "ShardedFunction":
        """Traces `function(shared, one_run)` for `size` runs, and compiles it in `pool`."""

        def on_device(shared: PyTree, runs: PyTree) -> PyTree:
            of_one_run = functools.partial(function, shared)
            return jax.vmap(of_one_run)(runs) if self.lockstep else lax.map(of_one_run, runs)

        def batched(leaf: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
            shape = size // self.threads, *leaf.shape
            return jax.ShapeDtypeStruct(shape, leaf.dtype, sharding=self._by_run)

        mesh, by_run, whole = self._by_run.mesh, self._by_run.spec, PartitionSpec()
        sharded = jax.shard_map(
            on_device, mesh=mesh, in_specs=(whole, by_run), out_specs=by_run, check_vma=False
        )
        traced = jax.jit(sharded).trace(shared, jax.tree.map(batched, one_run))
        return ShardedFunction(traced, pool, self._platform)


class ShardedFunction:
    """A function that is compiled in the background, and then called on all shards at once."""

    def __init__(self, traced: jax.stages.Traced, pool: Executor, platform: str) -> None:
        self.compiled = pool.submit(compile_quickly, traced.lower(), platform)
        self._must_run_alone = cores.must_run_alone(traced.jaxpr)

    def __call__(self, shared: PyTree, shards: Sequence[PyTree]) -> list[PyTree]:
        function, is_x64 = self.compiled.result(), jax.enable_x64.value

        def call(shard: PyTree) -> PyTree:
            with jax.enable_x64(is_x64):  # A new thread does not inherit the caller's setting.
                return jax.block_until_ready(function(shared, shard))

        with ThreadPoolExecutor(1 if self._must_run_alone else len(shards)) as pool:
            return list(pool.map(call, shards))

    def bytes_needed(self) -> int:
        """Waits for the compiler, and returns the memory that it plans to use on each device."""
        plan = self.compiled.result().memory_analysis()
        if plan is None:
            return 0
        return plan.argument_size_in_bytes + plan.output_size_in_bytes + plan.temp_size_in_bytes


def join(shards: Iterable[Tree], axis: int = 0) -> Tree:
    """Concatenates the arrays of some pytrees on the host."""
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis), *shards)


def select_runs(batch: Tree, runs: np.ndarray | slice | int) -> Tree:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[runs], batch)
