"""Trial runs on seeds that no table reports: which rule leads, and at which knobs."""

import functools
import math
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxcd.analysis.budgets import errors_left
from jaxcd.analysis.costs import costs_in, projected_cost
from jaxcd.engine.batch import BatchTooLarge, Finished
from jaxcd.engine.grid import MOST_STEPS, Grid, growing_points
from jaxcd.engine.run import Run, RunSummary
from jaxcd.engine.stopping import Budget, StoppingCriterion, Target
from jaxcd.engine.trace import Status
from jaxcd.errors import InputError, InputNotice
from jaxcd.protocol.knobs import Knob
from jaxcd.sweep.options import TRIAL_SEEDS
from jaxcd.sweep.plan import BEFORE_A_STALL, Runs, Task, shape_of
from jaxcd.sweep.tuning.search import Point, Result, Search, Trial

# Until one rule arrives, all run again on this many times the budget.
_GROWTH = 4
_RACE_SEEDS = 2
_MARGIN = 1.5  # on give_up, since seeds differ
_ANY_COST = 1e-30  # a first budget that shows each rule's unit
# A trial needs no curve, and its cost only to 3%, which takes far fewer checks. It confirms a noisy
# error as closely as a reported run does, or the search would favour steps whose peaks it missed.
_COARSE_CHECKS, _FINE_CHECKS = np.int32(4), np.int32(32)
# Errors spread far more than costs, so the search's margins apply to this power of them.
_DAMPING = 1 / 4
_REFUSED = Result(Status.DIVERGED, 0, math.inf)


class Trials:
    """Runs trials in batches, through the programs that the reported runs will use.

    Attributes:
        widest: For each job, the runs whose graphs decide the padding.
        show: Called with the job, whenever its trials advance.
        job: The one whose trials ran last.
    """

    def __init__(
        self, runs: Runs, widest: Mapping[int, list[Task]], show: Callable[[int], None]
    ) -> None:
        self.runs, self.widest, self.show, self.job = runs, widest, show, -1

    def run(self, job: int, trials: Sequence[Trial], lead: float = math.inf) -> list[Result]:
        """Runs some trials of one job. `lead` is the least cost of any rule so far."""
        stall_cost = BEFORE_A_STALL * lead if math.isfinite(lead) else 0
        self.job, setting = job, self.runs.settings[job]
        shapes: dict[Hashable, dict[int, Run]] = {}
        for place, trial in enumerate(trials):
            if run := self._built(job, trial, stall_cost):
                shapes.setdefault(shape_of(setting, run)[0], {})[place] = run
        results = [_REFUSED] * len(trials)
        for alike in shapes.values():
            padded = dict(
                zip(alike, self.runs.padded(alike.values(), self.widest[job]), strict=True)
            )
            program = self.runs.program_for(setting, next(iter(padded.values())), len(padded))
            remaining = list(padded)
            while places := remaining[: program.size]:
                batch: Any = [padded[place] for place in places]
                points = _points(batch[0].stopping, setting.options.steps)
                try:
                    finished = program.execute(batch, points, lambda *_: self.show(job))
                except BatchTooLarge:
                    continue
                del remaining[: len(places)]
                for lane, place in enumerate(places):
                    own = jax.tree.map(lambda leaf, lane=lane: leaf[lane], finished)
                    results[place] = _result(batch[lane], own)
        return results

    def _built(self, job: int, trial: Trial, stall_cost: float) -> Run | None:
        try:
            with warnings.catch_warnings(action="ignore", category=InputNotice):
                run = self.runs.settings[job].run(trial.seed, trial.values)
        except InputError:  # these values do not suit this problem
            return None
        return run.replace(stopping=_for_trial(run.stopping, trial.budget, stall_cost))


def _for_trial(
    criterion: StoppingCriterion, max_cost: float, stall_cost: float
) -> StoppingCriterion:
    if not isinstance(criterion, Target):
        return criterion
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
    """Of a trial with a budget, only the end counts."""
    if isinstance(criterion, Target):
        return growing_points(criterion.coarse, steps, None)
    return np.unique(np.minimum([0, *16 ** np.arange(9)], steps or MOST_STEPS)).astype(np.int32)


def _result(run: Run, finished: Finished) -> Result:
    (outcome, trace, _), criterion = finished, run.stopping
    assert isinstance(criterion, Target | Budget)
    status, costs = Status(int(outcome.status)), costs_in(trace)[criterion.cost]
    if isinstance(criterion, Budget):
        return _REFUSED if costs[-1] > criterion.amount else _error_at_budget(outcome)
    known = float(outcome.costs["target_bound"][criterion.cost])
    if status in (Status.CONVERGED, Status.DIVERGED):
        return Result(status, known, known if status == Status.CONVERGED else math.inf)
    if status == Status.GAVE_UP and known < criterion.max_cost:
        status = Status.MAX_STEPS  # no budget would take it further
    threshold = float(criterion.fraction * np.asarray(outcome.first_error))
    return Result(status, known, projected_cost(costs, np.asarray(trace.error), threshold))


def _error_at_budget(outcome: RunSummary) -> Result:
    """To the search, a run that ends below its start has arrived, and its error is its cost."""
    error = float(errors_left(outcome.final_error, outcome.first_error))
    if outcome.status == Status.DIVERGED or math.isinf(error):
        return _REFUSED
    return Result(Status.CONVERGED if error <= 1 else Status.STALLED, error, error**_DAMPING)


def _lead(results: Iterable[Result]) -> float:
    """A rule that pays nothing, since it starts near enough, sets no budget for the others."""
    return min((each.cost for each in results if each.reached and each.cost), default=math.inf)


def race(trials: Trials, jobs: Sequence[int]) -> tuple[dict[int, Result], float]:
    """Run the rules as they are given, on a growing budget, until one reaches the target.

    Returns each one's mean result, and the last budget.
    """
    results: dict[int, Result] = {}
    alive, budget = list(jobs), _ANY_COST
    while True:
        for job in alive:
            own = trials.run(job, [Trial({}, seed, budget) for seed in TRIAL_SEEDS[:_RACE_SEEDS]])
            # A rule that fails on one seed only may still show what the target costs.
            own = [each for each in own if each.status != Status.DIVERGED] or own
            statuses = {each.status for each in own}
            status = next(
                (s for s in (Status.GAVE_UP, Status.CONVERGED) if s in statuses), own[0].status
            )
            costs = [each.cost for each in own if status != Status.CONVERGED or each.reached]
            results[job] = Result(status, max(each.spent for each in own), float(np.mean(costs)))
        alive = [job for job in alive if results[job].status == Status.GAVE_UP]
        if not alive or math.isfinite(_lead(results.values())):
            return results, budget
        budget = _GROWTH * max(results[job].spent for job in alive)


def settle(
    trials: Trials, jobs: Sequence[int], known: float = math.inf
) -> dict[int, dict[str, Any]]:
    """What the manifest keeps of each job's trials. A stored peer may have set a `known` cost.

    The jobs differ in their rule alone. `trial_cost` is None for one that did not arrive.
    """
    if trials.runs.settings[jobs[0]].options.budget is not None:
        return {job: _settled_at_budget(trials, job) for job in jobs}
    results, budget = race(trials, jobs)
    lead = min(known, _lead(results.values()))
    found = {}
    for job in sorted(jobs, key=lambda job: results[job].cost):
        setting = trials.runs.settings[job]
        cost, tuning = results[job].cost if results[job].reached else math.inf, None
        if cost > 0 and (knobs := setting.knobs(TRIAL_SEEDS[0])):
            search = Search(knobs, functools.partial(trials.run, job, lead=lead))
            if not setting.options.is_open:  # a rule may use all of the steps that it was given
                search.settle(_GROWTH * lead, math.inf)
            elif math.isfinite(lead):
                search.settle(
                    min(_GROWTH, setting.options.give_up) * lead,
                    _MARGIN * setting.options.give_up * lead,
                )
            else:
                search.settle(budget / _GROWTH**3, budget)
            cost, tuning = search.cost, _described(search, search.failed)
            lead = min(lead, cost or math.inf)
        found[job] = {"trial_cost": cost if math.isfinite(cost) else None, "tuning": tuning}
    return found


def _settled_at_budget(trials: Trials, job: int) -> dict[str, Any]:
    """Every rule spends as much, so none leads."""
    if not (knobs := trials.runs.settings[job].knobs(TRIAL_SEEDS[0])):
        return {"trial_cost": None, "tuning": None}
    search = Search(knobs, functools.partial(trials.run, job))
    search.settle(math.inf, math.inf)
    diverged = {point for (point, _), each in search.results.items() if math.isinf(each.cost)}
    return {"trial_cost": None, "tuning": _described(search, diverged)}


def _described(search: Search, failed: Collection[Point]) -> dict[str, Any]:
    def extent(knob: Knob) -> dict[str, Any]:
        if knob.options:
            return {"options": list(knob.options)}
        ends = {"low": knob.low, "high": knob.high, "is_limit": math.isfinite(knob.below)}
        return ends | ({"high_reason": knob.high_reason} if knob.high_reason else {})

    return {
        "chosen": search.values(search.best),
        "knobs": {name: extent(knob) for name, knob in search.knobs.items()},
        "trials": [
            {
                "values": search.values(point),
                "status": "unsafe"
                if each.reached and point in failed
                else each.status.name.lower(),
                "spent": each.spent,
            }
            for (point, seed), each in search.results.items()
            if seed == TRIAL_SEEDS[0]
        ],
    }
