"""Makes trial runs, on seeds that no table reports, to find the leader and each rule's knobs."""

import math
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence

import numpy as np

from jaxcd.analysis.budgets import errors_left
from jaxcd.analysis.costs import costs_in, projected_cost
from jaxcd.engine.batch import BatchTooLarge, Finished
from jaxcd.engine.grid import MAX_ITERATIONS, Grid, growing_points
from jaxcd.engine.run import Run, RunSummary
from jaxcd.engine.sharding import select_runs
from jaxcd.engine.stopping import Budget, StoppingCriterion, Target
from jaxcd.engine.trace import Status
from jaxcd.errors import InputError, InputNotice
from jaxcd.protocol.knobs import Knob
from jaxcd.results.records import JobRecord, KnobRange, TrialRecord, TuningRecord
from jaxcd.sweep.options import TRIAL_SEEDS
from jaxcd.sweep.plan import STALL_COST_FACTOR, RunBuilder, RunId, shape_of
from jaxcd.sweep.tuning.search import KnobSearch, Point, TrialResult, TrialSpec

# Until one rule reaches the target, all run again on this many times the budget.
_GROWTH = 4
_RACE_SEEDS = 2
_MARGIN = 1.5  # on give_up, since seeds differ
_ANY_COST = 1e-30  # a first budget that shows each rule's unit
# A trial needs no curve, and its cost only to 3%, which takes far fewer checks. It confirms a noisy
# error as closely as a reported run does, or the search would favour steps whose peaks it missed.
_COARSE_CHECKS, _FINE_CHECKS = np.int32(4), np.int32(32)
# Errors spread far more than costs, so the search's margins apply to this power of them.
_DAMPING = 1 / 4
_REFUSED = TrialResult(Status.DIVERGED, 0, math.inf)


class TrialRunner:
    """Runs trials in batches, through the programs that the reported runs will use.

    Attributes:
        widest: For each job, the runs whose graphs decide the padding.
        show: Called with the job, whenever its trials advance.
        job: The job whose trials ran last, which is to blame for an error.
    """

    def __init__(
        self, builder: RunBuilder, widest: Mapping[int, list[RunId]], show: Callable[[int], None]
    ) -> None:
        self.builder, self.widest, self.show, self.job = builder, widest, show, -1

    def run(
        self, job: int, trials: Sequence[TrialSpec], best_cost: float = math.inf
    ) -> list[TrialResult]:
        """Runs some trials of one job. `best_cost` is the least of any rule so far."""
        stall_cost = STALL_COST_FACTOR * best_cost if math.isfinite(best_cost) else 0
        self.job, setting = job, self.builder.settings[job]
        shapes: dict[Hashable, dict[int, Run]] = {}
        for place, trial in enumerate(trials):
            if run := self._built(job, trial, stall_cost):
                shapes.setdefault(shape_of(setting, run)[0], {})[place] = run
        results = [_REFUSED] * len(trials)
        for alike in shapes.values():
            places, padded = list(alike), self.builder.padded(alike.values(), self.widest[job])
            program = self.builder.program_for(setting, padded[0], len(padded))
            while batch := padded[: program.size]:
                points = _points(batch[0].stopping, setting.options.steps)
                try:
                    finished = program.execute(batch, points, lambda *_: self.show(job), None)
                except BatchTooLarge:
                    continue
                for row, run in enumerate(batch):
                    results[places.pop(0)] = _result(run, select_runs(finished, row))
                del padded[: len(batch)]
        return results

    def search(self, job: int, best_cost: float = math.inf) -> KnobSearch | None:
        """Returns a search over the job's knobs that has not begun, or None if it has no knobs."""
        self.job = job  # finding the knobs builds a run, which can fail
        knobs = self.builder.settings[job].knobs(TRIAL_SEEDS[0])
        return KnobSearch(knobs, lambda trials: self.run(job, trials, best_cost)) if knobs else None

    def _built(self, job: int, trial: TrialSpec, stall_cost: float) -> Run | None:
        try:
            with warnings.catch_warnings(action="ignore", category=InputNotice):
                run = self.builder.settings[job].run(trial.seed, trial.values)
        except InputError:  # these values do not suit this problem
            return None
        if not isinstance(run.stopping, Target):
            return run
        return run.replace(stopping=_for_trial(run.stopping, trial.budget, stall_cost))


def _for_trial(criterion: Target, max_cost: float, stall_cost: float) -> Target:
    """Returns the criterion with sparser checks and these limits."""
    stride = criterion.coarse.stride
    coarse, fine = Grid(_COARSE_CHECKS, 4 * stride), Grid(_FINE_CHECKS, np.maximum(1, stride // 2))
    tolerance = criterion.tolerance and criterion.tolerance.replace(coarse=coarse)
    return criterion.replace(
        coarse=coarse,
        fine=fine,
        max_cost=np.float64(max_cost),
        stall_cost=np.float64(stall_cost),
        # A tol of 1 is met at the start, which leaves the target alone to end a trial.
        tol=np.full_like(criterion.tol, tolerance is not None),
        tolerance=tolerance,
    )


def _points(criterion: StoppingCriterion, steps: int | None) -> np.ndarray:
    """Returns the iterations to record. With a budget only the end counts, so they are few."""
    if isinstance(criterion, Target):
        return growing_points(criterion.coarse, steps, None)
    return np.unique(np.minimum([0, *16 ** np.arange(9)], steps or MAX_ITERATIONS)).astype(np.int32)


def _result(run: Run, finished: Finished) -> TrialResult:
    """Returns a trial's cost, which is projected from its curve if it fell short of the target."""
    (summary, trace, _), criterion = finished, run.stopping
    assert isinstance(criterion, Target | Budget)
    status, costs = Status(int(summary.status)), costs_in(trace)[criterion.cost]
    if isinstance(criterion, Budget):
        return _REFUSED if costs[-1] > criterion.max_cost else _error_at_budget(summary)
    known = float(summary.costs["target_bound"][criterion.cost])
    if status in (Status.CONVERGED, Status.DIVERGED):
        return TrialResult(status, known, known if status == Status.CONVERGED else math.inf)
    if status == Status.GAVE_UP and known < criterion.max_cost:
        status = Status.MAX_STEPS  # no budget would take it further
    threshold = float(criterion.fraction * np.asarray(summary.first_error))
    return TrialResult(status, known, projected_cost(costs, np.asarray(trace.error), threshold))


def _error_at_budget(summary: RunSummary) -> TrialResult:
    """Scores a trial by its final error. It counts as converged if that is below its first."""
    error = float(errors_left(np.asarray(summary.final_error), np.asarray(summary.first_error)))
    if summary.status == Status.DIVERGED or math.isinf(error):
        return _REFUSED
    return TrialResult(Status.CONVERGED if error <= 1 else Status.STALLED, error, error**_DAMPING)


def _best_cost(results: Iterable[TrialResult]) -> float:
    """Returns the least cost of reaching the target. A rule that paid nothing does not count."""
    return min((each.cost for each in results if each.reached and each.cost), default=math.inf)


def _over_seeds(results: list[TrialResult]) -> TrialResult:
    """Combines a rule's results. One that fails on one seed only may still show a target's cost."""
    own = [each for each in results if each.status != Status.DIVERGED] or results
    statuses = {each.status for each in own}
    status = next((s for s in (Status.GAVE_UP, Status.CONVERGED) if s in statuses), own[0].status)
    costs = [each.cost for each in own if status != Status.CONVERGED or each.reached]
    return TrialResult(status, max(each.spent for each in own), float(np.mean(costs)))


def race(runner: TrialRunner, jobs: Sequence[int]) -> tuple[dict[int, TrialResult], float]:
    """Runs the rules as they are given, on a growing budget, until one reaches the target.

    Returns each rule's mean result, and the last budget.
    """
    results: dict[int, TrialResult] = {}
    alive, budget = list(jobs), _ANY_COST
    while True:
        trials = [TrialSpec({}, seed, budget) for seed in TRIAL_SEEDS[:_RACE_SEEDS]]
        results |= {job: _over_seeds(runner.run(job, trials)) for job in alive}
        alive = [job for job in alive if results[job].status == Status.GAVE_UP]
        if not alive or math.isfinite(_best_cost(results.values())):
            return results, budget
        budget = _GROWTH * max(results[job].spent for job in alive)


def tune_peers(
    runner: TrialRunner, jobs: Mapping[int, JobRecord], best_cost: float
) -> dict[int, JobRecord]:
    """Runs the trials of some jobs that differ in their rule alone.

    Args:
        runner: What runs the trials.
        jobs: The jobs' records by number.
        best_cost: The least trial cost of any peer from an earlier command, or infinity.

    Returns:
        The records with their `tuning` and `trial_cost`.
    """
    if any(record.budget for record in jobs.values()):
        return {job: _tune_at_budget(runner, job, record) for job, record in jobs.items()}
    results, budget = race(runner, list(jobs))
    best_cost = min(best_cost, _best_cost(results.values()))
    found = {}
    for job in sorted(jobs, key=lambda job: results[job].cost):
        options = runner.builder.settings[job].options
        cost, tuning = results[job].cost if results[job].reached else math.inf, None
        if cost > 0 and (search := runner.search(job, best_cost)):
            give_up = options.give_up
            if not options.is_open:  # a rule may use all of the steps that it was given
                search.minimise(_GROWTH * best_cost, math.inf)
            elif math.isfinite(best_cost):
                search.minimise(min(_GROWTH, give_up) * best_cost, _MARGIN * give_up * best_cost)
            else:
                search.minimise(budget / _GROWTH**3, budget)
            cost, tuning = search.cost, _tuning_record(search, search.failed)
            best_cost = min(best_cost, cost or math.inf)
        found[job] = jobs[job].replace(trial_cost=cost, tuning=tuning)
    return found


def _tune_at_budget(runner: TrialRunner, job: int, record: JobRecord) -> JobRecord:
    """Searches for the least error at the budget. All rules spend alike, so none is a leader."""
    tuning = None
    if search := runner.search(job):
        search.minimise(math.inf, math.inf)
        diverged = {point for (point, _), each in search.results.items() if math.isinf(each.cost)}
        tuning = _tuning_record(search, diverged)
    return record.replace(trial_cost=math.inf, tuning=tuning)


def _tuning_record(search: KnobSearch, failed: Collection[Point]) -> TuningRecord:
    def range_of(knob: Knob) -> KnobRange:
        if knob.options:
            return KnobRange(options=knob.options)
        is_limit, reason = math.isfinite(knob.below), knob.high_reason or None
        return KnobRange(low=knob.low, high=knob.high, is_limit=is_limit, high_reason=reason)

    def trial(point: Point, result: TrialResult) -> TrialRecord:
        status = "unsafe" if result.reached and point in failed else result.status.name.lower()
        return TrialRecord(values=search.values(point), status=status, spent=result.spent)

    results = search.results.items()
    return TuningRecord(
        chosen=search.values(search.best),
        knobs={name: range_of(knob) for name, knob in search.knobs.items()},
        trials=[trial(point, each) for (point, seed), each in results if seed == TRIAL_SEEDS[0]],
    )
