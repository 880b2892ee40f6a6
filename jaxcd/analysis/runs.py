"""The finished runs of one setting, which `results` stores and the other modules here judge."""

from typing import NamedTuple

import numpy as np

from jaxcd.engine.trace import Trace


class StoredRuns(NamedTuple):
    """Finished runs of one job. Every array has a row per run, and docs/results.md lists them."""

    seed: np.ndarray
    status: np.ndarray
    edges: np.ndarray
    max_degree: np.ndarray
    optimum: np.ndarray
    rate: np.ndarray
    guaranteed_rate: np.ndarray
    details: dict[str, np.ndarray]
    trace: Trace
    certified: np.ndarray
    first_error: np.ndarray
    final_error: np.ndarray
    budget: np.ndarray
    # The costs of reaching each threshold, which are infinite for a run that did not.
    to_tol: dict[str, np.ndarray]
    to_target: dict[str, np.ndarray]
    # The same as `to_target`, with a lower bound in place of infinity. Earlier formats have none.
    target_bound: dict[str, np.ndarray]
    # The share of `to_tol` that may have been spent after the crossing, in format 1.
    rounded_up: np.ndarray
    time_rate: np.ndarray | None = None
    # These are kept for small graphs only. Rows past a run's own `edges` are zeros.
    edge_ends: np.ndarray | None = None
    edge_counts: np.ndarray | None = None
