"""Keeps every core of a CPU busy without changing a JAX setting.

One XLA loop uses one core, so each core gets a thread that runs its own share of a batch.
"""

import contextlib
import contextvars
import os
from collections.abc import Iterator

import jax

from jaxcd._xla.interpreter import Jaxpr, aval, walk

# A batched LAPACK call blocks one of XLA's threads while it waits for others. With the default of
# a thread per core, programs that all make such a call at once would deadlock.
_POOL_SIZE, _THREADS_PER_CORE = "PJRT_NPROC", 4
_LAPACK = vars(jax.lax.linalg).values()  # among these are the primitives that call it
_limit: contextvars.ContextVar[int | None] = contextvars.ContextVar("cores", default=None)


def count_cores() -> int:
    """Returns how many cores this process may use, or the number set by `limit`."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    return _limit.get() or len(allowed) or os.cpu_count() or 1


@contextlib.contextmanager
def limit(cores: int) -> Iterator[None]:
    """Makes `count_cores` return this number inside the context."""
    token = _limit.set(cores)
    try:
        yield
    finally:
        _limit.reset(token)


def allow_blocking_calls() -> None:
    """Gives XLA spare threads. Only jaxcd's own processes may call this, before JAX starts."""
    os.environ[_POOL_SIZE] = str(max(_pool_size(), _threads_needed()))


def devices(backend: str | None = None) -> list[jax.Device]:
    """Returns all local devices, or only the first if they are CPUs that could deadlock."""
    found = jax.local_devices(backend=backend)
    return found if found[0].platform != "cpu" or _pool_size() >= _threads_needed() else found[:1]


def threads_per_device(backend: str | None = None) -> int:
    """Returns how many threads should feed each device: its share of the cores, or 1 on a GPU."""
    found = devices(backend)
    return max(1, count_cores() // len(found)) if found[0].platform == "cpu" else 1


def must_run_alone(jaxpr: Jaxpr) -> bool:
    """Returns whether two threads that run this program at once could deadlock."""
    return _pool_size() < _threads_needed() and any(
        each.primitive in _LAPACK and any(aval(operand).ndim > 2 for operand in each.invars)
        for each in walk(jaxpr.eqns, "cpu")
    )


def _pool_size() -> int:
    return int(os.environ.get(_POOL_SIZE) or 0)


def _threads_needed() -> int:
    return _THREADS_PER_CORE * max(count_cores(), jax.config.values["jax_num_cpu_devices"])
