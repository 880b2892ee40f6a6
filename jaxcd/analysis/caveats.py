"""The caveats on a ranking: runs that fell short, and units or starts that differ by rule."""

import enum
from collections.abc import Iterator, Mapping

import numpy as np

from jaxcd.analysis.budgets import underspent
from jaxcd.analysis.comparison import Comparison, RankedBy
from jaxcd.analysis.costs import RESOLUTION, per_unit
from jaxcd.analysis.runs import StoredRuns
from jaxcd.engine.trace import Status

# Two rules' units, or their starting errors, differ if one is this many times the other.
_UNLIKE_UNITS, _UNLIKE_STARTS = 1.1, 1.01


class Caveat(enum.Enum):
    """The reasons to qualify a ranking. The comments say which number each has for a job."""

    DIVERGED = enum.auto()  # how many runs ended so, for this and the next three
    STALLED = enum.auto()
    STOPPED = enum.auto()
    OUT_OF_STEPS = enum.auto()
    CANNOT_START = enum.auto()  # the cost of its start
    UNDERSPENT = enum.auto()  # the least that a run spent
    UNCONFIRMED = enum.auto()  # how many runs ended below the target, too soon to count
    NO_STEP = enum.auto()
    UNRANKED = enum.auto()
    OUTDATED = enum.auto()
    ROUNDED_UP = enum.auto()
    UNLIKE_STARTS = enum.auto()  # its error at the start, as a share of the first error
    UNLIKE_VECTORS = enum.auto()  # the bits in a vector
    UNLIKE_GRADIENTS = enum.auto()  # the samples in a gradient
    UNLIKE_ITERATIONS = enum.auto()
    UNLIKE_ROUNDS = enum.auto()  # 1 for each rule whose rounds use one edge, or one node's edges
    UNLIKE_OUTAGES = enum.auto()  # the iterations in an outage
    ARGMIN_AS_GRADIENT = enum.auto()
    START_AS_GRADIENT = enum.auto()


# The caveats that apply to a comparison, each with a number for every job that it concerns.
Caveats = dict[Caveat, dict[int, float]]

_SHORTFALLS = {
    Status.DIVERGED: Caveat.DIVERGED,
    Status.STALLED: Caveat.STALLED,
    Status.GAVE_UP: Caveat.STOPPED,
    Status.MAX_STEPS: Caveat.OUT_OF_STEPS,
}


def caveats_of(comparison: Comparison) -> Caveats:
    """Returns the caveats that apply to a comparison."""
    found = (*_about_runs(comparison), *_about_fairness(comparison))
    return {kind: values for kind, values in found if values}


def _about_runs(comparison: Comparison) -> Iterator[tuple[Caveat, dict[int, float]]]:
    results, participants = comparison.results, comparison.participants
    for status, kind in _SHORTFALLS.items():
        ended = {job: ~own.reached & (own.status == status) for job, own in results.items()}
        yield kind, _counts(ended)
    if comparison.has_budget:
        spent = {job: own.runs.trace.costs[comparison.cost] for job, own in participants.items()}
        unable = [job for job in spent if job not in results]
        yield Caveat.CANNOT_START, {job: float(spent[job][:, 0].max()) for job in unable}
        short = [job for job, own in results.items() if underspent(own)]
        yield Caveat.UNDERSPENT, {job: float(spent[job][:, -1].min()) for job in short}
        idle = [job for job in results if not participants[job].runs.trace.iteration.any()]
        yield Caveat.NO_STEP, dict.fromkeys(idle, 1)
    if comparison.ranked_by is RankedBy.TARGET:
        unconfirmed = {job: _is_unconfirmed(participants[job].runs) for job in results}
        yield Caveat.UNCONFIRMED, _counts(unconfirmed)
    yield Caveat.UNRANKED, {job: 1 for job, own in participants.items() if not own.is_ranked}
    yield Caveat.OUTDATED, {job: 1 for job, own in participants.items() if own.is_outdated}
    rounded = {job: own.rounded_up for job, own in results.items() if own.rounded_up > RESOLUTION}
    yield Caveat.ROUNDED_UP, rounded


def _counts(masks: Mapping[int, np.ndarray]) -> dict[int, float]:
    return {job: int(mask.sum()) for job, mask in masks.items() if mask.any()}


def _is_unconfirmed(runs: StoredRuns) -> np.ndarray:
    """Returns which runs ended below the target, but too soon to confirm that they stay there."""
    bound = runs.target_bound.get("iterations", np.inf)
    return np.isinf(runs.to_target["iterations"]) & np.less(bound, runs.trace.iteration[:, -1])


def _about_fairness(comparison: Comparison) -> Iterator[tuple[Caveat, dict[int, float]]]:
    cost = comparison.cost
    ranked = {job: comparison.participants[job] for job in comparison.ranked}
    runs, everyone = {job: own.runs for job, own in ranked.items()}, dict.fromkeys(ranked, 1.0)
    if len(ranked) < 2:
        return

    starts = _unlike({job: _start_error(own) for job, own in runs.items()}, _UNLIKE_STARTS)
    at_shared = [job for job, error in starts.items() if abs(error - 1) < _UNLIKE_STARTS - 1]
    is_tuned = any(own.tried_both_starts for own in ranked.values())
    if not (is_tuned and all(ranked[job].tried_both_starts for job in at_shared)):
        yield Caveat.UNLIKE_STARTS, starts

    if cost in ("vectors", "time"):
        sizes = {job: per_unit(own, "bits", "vectors") for job, own in runs.items()}
        yield Caveat.UNLIKE_VECTORS, _unlike(sizes, _UNLIKE_UNITS)
    if cost == "gradients":
        sizes = {job: per_unit(own, "samples", "gradients") for job, own in runs.items()}
        yield Caveat.UNLIKE_GRADIENTS, _unlike(sizes, _UNLIKE_UNITS)
    if cost in ("gradients", "samples"):
        if len({own.is_dual for own in ranked.values()}) > 1:
            yield Caveat.ARGMIN_AS_GRADIENT, everyone
        local = [job for job, own in ranked.items() if own.starts_locally and not own.is_dual]
        yield Caveat.START_AS_GRADIENT, dict.fromkeys(local, 1.0)
    if cost == "rounds" and not all(own.has_local_rounds for own in ranked.values()):
        yield Caveat.UNLIKE_ROUNDS, {job: 1 for job, own in ranked.items() if own.has_local_rounds}
    if len({own.iteration_kind for own in ranked.values()}) > 1:
        if cost == "iterations":
            yield Caveat.UNLIKE_ITERATIONS, everyone
        yield Caveat.UNLIKE_OUTAGES, {j: p.burst for j, p in ranked.items() if p.burst}


def _unlike(values: Mapping[int, float], factor: float) -> dict[int, float]:
    """Returns the values that are known if they differ by more than the factor, or else none."""
    known = {job: value for job, value in values.items() if np.isfinite(value)}
    return known if known and max(known.values()) > factor * min(known.values()) else {}


def _start_error(runs: StoredRuns) -> float:
    """Returns the median error at the runs' own start, as a fraction of that at the shared one."""
    if runs.trace.error is None or not (runs.first_error > 0).all():
        return np.nan
    return float(np.median(np.asarray(runs.trace.error)[:, 0] / runs.first_error))
