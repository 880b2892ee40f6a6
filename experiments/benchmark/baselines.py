"""The loops that jaxcd is measured against. Each returns every node's θ after some steps."""

import ctypes
import functools
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.optimize
import scipy.special

from jaxcd import kernels
from jaxcd.graphs import Graph
from jaxcd.problems.consensus.problem import Consensus

Loop = Callable[[int], np.ndarray]
C_RULES = ("su", "sgs", "sl", "sgsl")
# The last lets the compiler reorder sums and call the vector forms of exp and log.
C_FLAGS = ("-O3", "-march=native", "-ffast-math")
_ARRAYS = ("offsets", "partners", "smoothness", "y", "theta", "inverse", "linear", "features")


class _Network(ctypes.Structure):
    _fields_ = (
        ("n", ctypes.c_int32),
        *((name, ctypes.c_void_p) for name in _ARRAYS),
        ("l2", ctypes.c_double),
    )


@functools.cache
def c_library(name: str, dim: int, rows: int) -> ctypes.CDLL:
    """Compiles a file beside this one for one shape of data."""
    source, compiler = Path(__file__).with_name(name), os.environ.get("CC", "cc")
    with tempfile.TemporaryDirectory() as folder:
        compiled, library = Path(folder, "baseline.o"), Path(folder, "baseline.so")
        sizes = f"-DDIM={dim}", f"-DROWS={rows}"
        subprocess.run(
            [compiler, *C_FLAGS, *sizes, "-fPIC", "-c", source, "-o", compiled], check=True
        )
        # Linked without -ffast-math, which would switch off subnormals for the whole process.
        subprocess.run([compiler, "-shared", compiled, "-o", library, "-lm"], check=True)
        return ctypes.CDLL(str(library))


def c_loop(rule: str, problem: Consensus, graph: Graph) -> Loop:
    """Returns a loop that calls `baseline.c`, for least squares or evenly split logistic loss."""
    local: Any = problem.objectives
    constants = np.asarray(kernels.edge_smoothness(problem, graph))
    start = kernels.dual_point(problem, graph, 0.0)
    fixed = {
        "offsets": graph.offsets,
        "partners": graph.slot_partners,
        "smoothness": constants[graph.slot_edges],
    }
    if hasattr(local, "inverse"):
        fixed |= {"inverse": local.inverse, "linear": local.linear}
        library, l2 = c_library("baseline.c", problem.dim, 1), 0.0
    else:
        fixed |= {"features": local.features}
        library, l2 = c_library("baseline.c", problem.dim, local.weights.shape[1]), local.l2[0]

    def run(steps: int) -> np.ndarray:
        arrays = {name: np.ascontiguousarray(array) for name, array in fixed.items()}
        arrays |= {"y": np.array(start.y), "theta": np.array(start.theta)}
        network = _Network(
            n=graph.n, l2=l2, **{name: array.ctypes.data for name, array in arrays.items()}
        )
        step = ctypes.c_double(1 / constants.max())
        library.run(ctypes.byref(network), C_RULES.index(rule), step, ctypes.c_int64(steps))
        return arrays["theta"]

    return run


def numpy_loop(rule: str, problem: Consensus, graph: Graph) -> Loop:
    """Returns the least-squares loop as a researcher would write it, with cached inverses."""
    local: Any = problem.objectives
    constants = np.asarray(kernels.edge_smoothness(problem, graph))
    neighbours = np.split(graph.slot_partners, graph.offsets[1:-1])
    weights = np.split(constants[graph.slot_edges], graph.offsets[1:-1])
    cumulative = [np.cumsum(own) / own.sum() for own in weights]
    shared_step = 1 / constants.max()

    def run(steps: int) -> np.ndarray:
        rng = np.random.default_rng(0)
        y = np.zeros_like(local.linear)
        theta = np.einsum("nab,nb->na", local.inverse, local.linear)
        for i, draw in zip(
            rng.integers(graph.n, size=steps).tolist(), rng.random(steps).tolist(), strict=True
        ):
            if rule == "su":
                k = int(draw * len(neighbours[i]))
            elif rule == "sl":
                k = int(cumulative[i].searchsorted(draw))
            else:
                scores = ((theta[neighbours[i]] - theta[i]) ** 2).sum(axis=1)
                k = (scores if rule == "sgs" else scores / weights[i]).argmax()
            j = neighbours[i][k]
            shift = (theta[i] - theta[j]) * (
                shared_step if rule in ("su", "sgs") else 1 / weights[i][k]
            )
            y[i] -= shift
            y[j] += shift
            theta[i] = local.inverse[i] @ (y[i] + local.linear[i])
            theta[j] = local.inverse[j] @ (y[j] + local.linear[j])
        return theta

    return run


def scipy_loop(
    problem: Consensus, graph: Graph, start: float | None, *, with_gradient: bool
) -> Loop:
    """Returns a loop of `sgsel` on logistic regression, with each argmin by SciPy's `minimize`.

    Each argmin starts from the last θ. The search starts from `start`, or from half the edge's
    estimate if that is None.
    """
    local: Any = problem.objectives
    neighbours, edges = (
        np.split(slots, graph.offsets[1:-1]) for slots in (graph.slot_partners, graph.slot_edges)
    )
    first = np.asarray(kernels.dual_point(problem, graph, 0.0).theta)

    def argmin(node: int, y: np.ndarray, guess: np.ndarray) -> np.ndarray:
        rows, l2 = local.features[node], local.l2[node]

        def value(theta: np.ndarray) -> float:
            return np.logaddexp(0, -theta @ rows).mean() + (l2 * theta - y) @ theta

        def gradient(theta: np.ndarray) -> np.ndarray:
            return 2 * l2 * theta - y - rows @ scipy.special.expit(-theta @ rows) / rows.shape[1]

        return scipy.optimize.minimize(value, guess, jac=gradient if with_gradient else None).x

    def run(steps: int) -> np.ndarray:
        y, theta, estimates = np.zeros_like(first), first.copy(), np.full(graph.num_edges, 1e-2)
        for i in np.random.default_rng(0).integers(graph.n, size=steps):
            scores = ((theta[neighbours[i]] - theta[i]) ** 2).sum(axis=1) / estimates[edges[i]]
            j, edge = neighbours[i][scores.argmax()], edges[i][scores.argmax()]
            g, h = theta[i] - theta[j], start or estimates[edge] / 2
            while True:
                h *= 2
                ends = argmin(i, y[i] - g / h, theta[i]), argmin(j, y[j] + g / h, theta[j])
                if g @ (ends[0] - ends[1]) >= 0:
                    break
            y[i], y[j], estimates[edge] = y[i] - g / h, y[j] + g / h, h / 2
            theta[i], theta[j] = ends
        return theta

    return run
