"""Timing loops and whole commands."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax

import jaxcd
from jaxcd.graphs import Graph
from jaxcd.problems import Problem
from jaxcd.rules import Rule

_REPEATS = 5


def seconds(function: Callable[..., Any], *args: Any, repeats: int = _REPEATS) -> float:
    """The best of several calls, after one that compiles."""

    def once() -> float:
        began = time.perf_counter()
        jax.block_until_ready(function(*args))
        return time.perf_counter() - began

    once()
    return min(once() for _ in range(repeats))


def step_nanoseconds(loop: Callable[[int], Any], steps: int, repeats: int = _REPEATS) -> float:
    """The cost of one more step. Set-up cancels in the difference of a long and a short run."""
    short = steps // 10
    extra = seconds(loop, steps, repeats=repeats) - seconds(loop, short, repeats=repeats)
    return 1e9 * extra / (steps - short)


def solver(
    rule: Rule, problem: Problem, graph: Graph, record_every: int | None = None
) -> Callable[[int], Any]:
    """`jaxcd.solve` as a user calls it, recording only at the end unless told otherwise."""
    key = jax.random.key(0)
    return lambda steps: jaxcd.solve(rule, problem, graph, key, steps, record_every or steps).theta


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    manifest: dict[str, Any]


def command_usage(line: str, cores: set[int], environment: Mapping[str, str] = {}) -> Usage:
    """The wall time and peak memory of `python -m jaxcd.run` in a new process."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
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
            env=inherited | dict(environment),
            check=True,
            capture_output=True,
        ).stdout
        elapsed = time.perf_counter() - began
        return Usage(elapsed, int(printed.split()[-1]) / 1024, jaxcd.load(folder).manifest)
