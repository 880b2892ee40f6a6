"""What earlier folders lack, filled in as it is read."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcd.analysis.costs import costs_in
from jaxcd.engine.trace import Status

# How runs are stopped and charged. Protocol 1, that of formats 1 and 2, took the first dip below a
# target for reaching it, and left some starts free.
PROTOCOL = 2

_AIM = {"target": None, "error": None, "cost": "vectors"}
_KEYS = _AIM | {"error_nodes": None, "give_up": 20, "tune": False}
_UNKNOWN = ("give_up", "tuning", "sampled_nodes", "feature_sizes", "curvatures", "consensus")
_LATER = ("budget", "test_rows", "unranked", "burst", "untuned", "code")
_ACCELERATED = ("esdacd", "sgsa", "ssda", "msda")


def job(entry: dict[str, Any]) -> dict[str, Any]:
    """A manifest's entry, with each later key at the value that changes nothing."""
    entry = dict.fromkeys(_LATER) | {"protocol": 1} | entry
    if entry["burst"] is None and (burst := entry["setting"].get("network.burst", 1)) > 1:
        entry["burst"] = burst
    if "target" in entry:
        return entry
    later = _KEYS | ({"rule.convexity": 1.0} if entry["rule"] in _ACCELERATED else {})
    return entry | _AIM | dict.fromkeys(_UNKNOWN) | {"setting": entry["setting"] | later}


def is_outdated(entry: Mapping[str, Any]) -> bool:
    """Whether a job's runs were stopped, tuned or ranked in a way that has since been corrected."""
    is_aimed = entry["target"] or entry["budget"]
    ranks_start = entry["tol"] and entry["cost"] in ("gradients", "samples")
    return entry["protocol"] < PROTOCOL and bool(is_aimed or ranks_start)


def may_be_outdated(entry: Mapping[str, Any], status: np.ndarray) -> bool:
    """Also counts old runs whose divergence, or whose optimum, would now be tested differently."""
    is_doubtful = entry["problem"] == "custom" or np.any(status == Status.DIVERGED)
    return is_outdated(entry) or (entry["protocol"] < PROTOCOL and bool(is_doubtful))


def runs(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields of `StoredRuns`. Format 1 knew a crossing only by the record after it."""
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
