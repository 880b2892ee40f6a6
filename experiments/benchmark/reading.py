"""The cost of reading users' files."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from experiments.benchmark.timing import Rows

SIZES = (10**5, 10**6)
_FEATURES = 10

# The child reports its own peak, above the memory that it holds once the libraries are loaded.
_SCRIPT = """
import sys, time, pandas, scipy.io, scipy.sparse.csgraph, jaxcd
def megabytes(key):
    return int(open("/proc/self/status").read().split(key)[1].split()[0]) / 1024
before, began = megabytes("VmRSS:"), time.perf_counter()
getattr(jaxcd, sys.argv[1]).read(sys.argv[2])
print(time.perf_counter() - began, megabytes("VmHWM:") - before)
"""


def reading(cores: set[int]) -> Rows:
    """Reading a file: graphs of mean degree 8, data of 10 features. Peak memory, one core."""
    for name, (package, write) in _FILES.items():
        for size in SIZES:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "input"
                write(path, size)
                command = [sys.executable, "-c", _SCRIPT, package, str(path)]
                printed = subprocess.run(command, check=True, capture_output=True).stdout
                seconds, megabytes = map(float, printed.split())
                yield {
                    "format": name,
                    "edges or rows": size,
                    "file MB": path.stat().st_size / 2**20,
                    "seconds": seconds,
                    "MB": megabytes,
                }


def _graph_writer(edge: str, start: str = "", node: str = "", end: str = "") -> "_Writer":
    """Returns a function that writes a shuffled ring lattice to a file, with these templates."""

    def write(path: Path, size: int) -> None:
        rng, n = np.random.default_rng(0), size // 4
        first = np.repeat(np.arange(n), 4)
        pairs = np.c_[first, (first + np.tile([1, 2, 3, 4], n)) % n]
        with path.open("w") as file:
            file.write(start.format(n=n, size=size))
            file.writelines(node.format(name) for name in range(1, n + 1))
            np.savetxt(file, rng.permutation(n)[rng.permutation(pairs)] + 1, edge)
            file.write(end)

    return write


def _rows(size: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(size, _FEATURES + 1))


def _write_csv(path: Path, size: int) -> None:
    header = ",".join([*(f"x{column}" for column in range(_FEATURES)), "y"])
    np.savetxt(path, _rows(size), "%.5f", ",", header=header, comments="")


def _write_libsvm(path: Path, size: int) -> None:
    pairs = (f"{1000 * column + 1}:%.5f" for column in range(_FEATURES))
    np.savetxt(path, _rows(size), " ".join(["%.5f", *pairs]))


def _write_npz(path: Path, size: int) -> None:
    rows = _rows(size)
    with path.open("wb") as file:
        np.savez(file, X=rows[:, :-1], y=rows[:, -1])


_Writer = Callable[[Path, int], None]
_MATRIX_MARKET = "%%MatrixMarket matrix coordinate pattern general\n{n} {n} {size}\n"
_FILES: dict[str, tuple[str, _Writer]] = {
    "edge list": ("graphs", _graph_writer("%d %d")),
    "edge CSV, text names": ("graphs", _graph_writer("n%d,n%d", "source,target\n")),
    "GraphML": (
        "graphs",
        _graph_writer(
            '<edge source="%d" target="%d"/>',
            "<graphml><graph>\n",
            '<node id="{}"/>\n',
            "</graph></graphml>\n",
        ),
    ),
    "GML": (
        "graphs",
        _graph_writer("edge [ source %d target %d ]", "graph [\n", "node [ id {} ]\n", "]\n"),
    ),
    "Pajek": ("graphs", _graph_writer("%d %d", "*Vertices {n}\n*Edges\n")),
    "Matrix Market": ("graphs", _graph_writer("%d %d", _MATRIX_MARKET)),
    "CSV": ("data", _write_csv),
    "LIBSVM": ("data", _write_libsvm),
    "NPZ": ("data", _write_npz),
}
