"""A stored sweep as comparisons between the rules that ran under each of its conditions."""

import math
from collections.abc import Hashable

import numpy as np

from jaxcd.analysis import budgets, costs
from jaxcd.analysis.comparison import Comparison, Participant, RankedBy
from jaxcd.analysis.costs import CostToTarget
from jaxcd.analysis.findings import Finding, judge
from jaxcd.analysis.intervals import Estimate
from jaxcd.results.loading import StoredSweep
from jaxcd.results.store import StoredRuns
from jaxcd.results.tables import baselines_of, knobs_of, peer_groups

# Rules whose first gaps differ by less than this are held to the same accuracy by `tol`.
_ALIKE = 0.01


def findings_of(sweep: StoredSweep, target: float | None = None) -> list[Finding]:
    """Judges each of `comparisons_of`."""
    return list(map(judge, comparisons_of(sweep, target)))


def comparisons_of(sweep: StoredSweep, target: float | None = None) -> list[Comparison]:
    """Holds runs to their own budget or target, or else to `target` or a preset's, or to `tol`."""
    jobs, preset = sweep.manifest["jobs"], sweep.manifest["experiment"] or {}
    target = target or preset.get("figure", {}).get("target")

    def comparison(peers: list[int]) -> Comparison:
        first, cost = jobs[peers[0]], jobs[peers[0]]["cost"]
        stored = {job: sweep.stored_runs[job] for job in peers if job in sweep.stored_runs}
        participants = {job: _participant(sweep, job) for job in stored}
        if first["budget"]:
            able = {job: runs for job, runs in stored.items() if not budgets.overspent(runs, cost)}
            results = {job: budgets.at_budget(runs) for job, runs in able.items()}
            return Comparison(peers, participants, RankedBy.BUDGET, first["budget"], cost, results)
        if first["target"]:
            results = {job: costs.at_target(runs) for job, runs in stored.items()}
            return Comparison(peers, participants, RankedBy.TARGET, first["target"], cost, results)
        if target:
            results = _from_records(stored, error_of(sweep), float(target))
            return Comparison(peers, participants, RankedBy.TARGET, float(target), cost, results)
        if first["tol"]:
            results = {job: costs.at_tolerance(runs) for job, runs in stored.items()}
            is_shared = _start_alike(stored)
            return Comparison(
                peers, participants, RankedBy.TOL, first["tol"], cost, results, is_shared
            )
        return Comparison(peers, participants, RankedBy.NONE, None, cost, {})

    return list(map(comparison, peer_groups(jobs)))


def error_of(sweep: StoredSweep) -> str:
    """Returns the field of the traces that means the same for all of the sweep's rules."""
    jobs = sweep.manifest["jobs"]
    if all(job["error"] for job in jobs):
        return "error"
    return "gap" if all(job["dual"] for job in jobs) else "suboptimality"


def iteration_kind(sweep: StoredSweep, job: int) -> Hashable:
    """Equal for two jobs whose iterations mean the same: one edge's update, or one plain round."""
    entry, runs = sweep.manifest["jobs"][job], sweep.stored_runs[job]
    trace = runs.trace
    if (trace.edge >= 0).any():  # a step that finds no link up names none
        return "edge"
    taken = trace.iteration[:, -1].astype(float)
    in_rounds = (trace.gradients[:, -1] - trace.gradients[:, 0] == entry["n"] * taken).all()
    one_exchange = (trace.vectors[:, -1] - trace.vectors[:, 0] <= 4 * runs.edges * taken).all()
    return "round" if in_rounds and one_exchange else (entry["rule"], in_rounds and job)


def comparable_speedups(sweep: StoredSweep, measure: str) -> dict[int, Estimate]:
    """Returns each job's speedup on its baseline, where both have settled and share its unit."""
    jobs = sweep.manifest["jobs"]
    baselines, found = baselines_of(jobs), {}
    rows = {row["job"]: row for row in sweep.summary.to_dict("records") if row["settled"]}
    rows = {job: row for job, row in rows.items() if not jobs[job]["unranked"]}
    for job, row in rows.items():
        baseline = baselines[job]
        if job == baseline or baseline not in rows or not 0 < row.get(measure, 0) < math.inf:
            continue
        if measure != "speedup" or iteration_kind(sweep, job) == iteration_kind(sweep, baseline):
            found[job] = Estimate(row[measure], row[f"{measure}_low"], row[f"{measure}_high"])
    return found


def _participant(sweep: StoredSweep, job: int) -> Participant:
    entry, runs = sweep.manifest["jobs"][job], sweep.stored_runs[job]
    is_stochastic = bool(entry["setting"].get("rule.stochastic"))
    if (samples := runs.trace.samples) is not None:
        gradients = runs.trace.gradients[:, -1] - runs.trace.gradients[:, 0]
        if_exact = gradients * ((entry["samples"] or 0) / entry["n"])
        is_stochastic |= bool((samples[:, -1] - samples[:, 0] < 0.75 * if_exact).all())
    start = (entry["setting"] | knobs_of(entry)).get("initial_point")
    return Participant(
        runs,
        iteration_kind(sweep, job),
        is_dual=entry["dual"],
        is_stochastic=is_stochastic,
        tried_both_starts=bool(entry["tuning"]) and "initial_point" in entry["tuning"]["knobs"],
        starts_locally=start == "local",
        is_ranked=not entry["unranked"],
        is_outdated=sweep.jobs[job].may_be_outdated(runs.status),
        burst=entry["burst"],
    )


def _by_seed(stored: dict[int, StoredRuns], field: str) -> dict[int, list[float]]:
    """Every rule's first value of a field, at each seed."""
    firsts: dict[int, list[float]] = {}
    for runs in stored.values():
        for seed, value in zip(runs.seed.tolist(), getattr(runs.trace, field)[:, 0], strict=True):
            firsts.setdefault(seed, []).append(value)
    return firsts


def _start_alike(stored: dict[int, StoredRuns]) -> bool:
    """A dual rule's gap is another quantity than a primal rule's, unless it equals the primal's."""
    primal = {
        np.array_equal(runs.trace.gap, runs.trace.suboptimality, equal_nan=True)
        for runs in stored.values()
    }
    firsts = _by_seed(stored, "gap").values()
    return len(primal) < 2 and all(max(each) <= (1 + _ALIKE) * min(each) for each in firsts)


def _from_records(
    stored: dict[int, StoredRuns], field: str, target: float
) -> dict[int, CostToTarget]:
    """Rules start at different points, so each seed's runs share the largest first error."""
    firsts = _by_seed(stored, field)
    return {
        job: costs.at_level(
            runs,
            getattr(runs.trace, field),
            target * np.array([max(firsts[seed]) for seed in runs.seed.tolist()]),
        )
        for job, runs in stored.items()
    }
