"""One row of a sweep: a rule, what it runs on, and the run that they give at each seed."""

import dataclasses
import functools
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, Protocol, TypeVar, cast

import jax
import numpy as np

from jaxcd._arrays import cast_floats
from jaxcd._user_code import has_user_code, with_current_code
from jaxcd.clocks import Clock
from jaxcd.engine.batch import nbytes
from jaxcd.engine.build import build_run
from jaxcd.engine.forms import BATCHINGS, Batching
from jaxcd.engine.metric import ErrorMetric
from jaxcd.engine.run import Run
from jaxcd.engine.stopping import StoppingCriterion
from jaxcd.errors import InputError, require_choice, require_count
from jaxcd.graphs import Network
from jaxcd.problems import Consensus, Problem
from jaxcd.problems.problem import Solution, warn_if_uncertified
from jaxcd.protocol import initial_points
from jaxcd.protocol.knobs import Knob, Knobs, knobs_of, with_knobs
from jaxcd.rules import Rule
from jaxcd.rules.catalogue import settings_of
from jaxcd.sweep.options import RunOptions

DTYPES = ("float32", "float64")
_MAX_SEEDS = 10**6

T = TypeVar("T")


class Cache:
    """Keeps the graphs, data and problems that settings share, up to a budget of bytes."""

    def __init__(self, budget: int = 2**29) -> None:
        self._kept: dict[str, object] = {}
        self._budget = budget

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Cache, ()  # A worker process builds its own.

    def get(self, identity: str, build: Callable[[], T], *, per_seed: bool) -> T:
        """Returns `build()`, or its kept result. Only results `per_seed` count in the budget."""
        if identity in self._kept:
            return cast(T, self._kept[identity])
        built = build()
        if not per_seed or self._budget > 0:
            self._budget -= nbytes(built) if per_seed else 0
            self._kept[identity] = built
        return built


class Case(Protocol):
    """Builds the graph, the problem and the clock that a rule is run on, at any seed."""

    cache: Cache
    dtype: str

    def graph(self, seed: int) -> Network: ...

    def problem(self, seed: int) -> tuple[Problem, str]:
        """Returns the problem, and a key that is equal for equal problems."""

    def clock(self, seed: int) -> Clock | None: ...

    def feature_sizes(self, seed: int) -> list[float] | None:
        """Returns the least and the greatest of the features' largest magnitudes, if known."""

    def readings(self, seed: int) -> list[str]:
        """Returns a line for each file, which starts with its name and says how it was read."""


class Label(NamedTuple):
    """How a setting is described in its folder.

    Attributes:
        names: The names of its rule, graph, problem and clock.
        keys: The JSON values that decide its numbers, apart from its files and seeds.
        swept: The values that tell it from the sweep's other settings.
        files: The path of each file that it reads, under the name that the user gave.
        attachments: The text of further files for its folder.
        is_user_built: Whether a user's function builds its graph, problem or clock.
        has_user_rule: Whether its keys name a user's module for the rule, or for a part of it.
    """

    names: dict[str, str]
    keys: dict[str, Any]
    swept: dict[str, Any]
    files: dict[str, str]
    attachments: dict[str, str]
    is_user_built: bool = False
    has_user_rule: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class Setting:
    """A rule, what it runs on, and its options. A setting is run once at each of its seeds.

    The constructor refuses whatever can be seen to be wrong without building a run.

    Attributes:
        fixed: The rule's keys that were given, which no search changes.
        tune_scale: With `rule.scale=tuned`, returns the best rule for a run and its seed.
    """

    rule: Rule
    case: Case
    options: RunOptions
    seeds: range
    batching: Batching
    label: Label
    fixed: Collection[str] = ()
    tune_scale: Callable[[Run, int], Rule] | None = None

    def __post_init__(self) -> None:
        require_choice("dtype", self.case.dtype, DTYPES)
        require_choice("batching", self.batching, BATCHINGS)
        if self.options.cost == "time" and self.label.names["clock"] == "none":
            raise InputError("cost=time needs a model of time: add one, such as clock=poisson")
        if self.seeds.stop > (first := self.options.trial_seeds.start):
            raise InputError(f"seeds from {first:,} are kept for trials: lower seed")

    @property
    def name(self) -> str:
        return self.label.names["rule"]

    def knobs(self, seed: int) -> Knobs:
        """Returns the hyperparameters that tuning may choose."""
        if not self.options.tune:
            return {}
        run = self.run(seed)
        problem = run.problem
        if isinstance(whole := self.case.problem(seed)[0], Consensus):
            problem = problem.replace(rows=whole.rows)  # a run with exact gradients drops them
        knobs = {
            name: knob
            for name, knob in knobs_of(self.rule, problem).items()
            if name not in self.fixed and (not knob.costs or self.options.cost in knob.costs)
        }
        is_free = self._tunes_start(run.problem)
        if is_free and initial_points.follows_initial_point(run.rule, run.problem):
            knobs["initial_point"] = Knob("shared", options=initial_points.INITIAL_POINTS)
        return knobs

    def defaults(self, seed: int) -> dict[str, object]:
        """Returns the rule's arguments that are neither typed nor tuned."""
        chosen = {*self.fixed, *self.knobs(seed)}
        return {name: each for name, each in settings_of(self.rule).items() if name not in chosen}

    def run(self, seed: int, knobs: Mapping[str, Any] | None = None) -> Run:
        """Returns the run that `solve` makes from `jax.random.key(seed)` and this seed's parts."""
        case, options, rule, knobs = self.case, self.options, self.rule, dict(knobs or {})
        graph, (problem, identity), clock = case.graph(seed), self._problem(seed), case.clock(seed)
        problem.require_fit(graph)
        solution, cache = self._solution(problem, identity), case.cache
        start = knobs.pop("initial_point", options.initial_point or "shared")

        def build(rule: Rule, clock: Clock | None, variant: object) -> Run:
            depends_on = {
                "estimates": identity,
                "rule": (id(self), seed, variant),
                "initial_point": (start, identity, id(case), seed),
            }
            return build_run(
                rule,
                problem,
                graph,
                cast(jax.Array, np.array([0, seed], np.uint32)),
                clock=clock,
                initial_point=start if start == "local" or self._tunes_start(problem) else None,
                solution=solution,
                name=f"rule={self.name}",
                memo=lambda part, f: cache.get(repr((part, depends_on[part])), f, per_seed=True),
            )

        if tune := self.tune_scale:  # Its result is small, and costly to find again.
            key = repr(("tuned", id(self), seed, start))
            rule = cache.get(key, lambda: tune(build(self.rule, None, None), seed), per_seed=False)
        run = build(with_knobs(rule, knobs), clock, (knobs, start if tune else None))

        def stopping_and_metric() -> tuple[StoppingCriterion, ErrorMetric]:
            metric = options.metric(run.problem, graph)
            return options.criterion(run.rule, run.problem, graph, metric), metric

        key = repr((id(self), identity))
        stopping, metric = cache.get(key, stopping_and_metric, per_seed=False)
        return run.replace(stopping=stopping, error_metric=metric, clock=cast_floats(clock, float))

    def _tunes_start(self, problem: Problem) -> bool:
        is_free = self.options.tune and self.options.initial_point is None
        return is_free and initial_points.has_two_initial_points(problem)

    def _problem(self, seed: int) -> tuple[Problem, str]:
        """Returns the case's problem, with its user's functions traced once for the sweep."""
        (problem, identity), cache = self.case.problem(seed), self.case.cache
        if not has_user_code(problem):
            return problem, identity
        traced: list[tuple[object, object]] = cache.get("traced functions", list, per_seed=False)
        refresh = functools.partial(with_current_code, problem, traced)
        return cache.get(f"current code of {identity}", refresh, per_seed=True), identity

    def _solution(self, problem: Problem, identity: str) -> Solution:
        solution = self.case.cache.get(
            f"solution of {identity}", lambda: jax.device_get(problem.solution()), per_seed=True
        )
        if not solution.certified and self.options.has_target_or_budget:
            key, (cause, hint) = "target" if self.options.target else "budget", solution.complaint
            raise InputError(f"{cause}, and {key} has nothing to refer to: {hint}")
        warn_if_uncertified(solution.certified)
        return solution


def seed_range(seed: int, seeds: int) -> range:
    require_count("seeds", seeds, most=_MAX_SEEDS)
    require_count("seed", seed, least=0, most=2**31 - _MAX_SEEDS)
    return range(seed, seed + seeds)
