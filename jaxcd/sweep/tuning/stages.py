"""Orders a sweep with a target or a budget: first trials, then the leaders, then the other rules.

The leader of some peers is the rule whose trials reached the target most cheaply. Its runs come
first, because the others give up at a multiple of what it paid.
"""

import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from jaxcd.results import store
from jaxcd.results.records import JobRecord, Manifest, peer_groups
from jaxcd.sweep.execute import GroupRunner
from jaxcd.sweep.plan import RunGroup, RunId, group_runs
from jaxcd.sweep.progress import counting
from jaxcd.sweep.tuning.trials import TrialRunner, tune_peers


def run_trials(
    runner: GroupRunner, groups: list[RunGroup], manifest: Manifest
) -> tuple[Manifest, list[RunGroup]]:
    """Runs the trials that the manifest lacks, and saves it after each group of peers.

    Returns:
        The manifest with the trials' results, and the runs grouped again at the chosen knobs.
    """
    builder, stats, jobs = runner.builder, runner.stats, list(manifest.jobs)
    widest = {job: group.widest for group in groups for job in group.jobs}
    untried = [
        (peers, new)
        for peers in _racing_groups(jobs)
        if any(builder.settings[j].options.tune or (jobs[j].give_up and peers[1:]) for j in peers)
        and (new := {j: jobs[j] for j in peers if j in widest and jobs[j].trial_cost is None})
    ]
    began = time.perf_counter()
    if untried:  # compiling in parallel is faster than compiling each program on its first use
        GroupRunner(builder, runner.checkpointer).compile(groups)
    stats.compile_seconds += (compiled := time.perf_counter()) - began
    with counting("Trials") as show:
        trials = TrialRunner(builder, widest, lambda job: show(jobs[job].rule))
        for peers, new in untried:
            best_cost = min(_trial_cost(jobs[job]) for job in peers)
            while new:
                try:
                    for job, record in tune_peers(trials, new, best_cost).items():
                        jobs[job] = record
                    break
                except Exception as error:  # trials run users' code, which can raise anything
                    stats.fail([trials.job], error)
                    del new[trials.job]  # and the other jobs' trials start again
            store.write_manifest(runner.checkpointer.folder, manifest.replace(jobs=jobs))
    stats.run_seconds += time.perf_counter() - compiled

    for job, record in enumerate(jobs):
        builder.set_knobs(job, record.chosen_knobs)
    failed = {failure.job for failure in stats.failures}
    ids = sorted(run_id for group in groups for run_id in group.ids if run_id.job not in failed)
    groups, failures = group_runs(builder, ids)
    stats.failures += failures
    return manifest.replace(jobs=jobs), groups


def in_stages(
    runner: GroupRunner, groups: Sequence[RunGroup], jobs: Sequence[JobRecord]
) -> Iterator[list[RunGroup]]:
    """Yields the runs that wait for no others, and then any that trail a leader.

    The caller must store the first stage before it asks for the second.
    """
    builder, folder, leaders = runner.builder, runner.checkpointer.folder, _leaders(jobs)
    yield [own for group in groups if (own := group.only(lambda run: run.job not in leaders)).ids]
    trailing = [own for group in groups if (own := group.only(lambda run: run.job in leaders)).ids]
    if not trailing:
        return
    paid = {leader: _costs_paid(folder, leader, jobs[leader]) for leader in set(leaders.values())}
    for job, leader in leaders.items():
        usual = _trial_cost(jobs[leader])
        for seed in builder.settings[job].seeds:
            # A seed at which a noisy leader was lucky must not stop the others too early to tell.
            builder.leader_costs[RunId(job, seed)] = max(paid[leader].get(seed, usual), usual / 2)
    yield trailing


def _racing_groups(jobs: Sequence[JobRecord]) -> Iterator[list[int]]:
    """Yields the jobs whose trials race one another. An unranked rule sets no other's budget."""
    for peers in peer_groups(jobs):
        yield from ([job] for job in peers if jobs[job].unranked)
        yield [job for job in peers if not jobs[job].unranked]


def _leaders(jobs: Sequence[JobRecord]) -> dict[int, int]:
    """Returns, for each job that may give up, the peer whose trials were cheapest."""
    found: dict[int, int] = {}
    for peers in peer_groups(jobs):
        ranked = [job for job in peers if not jobs[job].unranked]
        leader = min(ranked, key=lambda job: _trial_cost(jobs[job]), default=None)
        if leader is not None and _trial_cost(jobs[leader]) < math.inf:
            found |= {job: leader for job in peers if job != leader and jobs[job].give_up}
    return found


def _costs_paid(folder: Path, job: int, record: JobRecord) -> dict[int, float]:
    """Returns what the job's stored runs paid for the target, at each seed where they had to."""
    if (runs := store.read_runs(folder, job)) is None:
        return {}
    costs = zip(runs.seed.tolist(), runs.to_target[record.cost].tolist(), strict=True)
    return {seed: cost for seed, cost in costs if 0 < cost < math.inf}


def _trial_cost(job: JobRecord) -> float:
    """Returns infinity for a job that cannot lead: it had no trials, or it paid nothing."""
    return job.trial_cost or math.inf
