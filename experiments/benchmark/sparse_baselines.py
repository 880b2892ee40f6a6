"""EXTRA, DAPD and su on sparse logistic regression, in SciPy and in C.

Each loop starts from jaxcd's first state and takes the same activations, so all end at one θ.
"""

import ctypes
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.special import expit

from experiments.benchmark.baselines import Loop, c_library
from jaxcd.graphs import Graph
from jaxcd.problems.consensus.problem import Consensus

_TABLES = ("targets", "weights", "row_offsets", "row_columns", "offsets", "partners", "slot_edges")
_STATE = ("theta", "other", "inverse", "scale", "waste")


class Case(NamedTuple):
    """A run: each node's rows and labels, the first state, and each step's node or edge."""

    rule: str
    X: list[Any]
    y: list[np.ndarray]
    problem: Consensus
    graph: Graph
    state: Any
    activations: np.ndarray

    @property
    def l2(self) -> float:
        local: Any = self.problem.objectives
        return float(local.l2[0])


class _Tiles(ctypes.Structure):
    _fields_ = (
        ("capacity", ctypes.c_int64),
        *((name, ctypes.c_void_p) for name in ("columns", "bands", "places", "count")),
    )


class _Network(ctypes.Structure):
    _fields_ = (
        ("n", ctypes.c_int64),
        *((name, ctypes.c_double) for name in ("l2", "size", "rho")),
        *((name, _Tiles) for name in ("by_rows", "by_columns")),
        *((name, ctypes.c_void_p) for name in (*_TABLES, "edges", *_STATE)),
    )


def c_loop(case: Case) -> Loop:
    """Returns a loop that calls `sparse.c`."""
    local: Any = case.problem.objectives
    graph, state, height = case.graph, case.state, local.weights.shape[1]
    steps_of = getattr(c_library("sparse.c", case.problem.dim, height), case.rule)
    rows = sparse.vstack(
        [
            block
            for X in case.X
            for block in (X, sparse.csr_array((height - X.shape[0], X.shape[1])))
        ],
        format="csr",
    )
    tables = (local.targets, local.weights, np.int32(rows.indptr), np.int32(rows.indices))
    tables += (graph.offsets, graph.slot_partners, graph.slot_edges)  # type: ignore[assignment]
    fixed = dict(zip(_TABLES, tables, strict=True)) | {"edges": graph.edges}
    if case.rule == "su":
        point, sizes = state.point, (state.size, 0)
        first = [
            point.theta,
            point.y,
            -point.memory.inverse,
            point.memory.scale,
            point.memory.waste,
        ]
    else:
        first, sizes = state[:2], (state[2], 0) if case.rule == "extra" else state[2:]

    def run(steps: int) -> np.ndarray:
        held = []  # C sees only addresses, which must outlive the call

        def address(array: Any) -> int:
            held.append(np.ascontiguousarray(array))
            return held[-1].ctypes.data

        tiles = [
            _Tiles(
                m.slices.shape[1],
                *map(address, (m.columns, m.slices, np.int32(m.positions), m.count)),
            )
            for m in (local.features.by_rows, local.features.by_columns)
        ]
        own = dict(zip(_STATE, map(np.array, first), strict=False))
        arrays = {name: address(array) for name, array in (fixed | own).items()}
        network = _Network(graph.n, case.l2, *map(float, sizes), *tiles, **arrays)
        activations = ctypes.c_void_p(address(np.int32(case.activations)))
        steps_of(ctypes.byref(network), activations, ctypes.c_int64(steps))
        return own["theta"]

    return run


class _Losses:
    """The loss of some rows, with both orientations compressed and the labels multiplied in."""

    def __init__(self, rows: Any, weight: float, l2: float) -> None:
        self.rows, self.weight, self.l2 = sparse.csr_array(rows), weight, l2
        self.back = sparse.csr_array(-weight * rows.T)

    def gradient(self, theta: np.ndarray) -> np.ndarray:
        return self.back @ expit(-(self.rows @ theta)) + 2 * self.l2 * theta

    def factor(self, theta: np.ndarray) -> Any:
        errors = expit(self.rows @ theta)
        hessian = (self.back @ (self.rows * (errors * (errors - 1))[:, None])).toarray()
        hessian[np.diag_indices_from(hessian)] += 2 * self.l2
        return scipy.linalg.cho_factor(hessian, overwrite_a=True, check_finite=False)


def scipy_loop(case: Case) -> Loop:
    """Returns the loop that a careful user would write in SciPy."""
    weight = case.graph.n / sum(map(len, case.y))
    signed = [X * y[:, None] for X, y in zip(case.X, case.y, strict=True)]
    if case.rule == "extra":
        return _extra(case, _Losses(sparse.block_diag(signed), weight, case.l2))
    nodes = [_Losses(rows, weight, case.l2) for rows in signed]
    return _dapd(case, nodes) if case.rule == "dapd" else _su(case, nodes)


def _extra(case: Case, network: _Losses) -> Loop:
    (first, second), degrees = case.graph.edges.T, case.graph.degrees
    links = np.zeros((case.graph.n, case.graph.n))
    links[first, second] = links[second, first] = 1 / (1 + degrees[case.graph.edges].max(axis=1))
    laplacian = np.diag(links.sum(axis=1)) - links

    def run(steps: int) -> np.ndarray:
        theta, correction, size = map(np.array, case.state)
        for _ in range(steps):
            disagreement = laplacian @ theta
            gradient = network.gradient(theta.ravel()).reshape(theta.shape)
            theta -= disagreement + correction + size * gradient
            correction += disagreement / 2
        return theta

    return run


def _dapd(case: Case, nodes: list[_Losses]) -> Loop:
    graph = case.graph
    owners = np.repeat(np.arange(graph.n), graph.degrees)
    places = 2 * graph.slot_edges + (owners > graph.slot_partners)
    partners, ours, theirs = (
        np.split(np.asarray(slots, int), graph.offsets[1:-1])
        for slots in (graph.slot_partners, places, places ^ 1)
    )
    tau, rho = map(float, case.state[2:])

    def run(steps: int) -> np.ndarray:
        theta, lam = map(np.array, case.state[:2])
        for i in case.activations[:steps].tolist():
            pulls = lam[theirs[i]] + (theta[partners[i]] - theta[i]) / rho
            lam[ours[i]] = (lam[ours[i]] - pulls) / 2
            theta[i] += tau / len(pulls) * (pulls.sum(axis=0) - nodes[i].gradient(theta[i]))
        return theta

    return run


def _su(case: Case, nodes: list[_Losses]) -> Loop:
    """A node keeps its Cholesky factor for as long as each iteration gains a factor of four."""
    point, size = case.state.point, float(case.state.size)
    first_factors = list(map(_Losses.factor, nodes, np.asarray(point.theta)))

    def run(steps: int) -> np.ndarray:
        y, theta, factors = np.array(point.y), np.array(point.theta), first_factors.copy()
        for ends in case.graph.edges[case.activations[:steps]].tolist():
            shift = size * (theta[ends[0]] - theta[ends[1]])
            for i, residual in zip(ends, (shift, -shift), strict=True):
                y[i] -= residual
                last: Any = np.inf
                while (norm := np.linalg.norm(residual)) > 1e-14:
                    if 4 * norm > last:
                        factors[i] = nodes[i].factor(theta[i])
                    theta[i] -= scipy.linalg.cho_solve(factors[i], residual, check_finite=False)
                    residual, last = nodes[i].gradient(theta[i]) - y[i], norm
        return theta

    return run
