"""Searches, by trial runs, for the values of a rule's knobs that cost least."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcd.engine.trace import Status
from jaxcd.protocol.knobs import Knobs
from jaxcd.sweep.options import TRIAL_SEEDS

# A point of the search has a value for each knob, in order.
Point = tuple[Any, ...]

# Candidates are compared on the first seeds. The best one must also converge on the rest.
_COMPARED_SEEDS = 5
# If the logarithms of the best point's costs spread by more than this, all seeds are compared.
_NOISY = 0.25
# The step of a scan, and the smallest step of a refinement, in a knob's logarithmic position.
_SCAN_STEP, _FINEST_STEP = math.log(4), 0.04
# A trial is dropped at this many times the best's cost, or after its first seed if it is behind.
# Both margins widen for a rule whose costs are noisy.
_DROPPED, _BEHIND = 1.5, 1.05
# Another option gets its numbers refined if a scan brings it within this factor of the best.
_PROMISING = 2
# A point wins only below `_GAIN` times the best cost, since smaller gains are noise and would lead
# away from the defaults. Refining stops once all neighbours are within `_FLAT` times that cost.
_GAIN, _FLAT = 0.99, 1.04
# Short trials can mislead by this factor on how much a rule's best knobs would cost.
_WITHIN_REACH = 3
_MAX_MOVES, _MAX_RETRIES = 40, 4
# If some seed fails at `_PROBE` beyond the best point, the search steps back by `_CLEARANCE`,
# provided that this raises the cost by a factor of `_PRICE` at most.
_PROBE, _CLEARANCE, _PRICE = 0.12, 0.06, 1.07
# A run that oscillates for ever does not diverge, so it counts as failed at this multiple of the
# best cost.
_HOPELESS = 20


class TrialSpec(NamedTuple):
    """A trial to run: the knobs' values, the seed, and the most that it may spend."""

    values: dict[str, object]
    seed: int
    budget: float


class TrialResult(NamedTuple):
    """How a trial ended.

    Attributes:
        spent: Its cost to the target, or a lower bound on that if it fell short.
        cost: The same, with a projection in place of the bound. It is infinite after divergence.
    """

    status: Status
    spent: float
    cost: float

    @property
    def reached(self) -> bool:
        return self.status == Status.CONVERGED


class KnobSearch:
    """Scans each knob's range, then refines the best point by a pattern search.

    The best numbers depend on the options, as a step does on the batch size. So each other option
    then gets a search of its own, which starts from the best numbers so far.

    Attributes:
        best: The cheapest point so far, by the geometric mean over the compared seeds.
        results: Every trial, by point and seed.
    """

    def __init__(
        self, knobs: Knobs, run: Callable[[Sequence[TrialSpec]], list[TrialResult]]
    ) -> None:
        self.knobs, self._run = knobs, run
        self.start = self.best = tuple(knob.start for knob in knobs.values())
        self.results: dict[tuple[Point, int], TrialResult] = {}
        self._seeds, self._budget = list(TRIAL_SEEDS[:_COMPARED_SEEDS]), math.inf
        self._numbers = [axis for axis, knob in enumerate(knobs.values()) if not knob.options]
        self._choices = [axis for axis, knob in enumerate(knobs.values()) if knob.options]

    def values(self, point: Point) -> dict[str, object]:
        """Returns the point's values by the names of their knobs."""
        return dict(zip(self.knobs, point, strict=True))

    @property
    def cost(self) -> float:
        """The best point's cost, or infinity unless all its trials reached the target."""
        reached = all(self.results[self.best, seed].reached for seed in self._seeds)
        return self._score(self.best, self._seeds) if reached else math.inf

    @property
    def failed(self) -> set[Point]:
        """The points at which some trial diverged, or made no headway."""
        hopeless = _HOPELESS * self.cost
        costs = ((point, each.cost) for (point, _), each in self.results.items())
        return {point for point, cost in costs if math.isinf(cost) or cost > hopeless}

    def minimise(self, first_budget: float, budget: float) -> None:
        """Finds `best`, and moves it away from values at which any trial seed fails.

        Trials get `first_budget`. They get the whole `budget` only if none reached the target, and
        the rule looks likely to reach it.
        """
        self._budget = first_budget
        self._explore()
        if math.isinf(self.cost) and budget > first_budget:
            self._budget = budget
            self._consider([self.start])
            if self._score(self.best, self._seeds) < _WITHIN_REACH * budget:
                self._explore()
        for _ in range(_MAX_RETRIES):
            if not (failed := self._failing_seeds(self.best)):
                break
            self._seeds += failed
            tried = {point for point, _ in self.results}
            self._consider(each for each in tried if self._score(each, self._seeds[:1]) < math.inf)
            self._refine(_SCAN_STEP / 8)
        self._back_off_from_failure()

    def _explore(self) -> None:
        self._scan(self._choices + self._numbers)
        if self._spread > _NOISY:
            self._seeds = list(TRIAL_SEEDS)
        self._refine(_SCAN_STEP / 2)
        if len(self._numbers) > 1:  # one knob's best may have moved with another
            refined = self.best
            self._scan(self._numbers)
            if self.best != refined:
                self._refine(_SCAN_STEP / 2)
        for axis in self._choices if self._numbers else ():
            self._search_options(axis)
        self._scan(self._choices)

    def _search_options(self, axis: int) -> None:
        """Moves outwards through a knob's options, for as long as they stay near the best."""
        options = list(self.knobs.values())[axis].options
        place = options.index(self.best[axis]) if self.best[axis] in options else 0
        are_ordered = not any(isinstance(each, str) for each in options)
        for side in (options[:place][::-1], options[place + 1 :]):
            for option in side:
                if not self._improves_with(axis, option) and are_ordered:
                    break

    def _improves_with(self, axis: int, option: object) -> bool:
        """Searches the numbers anew for one option, and keeps the result if it is the best."""
        incumbent, budget = self.best, self._budget
        to_beat = self._score(incumbent, self._seeds)
        if math.isfinite(self.cost):
            costliest = max(self.results[incumbent, seed].cost for seed in self._seeds)
            self._budget = min(budget, _PROMISING * costliest)
        self.best = (*incumbent[:axis], option, *incumbent[axis + 1 :])
        self._scan(self._numbers)
        if self._score(self.best, self._seeds) < _PROMISING * to_beat:
            self._refine(_SCAN_STEP / 2)
        self._budget = budget
        if self._score(self.best, self._seeds) < _GAIN * to_beat:
            self._measure([self.best], self._seeds)  # a trial that was cut short is only a guess
        if self._score(self.best, self._seeds) < _GAIN * to_beat:
            return True
        self.best = incumbent
        return False

    def _scan(self, axes: Sequence[int]) -> None:
        """Tries the whole range of each of these knobs in turn, with the others held fixed."""
        for axis in axes:
            knob = list(self.knobs.values())[axis]
            values = list(knob.options)
            if not values:
                here = knob.position(self.best[axis])
                reach = math.ceil((knob.position(knob.high) - knob.position(knob.low)) / _SCAN_STEP)
                values = [knob.value(here + k * _SCAN_STEP) for k in range(-reach, reach + 1)]
            self._consider([(*self.best[:axis], each, *self.best[axis + 1 :]) for each in values])

    def _refine(self, width: float) -> None:
        """Runs a pattern search, whose step starts at `width` and halves when nothing is better."""
        for _ in range(_MAX_MOVES):
            if width < _FINEST_STEP:
                return
            # The neighbours include the diagonals, which follow valleys along no one knob.
            axes = zip(self._shifted(-width), self.best, self._shifted(width), strict=True)
            before, around = self.best, list(itertools.product(*map(dict.fromkeys, axes)))
            self._consider(around)
            if self.best == before:
                flat = _FLAT * self._score(before, first := self._seeds[:1])
                if all(self._score(each, first) <= flat for each in around):
                    return
                width /= 2

    def _consider(self, points: Iterable[Point]) -> None:
        """Tries the points on one seed and the promising ones on all, and updates `best`."""
        points, first = sorted(set(points) - {self.best}, key=repr), self._seeds[:1]
        self._measure([self.best], self._seeds)
        noise = math.exp(2 * self._spread) if self._spread > _NOISY else 1
        dropped, behind = max(_DROPPED, noise), max(_BEHIND, noise)
        self._measure(points, first, dropped)
        for point in sorted(points, key=lambda point: self._score(point, first)):
            incumbent, best = self._score(self.best, first), self._score(self.best, self._seeds)
            own = self._score(point, first)
            if math.isinf(own) or (own > behind * incumbent and self._is_representative(self.best)):
                break
            self._measure([point], self._seeds, dropped)
            if self._score(point, self._seeds) < _GAIN * best:
                self.best = point

    @property
    def _spread(self) -> float:
        """The standard deviation of the best point's log costs, over the seeds that converged."""
        results = [self.results.get((self.best, seed)) for seed in self._seeds]
        costs = [each.cost for each in results if each and each.reached and each.cost > 0]
        return float(np.std(np.log(costs), ddof=1)) if len(costs) > 1 else 0.0

    def _is_representative(self, point: Point) -> bool:
        """Whether no seed diverged at this point, and the first converged only if all did."""
        results = [self.results[point, seed] for seed in self._seeds]
        alike = all(each.reached for each in results) or not results[0].reached
        return alike and all(math.isfinite(each.cost) for each in results)

    def _failing_seeds(self, point: Point) -> list[int]:
        """Returns the trial seeds that miss the target at this point.

        The best step size often lies just short of diverging, at a point that differs by seed.
        """
        if math.isinf(self.cost) or point == self.start:
            return []
        budget = 4 * max(self.results[self.best, seed].spent for seed in self._seeds)
        self._try([(point, seed, budget) for seed in TRIAL_SEEDS])
        return [seed for seed in TRIAL_SEEDS if not self.results[point, seed].reached]

    def _back_off_from_failure(self) -> None:
        """Steps back from the nearest failure, where a seed that was not tried could meet it."""
        seeds_differ = len({self.results[self.best, seed].cost for seed in self._seeds}) > 1
        failed = sorted(self.failed, key=repr)
        offsets = [self._positions(point) - self._positions(self.best) for point in failed]
        offsets = [each for each in offsets if 0 < np.abs(each).max() <= _SCAN_STEP]
        if self.best == self.start or not (seeds_differ and offsets):
            return
        nearest = min(offsets, key=lambda each: each @ each)
        towards = nearest / np.abs(nearest).max()
        back = self._shifted(-_CLEARANCE * towards)
        if self._failing_seeds(self._shifted(_PROBE * towards)) and not self._failing_seeds(back):
            self._measure([back], self._seeds)
            if self._score(back, self._seeds) <= _PRICE * self.cost:
                self.best = back

    def _positions(self, point: Point) -> np.ndarray:
        pairs = zip(self.knobs.values(), point, strict=True)
        return np.array([0.0 if knob.options else knob.position(value) for knob, value in pairs])

    def _shifted(self, offset: np.ndarray | float) -> Point:
        """Returns the best point with its numbers moved by `offset` in their positions."""
        positions = self._positions(self.best) + offset
        moved = zip(self.knobs.values(), self.best, positions, strict=True)
        return tuple(value if knob.options else knob.value(to) for knob, value, to in moved)

    def _measure(self, points: Sequence[Point], seeds: Sequence[int], slack: float = 0) -> None:
        """Runs the points at the seeds. With `slack`, each spends at most that times the best."""

        def budget(seed: int) -> float:
            incumbent = self.results.get((self.best, seed))
            if slack and incumbent and incumbent.reached:
                return min(self._budget, slack * incumbent.cost)
            return self._budget

        self._try([(point, seed, budget(seed)) for point in points for seed in seeds])

    def _try(self, trials: Sequence[tuple[Point, int, float]]) -> None:
        """Runs the trials that are new, or that gave up on a clearly smaller budget."""

        def needs_running(point: Point, seed: int, budget: float) -> bool:
            known = self.results.get((point, seed))
            return known is None or (known.status == Status.GAVE_UP and budget > 1.2 * known.spent)

        wanted = [trial for trial in trials if needs_running(*trial)]
        results = self._run([TrialSpec(self.values(at), seed, most) for at, seed, most in wanted])
        self.results |= {trial[:2]: each for trial, each in zip(wanted, results, strict=True)}

    def _score(self, point: Point, seeds: Sequence[int]) -> float:
        """Returns the geometric mean of the point's costs at these seeds."""
        costs = [self.results[point, seed].cost for seed in seeds]
        return float(np.prod(np.power(costs, 1 / len(costs))))
