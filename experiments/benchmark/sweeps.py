"""The cost of whole commands, from the start of Python to the last figure."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping

from experiments.benchmark.timing import Rows, command_usage

_MAIN = "graph=regular degree=8,12 rule=sgs,su --multirun"
_PRESET = "experiment=speedup_vs_nmax"
_LARGE = (
    "n=1000000 steps=10000000 seeds=1",
    "n=1000000 steps=10000000 seeds=1 problem=least_squares",
)


def commands(cores: set[int]) -> Rows:
    """Whole commands on all cores, and their ratio to `python -c "import jax"`."""

    def best(label: str, line: str, repeats: int, environment: Mapping[str, str] = {}) -> dict:
        pairs = [(command_usage(line, cores, environment), _import_jax()) for _ in range(repeats)]
        usage, unit = map(min, zip(*((usage[:2], unit) for usage, unit in pairs), strict=True))
        return {"command": label, "seconds": usage[0], "imports": usage[0] / unit, "MB": usage[1]}

    with tempfile.TemporaryDirectory() as folder:
        for label, line in {"the main command": _MAIN, f"`{_PRESET}`": _PRESET}.items():
            yield best(f"{label}, the first time", line, 3)
            yield best(f"{label}, again", line, 4, {"JAXCD_CACHE_DIR": folder})
    for line in _LARGE:
        yield best(f"`{line}`", line, 1)


def _import_jax() -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import jax"], check=True)
    return time.perf_counter() - began


def parallel(cores: set[int]) -> Rows:
    """Seconds to run and store 1,024 seeds of sgs, for 100,000 steps of least squares."""
    line = "problem=least_squares seeds=1024 steps=100000"
    one, every = (
        min(command_usage(line, used).manifest["run_seconds"] for _ in range(2))
        for used in ({min(cores)}, cores)
    )
    yield {"one core": one, f"{len(cores)} cores": every, "ratio": one / every}


def growth(cores: set[int]) -> Rows:
    """Whole commands with ten times the nodes, seeds or steps, on all cores."""
    base = {"n": 5000, "seeds": 4, "steps": 2_000_000}
    sizes = [base, *(base | {key: 10 * size} for key, size in base.items())]
    lines = [" ".join(f"{key}={size}" for key, size in each.items()) for each in sizes]
    first, *_ = usages = [command_usage(line, cores) for line in lines]
    for label, usage in zip([lines[0], *(f"10 × {key}" for key in base)], usages, strict=True):
        yield {
            "sweep": label,
            "seconds": usage.seconds,
            "ratio": usage.seconds / first.seconds,
            "ratio without start-up": usage.manifest["run_seconds"] / first.manifest["run_seconds"],
            "MB": usage.megabytes,
        }
