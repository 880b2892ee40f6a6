"""What qualifies the ranking of a comparison: runs that fell short, and unlike units or starts."""

import enum
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from jaxcd.analysis.budgets import underspent
from jaxcd.analysis.comparison import Comparison, RankedBy
from jaxcd.analysis.costs import FinishedRuns, costs_in
from jaxcd.analysis.ranking import RESOLUTION
from jaxcd.engine.trace import Status

# Two rules' units differ if one is this many times the other. Their starts likewise.
_UNLIKE_UNITS, _UNLIKE_STARTS = 1.1, 1.01


class CaveatKind(enum.Enum):
    """The kinds of caveat. The comments say what a caveat's `values` hold for each job."""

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
    UNLIKE_OUTAGES = enum.auto()  # the iterations in an outage
    ARGMIN_AS_GRADIENT = enum.auto()
    START_AS_GRADIENT = enum.auto()


class Caveat(NamedTuple):
    """A kind, with a number for each job that it is about."""

    kind: CaveatKind
    values: dict[int, float]


_SHORTFALLS = {
    Status.DIVERGED: CaveatKind.DIVERGED,
    Status.STALLED: CaveatKind.STALLED,
    Status.GAVE_UP: CaveatKind.STOPPED,
    Status.MAX_STEPS: CaveatKind.OUT_OF_STEPS,
}


def caveats_of(comparison: Comparison) -> list[Caveat]:
    found = [*_about_runs(comparison), *_about_fairness(comparison)]
    return [caveat for caveat in found if caveat.values]


def _about_runs(comparison: Comparison) -> Iterator[Caveat]:
    results, participants = comparison.results, comparison.participants
    for status, kind in _SHORTFALLS.items():
        counts = {
            job: np.sum(~own.reached & (own.status == status)) for job, own in results.items()
        }
        yield Caveat(kind, {job: int(count) for job, count in counts.items() if count})
    if comparison.ranked_by is RankedBy.BUDGET:
        spent = {
            job: costs_in(own.runs.trace)[comparison.cost] for job, own in participants.items()
        }
        unable = {job: float(own[:, 0].max()) for job, own in spent.items() if job not in results}
        yield Caveat(CaveatKind.CANNOT_START, unable)
        short = [job for job, own in results.items() if underspent(own)]
        yield Caveat(CaveatKind.UNDERSPENT, {job: float(spent[job][:, -1].min()) for job in short})
        idle = [job for job in results if not participants[job].runs.trace.iteration.any()]
        yield Caveat(CaveatKind.NO_STEP, dict.fromkeys(idle, 1))
    if comparison.ranked_by is RankedBy.TARGET:
        counts = {job: _unconfirmed(participants[job].runs) for job in results}
        yield Caveat(
            CaveatKind.UNCONFIRMED, {job: int(each) for job, each in counts.items() if each}
        )
    yield Caveat(
        CaveatKind.UNRANKED, {job: 1 for job, p in participants.items() if not p.is_ranked}
    )
    yield Caveat(CaveatKind.OUTDATED, {job: 1 for job, p in participants.items() if p.is_outdated})
    rounded = {job: own.rounded_up for job, own in results.items() if own.rounded_up > RESOLUTION}
    yield Caveat(CaveatKind.ROUNDED_UP, rounded)


def _unconfirmed(runs: FinishedRuns) -> np.integer:
    """Counts the runs whose lower bound is a crossing, and not all that they spent."""
    bound = runs.target_bound.get("iterations", np.inf)
    return np.sum(np.isinf(runs.to_target["iterations"]) & (bound < runs.trace.iteration[:, -1]))


def _about_fairness(comparison: Comparison) -> Iterator[Caveat]:
    cost = comparison.cost
    ranked = {job: own for job, own in comparison.participants.items() if own.is_ranked}
    ranked = {job: own for job, own in ranked.items() if job in comparison.results}
    runs, everyone = {job: own.runs for job, own in ranked.items()}, dict.fromkeys(ranked, 1.0)
    if len(ranked) < 2:
        return

    starts = _unlike({job: _start_error(own) for job, own in runs.items()}, _UNLIKE_STARTS)
    at_shared = [job for job, error in starts.items() if abs(error - 1) < _UNLIKE_STARTS - 1]
    is_tuned = any(own.tried_both_starts for own in ranked.values())
    if not (is_tuned and all(ranked[job].tried_both_starts for job in at_shared)):
        yield Caveat(CaveatKind.UNLIKE_STARTS, starts)

    if cost in ("vectors", "time"):
        sizes = {job: _per_unit(own, "bits", "vectors") for job, own in runs.items()}
        yield Caveat(CaveatKind.UNLIKE_VECTORS, _unlike(sizes, _UNLIKE_UNITS))
    if cost == "gradients":
        sizes = {job: _per_unit(own, "samples", "gradients") for job, own in runs.items()}
        yield Caveat(CaveatKind.UNLIKE_GRADIENTS, _unlike(sizes, _UNLIKE_UNITS))
    if cost in ("gradients", "samples"):
        if len({own.is_dual for own in ranked.values()}) > 1:
            yield Caveat(CaveatKind.ARGMIN_AS_GRADIENT, everyone)
        local = [job for job, own in ranked.items() if own.starts_locally and not own.is_dual]
        yield Caveat(CaveatKind.START_AS_GRADIENT, dict.fromkeys(local, 1.0))
    if len({own.iteration_kind for own in ranked.values()}) > 1:
        if cost == "iterations":
            yield Caveat(CaveatKind.UNLIKE_ITERATIONS, everyone)
        yield Caveat(CaveatKind.UNLIKE_OUTAGES, {j: p.burst for j, p in ranked.items() if p.burst})


def _unlike(values: Mapping[int, float], factor: float) -> dict[int, float]:
    """Returns the values that are known if they differ by more than the factor, or else none."""
    known = {job: value for job, value in values.items() if np.isfinite(value)}
    return known if known and max(known.values()) > factor * min(known.values()) else {}


def _start_error(runs: FinishedRuns) -> float:
    if runs.trace.error is None or not (runs.first_error > 0).all():
        return np.nan
    return float(np.median(np.asarray(runs.trace.error)[:, 0] / runs.first_error))


def _per_unit(runs: FinishedRuns, cost: str, unit: str) -> float:
    """Returns the steps' mean `cost` for each `unit`, which leaves the start out."""
    costs = costs_in(runs.trace)
    if cost not in costs:
        return np.nan
    amount, units = (np.sum(costs[c][:, -1] - costs[c][:, 0], dtype=float) for c in (cost, unit))
    return float(amount / units) if units else np.nan
