"""The order of a sweep with a target or a budget: trials, each leader, and those that trail it."""

import collections
import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from jaxcd.results import store
from jaxcd.results.tables import peer_groups
from jaxcd.sweep.execute import Tally, compile_all
from jaxcd.sweep.plan import Failure, Group, Runs, TuningResult, make_plan
from jaxcd.sweep.progress import counting
from jaxcd.sweep.tuning.trials import Trials, settle

# The jobs as the manifest describes them.
Entries = Sequence[dict[str, Any]]


def prepare(
    runs: Runs, groups: list[Group], entries: Entries, tally: Tally, save: Callable[[], None]
) -> list[Group]:
    """Hold the trials that the entries lack, and plan the runs again at the chosen knobs."""
    widest = {task.job: group.widest for group in groups for task in group.tasks}
    untried = [
        (peers, new)
        for peers in _rivals(entries)
        if any(
            runs.settings[job].options.tune or (entries[job]["give_up"] and peers[1:])
            for job in peers
        )
        and (new := [job for job in peers if job in widest and "trial_cost" not in entries[job]])
    ]
    began = time.perf_counter()
    if untried:  # side by side, which is faster than each on its first use
        compile_all(groups, runs, Tally(), lambda: None)
    tally.compile_seconds += (compiled := time.perf_counter()) - began
    with counting("Trials") as show:
        trials = Trials(runs, widest, lambda job: show(entries[job]["rule"]))
        for peers, new in untried:
            known = min(_trial_cost(entries[job]) for job in peers)
            for job, facts in _settled(trials, new, known, tally).items():
                entries[job].update(facts)
            save()
    tally.run_seconds += time.perf_counter() - compiled

    for job, entry in enumerate(entries):
        runs.set_course(job, TuningResult(entry["tuning"]["chosen"] if entry["tuning"] else {}, {}))
    failed = {failure.job for failure in tally.failures}
    tasks = sorted(task for group in groups for task in group.tasks if task.job not in failed)
    plan = make_plan(runs, tasks, lambda: None, with_facts=False)
    tally.failures += plan.failures
    return plan.groups


def _rivals(entries: Entries) -> list[list[int]]:
    """Returns the jobs whose trials race one another. An unranked rule sets no other's budget."""
    groups = []
    for peers in peer_groups(entries):
        groups += [[job] for job in peers if entries[job]["unranked"]]
        groups.append([job for job in peers if not entries[job]["unranked"]])
    return groups


def _settled(trials: Trials, jobs: list[int], known: float, tally: Tally) -> dict[int, Any]:
    """A job that fails costs the others only their trials."""
    try:
        return settle(trials, jobs, known) if jobs else {}
    except Exception as error:  # trials run users' code, which can raise anything
        tally.failures.append(Failure.of(trials.job, error))
        return _settled(trials, [job for job in jobs if job != trials.job], known, tally)


def in_turn(groups: Sequence[Group], entries: Entries) -> tuple[list[Group], list[Group]]:
    """The runs that wait for no other, and those whose budget follows from their leader's."""
    trailing = _leaders(entries)

    def part(waits: bool) -> list[Group]:
        own = (
            group._replace(tasks=[task for task in group.tasks if (task.job in trailing) == waits])
            for group in groups
        )
        return [group for group in own if group.tasks]

    return part(False), part(True)


def _leaders(entries: Entries) -> dict[int, int]:
    """For each job that may give up, the peer whose trials were cheapest."""
    found: dict[int, int] = {}
    for peers in peer_groups(entries):
        ranked = [job for job in peers if not entries[job]["unranked"]]
        leader = min(ranked, key=lambda job: _trial_cost(entries[job]), default=None)
        if leader is not None and _trial_cost(entries[leader]) < math.inf:
            found |= {job: leader for job in peers if job != leader and entries[job]["give_up"]}
    return found


def follow_leaders(runs: Runs, entries: Entries, folder: Path) -> None:
    """Tell each trailing job what its leader paid at each seed."""
    trailing = collections.defaultdict(list)
    for job, leader in _leaders(entries).items():
        trailing[leader].append(job)
    for leader, jobs in trailing.items():
        stored, entry = store.read_runs(folder, leader), entries[leader]
        paid: dict[int, float] = {}
        if stored is not None:
            costs = zip(stored.seed.tolist(), stored.to_target[entry["cost"]].tolist(), strict=True)
            paid = {seed: cost for seed, cost in costs if 0 < cost < math.inf}
        for job in jobs:
            seeds = runs.settings[job].seeds
            # A seed at which a noisy leader was lucky must not stop the others too early to tell.
            usual = _trial_cost(entry)
            rivals = {seed: max(paid.get(seed, usual), usual / 2) for seed in seeds}
            runs.set_course(job, runs.courses[job]._replace(rivals=rivals))


def _trial_cost(entry: dict[str, Any]) -> float:
    return entry.get("trial_cost") or math.inf
