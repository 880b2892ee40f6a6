"""Timing loops and whole commands."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxcd
from jaxcd.graphs import Graph
from jaxcd.problems import Problem
from jaxcd.rules import Rule

Loop = Callable[[int], Any]
Rows = Iterator[dict[str, Any]]


def seconds(function: Callable[..., object], *args: object) -> float:
    """Times a call. On a CPU it takes the process's own time, to which no other process adds."""
    clock = time.process_time if jax.default_backend() == "cpu" else time.perf_counter
    began = clock()
    jax.block_until_ready(function(*args))
    return clock() - began


def step_nanoseconds(*loops: tuple[Loop, int], repeats: int = 7) -> list[float]:
    """Returns the time of one more step in each loop, which comes with its number of steps.

    Set-up cancels in the difference of a long and a short run. Each is the best of several, and
    the loops alternate, so that a change in the machine's speed reaches them all.
    """
    lengths = np.array([[steps, steps // 10] for _, steps in loops])
    times = [
        [
            [seconds(loop, int(steps)) for steps in pair]
            for (loop, _), pair in zip(loops, lengths, strict=True)
        ]
        for _ in range(1 + repeats)  # the first compiles
    ]
    return (1e9 * np.diff(np.min(times, axis=0)) / np.diff(lengths)).ravel().tolist()


def solver(rule: Rule, problem: Problem, graph: Graph, record_every: int | None = None) -> Loop:
    """Returns a loop that calls `jaxcd.solve`, and by default records only at the end."""
    key, rule = jax.random.key(0), rule.prepare(problem, graph)
    return lambda steps: jaxcd.solve(rule, problem, graph, key, steps, record_every or steps).theta


def lockstep_solver(rule: Rule, problem: Problem, graph: Graph, runs: int) -> Loop:
    """Returns a loop of `runs` seeds under `vmap`, which divide the steps between them."""
    keys = jax.random.split(jax.random.key(0), runs)

    def run(steps: int) -> Any:
        each = steps // runs
        solve = functools.partial(jaxcd.solve, steps=each, record_every=each, batching="vmap")
        return jax.vmap(solve, (None, None, None, 0))(rule, problem, graph, keys).theta

    return run


def peak_mb() -> float:
    """Returns this process's peak memory, in megabytes."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    manifest: dict[str, Any]


def command_usage(line: str, cores: set[int], environment: Mapping[str, str] = {}) -> Usage:
    """Measures the wall time and peak memory of `python -m jaxcd.run` in a new process.

    It starts with no compiled program, and the memory is without the report's process.
    """
    inherited = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    # The child sets its own cores, and reports its own peak: a forked one inherits its parent's.
    script = (
        f"import os, runpy; os.sched_setaffinity(0, {cores});"
        "runpy.run_module('jaxcd.run', run_name='__main__');"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        printed = subprocess.run(
            [sys.executable, "-c", script, *line.split(), f"out={folder}"],
            env=inherited | {"JAXCD_CACHE_DIR": folder} | dict(environment),
            check=True,
            capture_output=True,
        ).stdout
        elapsed = time.perf_counter() - began
        return Usage(elapsed, int(printed.split()[-1]) / 1024, jaxcd.load(folder).manifest)
