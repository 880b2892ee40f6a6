"""Fills in what the folders of earlier formats lack, as they are read."""

from typing import Any

import numpy as np

from jaxcd.analysis.costs import costs_in
from jaxcd.engine.trace import Status

# The keys that format 2 added to a setting, at the values that change nothing.
_ADDED_KEYS: dict[str, object] = {"target": None, "error": None, "cost": "vectors"}
_ADDED_KEYS |= {"error_nodes": None, "give_up": 20, "tune": False}
_ACCELERATED = ("esdacd", "sgsa", "ssda", "msda")


def upgrade_job(job: dict[str, Any]) -> dict[str, Any]:
    """Returns a job's JSON with the later values that the defaults of `JobRecord` cannot give."""
    setting = job["setting"]
    if job.get("burst") is None and setting.get("network.burst", 1) > 1:
        job = job | {"burst": setting["network.burst"]}
    if "target" in job:
        return job
    added = _ADDED_KEYS | ({"rule.convexity": 1.0} if job["rule"] in _ACCELERATED else {})
    return job | {"setting": setting | added}


def upgrade_runs(fields: dict[str, Any]) -> dict[str, Any]:
    """Returns all fields of `StoredRuns`. Format 1 knew a crossing only by the record after it."""
    if "certified" in fields:
        return fields
    trace, count = fields["trace"], len(fields["seed"])
    converged, last = fields["status"] == Status.CONVERGED, trace.iteration[:, -1]
    before = np.where(trace.iteration < last[:, None], trace.iteration, -1).max(axis=1)
    costs = costs_in(trace)
    return fields | {
        "certified": np.ones(count, bool),  # it was not checked, and no run is flagged
        "first_error": np.full(count, np.nan, trace.gap.dtype),
        "final_error": np.full(count, np.nan, trace.gap.dtype),
        "budget": np.full(count, np.inf),
        "to_tol": {name: np.where(converged, each[:, -1], np.inf) for name, each in costs.items()},
        "to_target": {name: np.full(count, np.inf) for name in costs},
        "rounded_up": converged * (last - before - 1) / np.maximum(last, 1),
    }
