"""A setting's keys on stopping and measuring, and the criterion and the metric that they give."""

import dataclasses
import math
from collections.abc import Collection
from typing import Any, Self

import numpy as np

from jaxcd._arrays import power_of_two
from jaxcd.engine import grid
from jaxcd.engine.metric import ErrorMetric
from jaxcd.engine.solve import require_schedule
from jaxcd.engine.stopping import Budget, CostCriterion, StoppingCriterion, Target, Tolerance
from jaxcd.errors import (
    ArgumentError,
    InputError,
    notify,
    require_choice,
    require_count,
    require_flag,
    require_number,
)
from jaxcd.graphs import Network
from jaxcd.problems import Consensus, Problem
from jaxcd.problems.metrics import ERRORS
from jaxcd.protocol.costs import COSTS
from jaxcd.protocol.initial_points import INITIAL_POINTS
from jaxcd.rules import Actor, Rule

_DEFAULT_STEPS = 6000
# Tuning trials use these seeds, which no sweep with a target or a budget reports.
TRIAL_SEEDS = range(2**31 - 21, 2**31)
# An epoch is one round, or n steps of a rule that moves few nodes at a time. These are the fewest
# epochs that confirm a target, and the fewest that show a stall.
_MIN_EPOCHS, _PATIENCE = 8, 1000
# A run without `steps` may update nodes this many times in all, and gets at least so many epochs.
_MAX_UPDATES, _MIN_HORIZON_EPOCHS = 10**8, 10**5
# A check of the whole objective reads this many values at most, unless it takes few nodes.
_VALUES_IN_A_CHECK, _SMALLEST_SAMPLE = 2 * 10**8, 64
# These are the checks while the iterations double. Fine ones lie 0.1% to 1.6% apart.
_COARSE_CHECKS, _MIN_FINE_CHECKS, _MAX_FINE_CHECKS = 16, 64, 1024
# Noise can peak in a single round, so its checks are as dense as can be afforded.
_MAX_DENSE_CHECKS = 2**16
# Within this factor of the gap that `tol` asks for, a run gets the fine checks.
_NEAR = 10.0


@dataclasses.dataclass(frozen=True)
class RunOptions:
    """The stopping and recording options that the runs of one setting share.

    The fields are the command line's keys. `steps` is None if there is no limit on the iterations,
    `error` is None if that error is not recorded, and `initial_point` is None unless it was typed.
    """

    steps: int | None
    record_every: int | None
    tol: float
    target: float | None
    error: str | None
    error_nodes: int | str | None
    cost: str
    give_up: float
    tune: bool
    budget: float | None = None
    initial_point: str | None = None

    @classmethod
    def of(cls, config: dict[str, Any], given: Collection[str]) -> Self:
        """Checks the values of all keys, of which those `given` were set on purpose."""
        config = {"initial_point": "shared"} | config  # a user's copy of the config may lack it
        options = cls(**{field.name: config[field.name] for field in dataclasses.fields(cls)})
        require_choice("initial_point", options.initial_point, INITIAL_POINTS)
        if "initial_point" not in given:
            options = dataclasses.replace(options, initial_point=None)
        if options.steps is None and not options.has_target_or_budget:
            options = dataclasses.replace(options, steps=_DEFAULT_STEPS)
        steps = 1 if options.steps is None else options.steps
        require_schedule(steps, options.record_every, options.tol)
        require_choice("error", options.error, ERRORS)
        require_choice("cost", options.cost, COSTS)
        require_number("give_up", options.give_up, above=1)
        require_flag("tune", options.tune)
        if options.error_nodes not in (None, "all"):
            require_count("error_nodes", options.error_nodes)
        if options.budget is not None:
            require_number("budget", options.budget, above=0)
            if options.target is not None or options.tol:
                key, off = ("tol", "0") if options.target is None else ("target", "null")
                hint = f"drop one, as with {key}={off}"
                raise InputError(f"budget and {key} both say when to stop: {hint}")
            if "give_up" in given:
                raise InputError("give_up has no effect with a budget: drop it")
            return options
        if options.target is not None:
            require_number("target", options.target, above=0, below=1)
            if "give_up" in given and options.steps is not None:
                raise InputError("give_up has no effect when steps is set: drop one of the two")
            return options
        for key, other in {"give_up": "", "tune": ", or a budget"}.items():
            if key in given and config[key]:
                hint = f"add one, such as target=1e-6{other}"
                raise InputError(f"{key} needs a level to reach: {hint}")
        return options if "error" in given else dataclasses.replace(options, error=None)

    @property
    def has_target_or_budget(self) -> bool:
        """Whether all rules are held to one threshold, or to one budget."""
        return self.target is not None or self.budget is not None

    @property
    def is_open(self) -> bool:
        """Whether a run takes as many steps as it needs."""
        return self.steps is None

    @property
    def trial_seeds(self) -> range:
        return TRIAL_SEEDS if self.has_target_or_budget else range(2**31, 2**31)

    def keys(self, fixed: Collection[str]) -> dict[str, Any]:
        """Returns the keys that decide a run's numbers. Tuning leaves the `fixed` ones alone."""
        keys = dataclasses.asdict(self)
        # A setting without these equals one that was stored before they existed.
        if self.budget is None:
            del keys["budget"]
        if self.initial_point is None or (self.initial_point == "shared" and not self.tune):
            del keys["initial_point"]
        return keys | ({"rule.fixed": sorted(fixed)} if self.tune else {})

    def points(self, criterion: StoppingCriterion) -> np.ndarray:
        """Returns the iterations at which a run with this criterion is recorded."""
        if not isinstance(criterion, CostCriterion):
            return grid.record_points(self.steps or _DEFAULT_STEPS, self.record_every)
        return grid.growing_points(criterion.coarse, self.steps, self.record_every)

    def metric(self, problem: Problem, graph: Network) -> ErrorMetric:
        name = self._error_for(problem)
        nodes = self._sample(problem, graph.n) if name in ("objective", "worst") else None
        return ErrorMetric(name, self.error is not None, nodes)

    def criterion(
        self, rule: Rule, problem: Problem, graph: Network, metric: ErrorMetric
    ) -> StoppingCriterion:
        """Returns the criterion. Its numbers are arrays, so that settings share a program."""
        passes = graph.n if metric.nodes is None else len(metric.nodes)
        values = problem.size + (0 if self.target is None else passes * _total_size(problem))
        affordable = max(_MIN_FINE_CHECKS, power_of_two(_VALUES_IN_A_CHECK // values))
        steps_per_epoch = 1 if rule.actor is Actor.ALL else graph.n
        max_steps = self.steps or grid.MAX_ITERATIONS
        # Little changes before a good share of the nodes have taken a step.
        stride = min(power_of_two(steps_per_epoch // 4), power_of_two(max_steps // 64))
        coarse = grid.Grid(_COARSE_CHECKS, stride).as_arrays()
        fine = grid.Grid(min(affordable, _MAX_FINE_CHECKS), 1).as_arrays()
        dense = grid.Grid(min(affordable, _MAX_DENSE_CHECKS), stride).as_arrays()

        def steps_in(epochs: int) -> np.int32:
            return np.int32(min(grid.MAX_ITERATIONS, steps_per_epoch * epochs))

        tol, tolerance = np.asarray(self.tol, problem.dtype), None
        if self.tol > 0:
            # Rounds with momentum dip deeply and briefly. Where a check is cheap, none is skipped.
            near = math.inf if rule.actor is Actor.ALL and values == problem.size else _NEAR
            tolerance = Tolerance(np.asarray(near, problem.dtype), coarse, fine)
        if not self.has_target_or_budget:
            return StoppingCriterion(tol=tol, tolerance=tolerance)
        patience = horizon = np.int32(grid.MAX_ITERATIONS)
        if self.is_open:
            patience = steps_in(_PATIENCE)
            horizon = steps_in(max(_MAX_UPDATES // graph.n, _MIN_HORIZON_EPOCHS))
        shared = self.cost, coarse, patience, horizon
        if self.budget is not None:
            return Budget(*shared, tol=tol, max_cost=np.float64(self.budget))
        fraction = np.asarray(self.target, problem.dtype)
        step_range = steps_in(_MIN_EPOCHS), np.int32(max_steps)
        return Target(*shared, fraction, fine, dense, *step_range, tol=tol, tolerance=tolerance)

    def _error_for(self, problem: Problem) -> str:
        error = self.error or "objective"
        if not isinstance(problem, Consensus):
            if error not in ("objective", "gap", "suboptimality"):
                raise ArgumentError("error", error, "this problem has no shared θ; drop the key")
            return "gap"
        if (
            ERRORS[error].is_disagreement
            and self.has_target_or_budget
            and problem.dual_init is None
        ):
            hint = "primal rules start in agreement, so it gives no level; choose error=distance"
            raise ArgumentError("error", error, hint)
        return error

    def _sample(self, problem: Problem, n: int) -> np.ndarray | None:
        """Returns the same nodes for every rule and seed, or None for all."""
        count = self.error_nodes
        if count is None:
            affordable = _VALUES_IN_A_CHECK // max(1, _total_size(problem))
            count = max(_SMALLEST_SAMPLE, power_of_two(affordable + 1) // 2)
        if isinstance(count, str) or count >= n:
            return None
        if self.error is not None:
            notify(
                f"error={self.error} is taken on a fixed sample of {count:,} of the "
                f"{n:,} nodes: error_nodes=all takes every one, more slowly"
            )
        return np.sort(np.random.default_rng(0).choice(n, count, replace=False))


def _total_size(problem: Problem) -> int:
    """Returns how many values the whole objective reads at one θ, or 0 if it needs no data."""
    return problem.size if isinstance(problem, Consensus) and problem.total_needs_data else 0
