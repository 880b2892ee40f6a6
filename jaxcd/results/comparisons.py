"""A stored sweep as comparisons between the rules that ran under each of its conditions."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from jaxcd.analysis import budgets, costs
from jaxcd.analysis.comparison import Comparison, Participant, RankedBy
from jaxcd.analysis.findings import Finding, judge
from jaxcd.analysis.intervals import Estimate
from jaxcd.analysis.runs import StoredRuns
from jaxcd.results.loading import StoredSweep
from jaxcd.results.records import baselines_of, peer_groups

# A row of a sweep's summary, by column.
Row = Mapping[str, Any]

# Rules whose first gaps differ by less than this are held to the same accuracy by `tol`.
_ALIKE = 0.01


def findings_of(sweep: StoredSweep, target: float | None = None) -> list[Finding]:
    """Judges each of `comparisons_of`."""
    return list(map(judge, comparisons_of(sweep, target)))


def comparisons_of(sweep: StoredSweep, target: float | None = None) -> list[Comparison]:
    """Returns a comparison for each of the sweep's conditions.

    Runs are ranked by the first of these that exists: their own budget, their own target, `target`,
    the target of a preset's figure, and `tol`.
    """
    preset = sweep.metadata.experiment
    target = target or (preset.figure.get("target") if preset else None)

    def comparison(peers: list[int]) -> Comparison:
        first = sweep.jobs[peers[0]]
        stored = {job: sweep.stored_runs[job] for job in peers if job in sweep.stored_runs}
        ranked_by, amount, results, is_shared = RankedBy.NONE, None, {}, True
        if first.budget:
            ranked_by, amount = RankedBy.BUDGET, first.budget
            able = [job for job, runs in stored.items() if not budgets.overspent(runs, first.cost)]
            results = {job: budgets.at_budget(stored[job]) for job in able}
        elif first.target:
            ranked_by, amount = RankedBy.TARGET, first.target
            results = {job: costs.at_target(runs) for job, runs in stored.items()}
        elif target:
            ranked_by, amount = RankedBy.TARGET, float(target)
            results = _from_records(stored, error_of(sweep), amount)
        elif first.tol:
            ranked_by, amount, is_shared = RankedBy.TOL, first.tol, _start_alike(stored)
            results = {job: costs.at_tolerance(runs) for job, runs in stored.items()}
        participants = {job: _participant(sweep, job) for job in stored}
        return Comparison(peers, participants, ranked_by, amount, first.cost, results, is_shared)

    return list(map(comparison, peer_groups(sweep.jobs)))


def rows_of(sweep: StoredSweep) -> dict[int, Row]:
    """Returns the rows of the summary by job number. A job without finished runs has none."""
    return {row["job"]: row for row in sweep.summary.to_dict("records")}


def error_of(sweep: StoredSweep) -> str:
    """Returns the field of the traces that means the same for all of the sweep's rules."""
    if all(job.error for job in sweep.jobs):
        return "error"
    return "gap" if all(job.dual for job in sweep.jobs) else "suboptimality"


def iteration_kind(sweep: StoredSweep, job: int) -> Hashable:
    """Returns a value that is equal for two jobs whose iterations mean the same.

    Different rules share it only if each updates one edge, or each takes one plain round.
    """
    entry, runs, trace = sweep.jobs[job], sweep.stored_runs[job], sweep.traces[job]
    if (trace.edge >= 0).any():  # a step that finds no link up names none
        return "edge"
    taken = trace.iteration[:, -1].astype(float)
    in_rounds = (trace.gradients[:, -1] - trace.gradients[:, 0] == (entry.n or 0) * taken).all()
    one_exchange = (trace.vectors[:, -1] - trace.vectors[:, 0] <= 4 * runs.edges * taken).all()
    return "round" if in_rounds and one_exchange else (entry.rule, in_rounds and job)


def comparable_speedups(sweep: StoredSweep, measure: str) -> dict[int, Estimate]:
    """Returns each job's speedup on its baseline, where both have settled and share its unit."""
    baselines, found = baselines_of(sweep.jobs), {}
    rows = {j: r for j, r in rows_of(sweep).items() if r["settled"] and not sweep.jobs[j].unranked}
    for job, row in rows.items():
        baseline = baselines[job]
        if job == baseline or baseline not in rows or not 0 < row.get(measure, 0) < math.inf:
            continue
        if measure != "speedup" or iteration_kind(sweep, job) == iteration_kind(sweep, baseline):
            found[job] = Estimate(row[measure], row[f"{measure}_low"], row[f"{measure}_high"])
    return found


def _participant(sweep: StoredSweep, job: int) -> Participant:
    entry, runs = sweep.jobs[job], sweep.stored_runs[job]
    is_stochastic = bool(entry.setting.get("rule.stochastic"))
    if (samples := runs.trace.samples) is not None:
        gradients = runs.trace.gradients[:, -1] - runs.trace.gradients[:, 0]
        if_exact = gradients * ((entry.samples or 0) / (entry.n or 1))
        is_stochastic |= bool((samples[:, -1] - samples[:, 0] < 0.75 * if_exact).all())
    return Participant(
        runs,
        iteration_kind(sweep, job),
        has_local_rounds=not entry.synchronous,
        is_dual=entry.dual,
        is_stochastic=is_stochastic,
        tried_both_starts=entry.tuning is not None and "initial_point" in entry.tuning.knobs,
        starts_locally={**entry.setting, **entry.chosen_knobs}.get("initial_point") == "local",
        is_ranked=not entry.unranked,
        is_outdated=entry.may_be_outdated(runs.status),
        burst=entry.burst,
    )


def _first_values(stored: dict[int, StoredRuns], field: str) -> dict[int, list[float]]:
    """Returns every rule's first value of a field of the trace, by seed."""
    firsts: dict[int, list[float]] = {}
    for runs in stored.values():
        for seed, value in zip(runs.seed.tolist(), getattr(runs.trace, field)[:, 0], strict=True):
            firsts.setdefault(seed, []).append(value)
    return firsts


def _start_alike(stored: dict[int, StoredRuns]) -> bool:
    """Returns whether all rules' gaps are the same quantity, and start from the same value."""
    traces = [runs.trace for runs in stored.values()]
    is_primal = {np.array_equal(each.gap, each.suboptimality, equal_nan=True) for each in traces}
    firsts = _first_values(stored, "gap").values()
    return len(is_primal) < 2 and all(max(each) <= (1 + _ALIKE) * min(each) for each in firsts)


def _from_records(
    stored: dict[int, StoredRuns], field: str, target: float
) -> dict[int, costs.CostToTarget]:
    """Reads the costs to a target off the records of runs that did not check it.

    Rules start at different points, so the target is a fraction of each seed's largest first error.
    """
    firsts, results = _first_values(stored, field), {}
    for job, runs in stored.items():
        thresholds = target * np.array([max(firsts[seed]) for seed in runs.seed.tolist()])
        results[job] = costs.at_threshold(runs, getattr(runs.trace, field), thresholds)
    return results
