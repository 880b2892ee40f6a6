"""The linear SVM beside scikit-learn's SVC, at matched accuracy. Needs Linux.

python -m experiments.benchmark.svm a7a w8a
"""

import argparse
import multiprocessing
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxcd
from experiments.benchmark.markdown import print_table
from experiments.benchmark.timing import Rows, peak_mb

# SVC's objective at the last of these stands for the optimum.
_SVC_TOLERANCES, _SVC_DEFAULT = (0.1, 0.03, 0.01, 1e-3, 1e-4), 1e-3
_MAX_STEPS, _RECORD_EVERY = 2 * 10**9, 250_000


class Fit(NamedTuple):
    objective: float
    seconds: float
    iterations: int
    megabytes: float


def svm(paths: Sequence[Path], shortfalls: Sequence[float], selection: str) -> Rows:
    """Time to come within a fraction of the dual optimum, at C = 1, in a new process on one core.

    Our time includes compilation, and neither includes imports or reading the file. SVC is credited
    with the fastest of its tolerances that gets as close.
    """
    for path in paths:
        theirs = {tol: _in_new_process(_fit_svc, path, tol) for tol in _SVC_TOLERANCES}
        optimum = theirs[_SVC_TOLERANCES[-1]].objective
        for shortfall in shortfalls:
            threshold = optimum * (1 - shortfall)
            close = [tol for tol, fit in theirs.items() if fit.objective <= threshold]
            tol = min(close, key=lambda tol: theirs[tol].seconds)
            ours = _in_new_process(_fit_pairs, path, optimum, shortfall, selection)
            yield {
                "data": path.name,
                "optimum": f"{optimum:.3f}",
                "within": f"{shortfall:g}" + (" (missed)" if ours.objective > threshold else ""),
                "steps": f"{ours.iterations:,}",
                "seconds": f"{ours.seconds:.1f}",
                "peak MB": f"{ours.megabytes:.0f}",
                "SVC tol": f"{tol:g}",
                "SVC seconds": f"{theirs[tol].seconds:.1f}",
                "times faster": f"{theirs[tol].seconds / ours.seconds:.2f}",
                "SVC seconds at its default": f"{theirs[_SVC_DEFAULT].seconds:.1f}",
            }


def _fit_pairs(path: Path, optimum: float, shortfall: float, selection: Any) -> Fit:
    jax.config.update("jax_enable_x64", True)
    X, y = jaxcd.data.read(path, task="classification")
    began = time.process_time()
    rule = jaxcd.rules.pairwise(selection=selection)
    problem, graph = jaxcd.problems.svm(X, y, optimum=optimum), jaxcd.graphs.clique(len(y))
    key = jax.random.key(0)
    result = jaxcd.solve(rule, problem, graph, key, _MAX_STEPS, _RECORD_EVERY, shortfall)
    objective = float(result.details["objective"])
    return Fit(objective, time.process_time() - began, int(result.trace.iteration[-1]), peak_mb())


def _fit_svc(path: Path, tol: float) -> Fit:
    from scipy import sparse
    from sklearn.svm import SVC

    X, y = jaxcd.data.read(path, task="classification")
    if isinstance(X, sparse.csr_array):  # LIBSVM takes only 32-bit indices
        X = sparse.csr_array((X.data, X.indices.astype("i4"), X.indptr.astype("i4")), X.shape)
    began = time.process_time()
    model = SVC(kernel="linear", tol=tol).fit(X, y)
    seconds = time.process_time() - began
    w, alpha = (sparse.csr_array(each).data for each in (model.coef_, model.dual_coef_))
    return Fit(float(w @ w / 2 - np.abs(alpha).sum()), seconds, int(model.n_iter_[0]), peak_mb())


def _in_new_process(fit: Callable[..., Fit], *args: object) -> Fit:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(fit, *args).result()


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.benchmark.svm", description=svm.__doc__)
    parser.add_argument("paths", nargs="+", type=Path, help="data files with two classes")
    parser.add_argument("--within", nargs="+", type=float, default=[1e-4, 1e-5])
    parser.add_argument("--selection", choices=["active", "uniform"], default="active")
    options = parser.parse_args()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    try:
        print_table(svm(options.paths, options.within, options.selection))
    except jaxcd.InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
