"""What each run paid to reach the tolerance."""

from typing import NamedTuple

import numpy as np

from jaxcd.analysis.rates import cost_to_reach
from jaxcd.engine.run import Status
from jaxcd.report.curves import ERRORS, error_of
from jaxcd.results import Sweep
from jaxcd.results.tables import peer_groups

_COSTS = ("iteration", "vectors", "gradients", "time")
_TIGHTEST_EXPONENT = -12


class Reach(NamedTuple):
    """The tolerance in words, and by job and cost each run's value, infinite if it fell short."""

    goal: str
    costs: dict[int, dict[str, np.ndarray]]


def reach_of(sweep: Sweep, target: float | None = None) -> Reach:
    """Judge runs by `target` if it is given, or else by the `tol` at which they stopped.

    A `tol` is relative to each rule's own gap. A target is a fraction of one error that all rules
    share, so it is the fair one across families. A sweep without either gets the tightest power of
    ten that the median run of every setting reached.
    """
    jobs = sweep.manifest["jobs"]
    tolerances = {jobs[job]["tol"] for job in sweep.traces} - {0}
    if target is None and tolerances:
        goal = f"{min(tolerances):g}" if len(tolerances) == 1 else "tol"
        goal += " of the first gap"
        return Reach(goal, {job: _at_stop(sweep, job) for job in sweep.traces if jobs[job]["tol"]})

    name = error_of(sweep)
    errors = {job: getattr(trace, name) for job, trace in sweep.traces.items()}
    firsts = _first_errors(sweep, errors)
    target = _reached_by_all(errors, firsts) if target is None else float(target)
    costs = {
        job: {
            cost: cost_to_reach(values, errors[job], target * firsts[job])
            for cost, values in _costs(sweep, job).items()
        }
        for job in errors
    }
    return Reach(f"{target:g} of the first {ERRORS[name].lower()}", costs)


def _costs(sweep: Sweep, job: int) -> dict[str, np.ndarray]:
    recorded = {cost: getattr(sweep.traces[job], cost) for cost in _COSTS}
    return {cost: values for cost, values in recorded.items() if values is not None}


def _column(sweep: Sweep, name: str, job: int) -> np.ndarray:
    return sweep.runs[name].iloc[np.flatnonzero(sweep.runs["job"].to_numpy() == job)].to_numpy()


def _at_stop(sweep: Sweep, job: int) -> dict[str, np.ndarray]:
    converged = _column(sweep, "status", job) == Status.CONVERGED.name.lower()
    costs = _costs(sweep, job).items()
    return {cost: np.where(converged, values[:, -1], np.inf) for cost, values in costs}


def _first_errors(sweep: Sweep, errors: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
    """Rules start at different points, so each seed's runs share the largest first error."""
    firsts: dict[int, np.ndarray] = {}
    for peers in peer_groups(sweep.manifest["jobs"]):
        seeds = {job: _column(sweep, "seed", job) for job in peers if job in errors}
        every = np.unique(np.concatenate([[], *seeds.values()]))
        places = {job: np.searchsorted(every, own) for job, own in seeds.items()}
        largest = np.zeros(len(every))
        for job, at in places.items():
            largest[at] = np.fmax(largest[at], errors[job][:, 0])
        firsts |= {job: largest[at] for job, at in places.items()}
    return firsts


def _reached_by_all(errors: dict[int, np.ndarray], firsts: dict[int, np.ndarray]) -> float:
    with np.errstate(all="ignore"):
        lowest = [np.fmin.reduce(errors[job], axis=1) / firsts[job] for job in errors]
        medians = [np.quantile(each, 0.5, method="higher") for each in lowest]
    # A setting that got nowhere is shown as unfinished, and does not loosen the target.
    worst = max([10.0**_TIGHTEST_EXPONENT, *(each for each in medians if each <= 0.1)])
    return 10.0 ** np.ceil(np.log10(worst)) if any(each <= 0.1 for each in medians) else 0.1
